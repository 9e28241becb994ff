"""Choose the layout of the rows: a grid such as pair × period if they fill one, else sorted by the largest effect."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from estim.arrays import Floats, Ints
from estim.data.labels import Labels, combine
from estim.fixed_effects import kernels, sorting
from estim.fixed_effects.layout import BATCH, Effect, Layout, PlacedEffect, Slope
from estim.fixed_effects.strips import SINGLE, WIDE, WIDTH, padded

LEAST_FILL = 1 / 3  # of a grid's cells; below this the empty ones cost more than indices do
MOST_EMPTY = 5_000_000  # cells, in a grid that is less than half full, for the sake of memory


def lay_out(
    effects: Sequence[Effect],
    keys: Mapping[str, Labels],
    variables: Mapping[str, Floats],
    rows: int,
    *,
    time: str,
    n_jobs: int,
) -> Layout:
    """Give each row a cell.

    Parameters
    ----------
    effects : sequence of Effect
        The fixed effects.
    keys, variables : mapping
        The effects' columns, and those of their varying slopes.
    rows : int
        The number of rows.
    time : str
        The key that runs along a grid's width, where several could.
    n_jobs : int
        The threads that sums over the layout may use.

    Returns
    -------
    Layout
    """
    if effects:
        layout = _on_grid(effects, keys, rows, time) or _indexed(effects, keys, variables, rows)
    else:
        starts = np.append(np.arange(0, rows, BATCH), rows)
        layout = Layout(np.arange(rows), _cells(starts, np.empty((0, rows)), 0), [])
    layout.n_jobs = n_jobs
    return layout


class _GridShape(NamedTuple):
    """The effect that is concentrated out, and the others, which all have the key `inner` that it lacks."""

    inner: str
    concentrated: Effect
    others: Sequence[Effect]


def _grid_shape(effects: Sequence[Effect], keys: Mapping[str, Labels], time: str) -> _GridShape | None:
    if len(effects) < 2 or any(effect.slopes for effect in effects):
        return None

    def shapes(concentrated: Effect, *others: Effect) -> Iterator[_GridShape]:
        for inner in others[0].keys:
            if inner not in concentrated.keys and all(inner in effect.keys for effect in others):
                yield _GridShape(inner, concentrated, others)

    def cells(names: Iterable[str]) -> int:
        return math.prod(len(keys[name].levels) for name in names)

    if len(effects) == 3:
        rotations = ([*effects[-shift:], *effects[:-shift]] for shift in range(3))
        found = [shape for order in rotations for shape in shapes(*order)]
        found = [shape for shape in found if all(len(effect.keys) > 1 for effect in shape.others)]
    else:
        found = list(shapes(*sorted(effects, key=lambda effect: -combine(keys[key] for key in effect.keys)[1])))
    return max(found, key=lambda shape: (shape.inner == time, cells(shape.concentrated.keys)), default=None)


def _on_grid(effects: Sequence[Effect], keys: Mapping[str, Labels], rows: int, time: str) -> Layout | None:
    """Blocks of cells along one key: each pair's periods, or with two effects each group's levels of the other."""
    if (shape := _grid_shape(effects, keys, time)) is None:
        return None
    inner, pair, others = shape
    outer = [[key for key in effect.keys if key != inner] for effect in others]
    needs_own_keys = len(others) == 1 or not all(outer)
    block_keys = list(dict.fromkeys(itertools.chain(pair.keys if needs_own_keys else (), *outer)))
    block, blocks = combine(keys[key] for key in block_keys)
    filled = len(keys[inner].levels)
    width = padded(filled)
    empty = blocks * width - rows
    if not LEAST_FILL * blocks * width <= rows <= blocks * filled or empty > max(rows, MOST_EMPTY):
        return None
    row_of_block = _one_row_each(block, blocks)
    of_block = {key: keys[key].take(row_of_block) for key in [*block_keys, *pair.keys]}
    if any((of_block[key].codes.take(block) != keys[key].codes).any() for key in pair.keys if key not in block_keys):
        return None

    group, groups = combine(of_block[key] for key in pair.keys)
    rank, starts = _sorted(group, groups)
    cell, is_taken = np.empty(rows, dtype=np.intp), np.zeros(blocks * width, dtype=np.uint8)
    if sorting.grid_cells(_as_codes(block), _as_codes(keys[inner].codes), rank * width, cell, is_taken):
        return None

    placed = {pair: PlacedEffect(pair, _level_keys(of_block, pair.keys, group, groups), None)}
    levels, size = np.empty((len(others), blocks), dtype=np.uint32), 0
    for row, effect, names in zip(levels, others, outer, strict=True):
        codes, count = combine(of_block[key] for key in names) if names else (np.zeros(blocks, np.int32), 1)
        row[rank] = size + codes * width
        labels = _level_keys(of_block, names, codes, count)
        labels = {key: column.take(np.arange(count).repeat(width)) for key, column in labels.items()}
        labels[inner] = Labels(np.tile(np.arange(width).clip(max=filled - 1), count), keys[inner].levels)
        labels = {key: labels[key] for key in effect.keys}
        order = None if len(others) == 2 else combine(labels.values())[0].argsort()
        padding = size + np.arange(count * width).reshape(count, width)[:, filled:].ravel()
        placed[effect] = PlacedEffect(effect, labels, slice(size, size + count * width), order=order, padding=padding)
        size += count * width
    strips = width // WIDTH
    by_strip = (levels // WIDTH).repeat(strips, axis=1) + np.tile(np.arange(strips, dtype=np.uint32), blocks)
    cells = _cells(starts * strips, by_strip, size)._replace(wide=WIDE, block=strips)
    return Layout(cell, cells, [placed[effect] for effect in effects])


def _indexed(
    effects: Sequence[Effect], keys: Mapping[str, Labels], variables: Mapping[str, Floats], rows: int
) -> Layout:
    coded = {effect: combine(keys[key] for key in effect.keys) for effect in effects}
    largest, *others = sorted(effects, key=lambda effect: -coded[effect][1])
    cell, starts = _sorted(*coded[largest])
    varying = [(effect, name) for effect in effects for name in effect.slopes]
    levels, loadings = np.empty((len(others) + len(varying), rows), dtype=np.uint32), np.empty((len(varying), rows))
    places, size = [], 0
    for row, effect in zip(levels, [*others, *(effect for effect, _ in varying)], strict=True):
        codes, count = coded[effect]
        row[cell] = codes + size
        places.append(slice(size, size + count))
        size += count

    place_of = dict(zip(others, places, strict=False))
    placed = {
        each: PlacedEffect(each, _level_keys(keys, each.keys, *coded[each]), place_of.get(each)) for each in effects
    }
    for loading, (effect, name), place in zip(loadings, varying, places[len(others) :], strict=True):
        loading[cell], centre, spread = _standardized(variables[name], coded[effect][0])
        placed[effect].slopes.append(Slope(place, centre, spread))
    return Layout(cell, _cells(starts, levels, size, loadings), list(placed.values()))


def _cells(starts: Ints, levels: Ints | Floats, size: int, loadings: Floats | None = None) -> kernels.Cells:
    loadings = np.empty((0, 0)) if loadings is None else loadings
    return kernels.Cells(starts, np.asarray(levels, np.uint32), size, loadings, SINGLE, 1)


def _sorted(groups: Ints, count: int) -> tuple[Ints, Ints]:
    """Each item's position once they are sorted by group, and where each group starts."""
    if count == len(groups):  # each item is a group
        return groups.astype(np.intp), np.arange(count + 1)
    starts = np.append(0, np.cumsum(np.bincount(groups, minlength=count)))
    position = np.empty(len(groups), np.intp)
    sorting.sort_by_group(_as_codes(groups), starts.copy(), position)
    return position, starts


def _one_row_each(codes: Ints, count: int) -> Ints:
    rows = np.empty(count, dtype=np.intp)
    sorting.last_rows(_as_codes(codes), rows)
    return rows


def _as_codes(codes: Ints) -> Ints:
    """In the one type that the kernels are compiled for."""
    return np.ascontiguousarray(codes, np.int32)


def _level_keys(keys: Mapping[str, Labels], names: Iterable[str], codes: Ints, count: int) -> dict[str, Labels]:
    rows = _one_row_each(codes, count)
    return {name: keys[name].take(rows) for name in names}


def _standardized(variable: Floats, codes: Ints) -> tuple[Floats, Floats, Floats]:
    """The variable with mean zero and variance one in each level (or zero throughout), its means and its spreads."""
    counts = np.bincount(codes)
    centre = np.bincount(codes, variable) / counts
    deviation = variable - centre[codes]
    spread = np.sqrt(np.bincount(codes, deviation**2) / counts)
    spread[spread <= 1e-12 * np.abs(centre)] = np.inf
    return deviation / spread[codes], centre, spread
