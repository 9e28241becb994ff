"""Rows laid out as cells, sorted by the largest fixed effect, and the sums over them that the solvers need."""

import copy
import functools
import itertools
import math
import operator
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from estim.arrays import Floats, Ints, Mask
from estim.data.labels import Labels
from estim.fixed_effects import kernels, sorting, threads
from estim.fixed_effects.products import Shape
from estim.fixed_effects.strips import SINGLE, WIDTH, aligned, padded

BATCH = 2048  # cells
CHUNK = 400_000  # cells
MOST_CHUNKS = 8
_NO_ROOM = np.empty((0, 0))


class Effect(Protocol):
    """A fixed effect as the engine needs it: hashable, and with its name as its `str`."""

    @property
    def keys(self) -> tuple[str, ...]:
        """The columns whose combinations are its groups."""

    @property
    def slopes(self) -> tuple[str, ...]:
        """The variables that have a slope of their own in each group."""


@dataclass(frozen=True)
class Slope:
    """A varying slope. Its variable was centred and scaled within each level."""

    place: slice  # in a coefficient vector
    centre: Floats
    spread: Floats


@dataclass(frozen=True)
class PlacedEffect:
    """Where one fixed effect's levels are in a coefficient vector; `place` is None for the concentrated effect."""

    effect: Effect
    keys: dict[str, Labels]  # of each level
    place: slice | None
    slopes: list[Slope] = field(default_factory=list)
    order: Ints | None = None  # in which a table lists the levels, if not as they lie
    padding: Ints | None = None  # the places of levels that only fill up a strip, and have no row


class Layout:
    """`cell[r]` is the cell of row r. A cell without a row, or whose row is dropped, has weight zero."""

    def __init__(
        self,
        cell: Ints,
        cells: kernels.Cells,
        effects: list[PlacedEffect],
        n_jobs: int = -1,
        shape: Shape | None = None,
    ) -> None:
        self.cell, self.cells, self.effects, self.n_jobs = cell, cells, effects, n_jobs
        self.shape = shape or Shape.of(cells)
        self.width = WIDTH if cells.wide else 1
        self.groups, self.absorbed = len(cells.starts) - 1, bool(effects)
        self.size, self.group_sizes = int(cells.starts[-1]) * self.width, np.diff(cells.starts) * self.width
        self.levels, self.intercepts = cells.size, max((each.place.stop for each in effects if each.place), default=0)
        self.no_regressors = np.empty((0, self.size))
        marks = np.searchsorted(cells.starts, np.arange(0, cells.starts[-1], BATCH // self.width))
        self._is_bound = np.zeros(self.groups + 1, dtype=bool)
        self._is_bound[marks] = self._is_bound[-1] = True
        bounds = np.flatnonzero(self._is_bound)
        self._longest = padded(int(np.diff(cells.starts[bounds]).max()) * self.width)
        # The split depends on the data alone, so sums come out the same on any number of cores.
        count = min(2 ** int(math.log2(max(self.size / CHUNK, 1))), MOST_CHUNKS, len(bounds) - 1)
        self._chunk_bounds = bounds[np.arange(count + 1) * (len(bounds) - 1) // count]
        self.chunks = self._chunked(bounds, np.empty((len(bounds), 0), dtype=np.intp), self.no_regressors)

    def chunks_with(self, x: Floats, varies: Mask | None = None, *, packed: bool = False) -> list[kernels.Batches]:
        """The batches of each thread, with the regressors `x`.

        Given the groups in which each regressor `varies`, it counts as zero in the others. If its values are `packed`
        side by side, they are copied once and then read faster.
        """
        if not len(x):
            return self.chunks
        starts, rows = self.cells.starts, np.arange(len(x)) * self.cells.starts[-1]
        if varies is None:
            return [kernels.Batches(bounds, rows + starts[bounds[:-1], None], x) for bounds, _, _ in self.chunks]
        is_bound = self._is_bound.copy()
        is_bound[1:-1] |= (varies[:, 1:] != varies[:, :-1]).any(axis=0)
        bounds = np.flatnonzero(is_bound)
        firsts = starts[bounds]
        places = rows + firsts[:-1, None]
        is_held = varies.take(bounds[:-1], axis=1).T
        if packed:
            block = self.cells.block
            lengths = np.broadcast_to(np.diff(firsts)[:, None] // block, places.shape)[is_held]
            x = self._take(x.reshape(-1), _runs(places[is_held] // block, lengths))
            places[is_held] = (np.cumsum(lengths) - lengths) * block
        return self._chunked(bounds, np.where(is_held, places, -1), x)

    def _chunked(self, bounds: Ints, places: Ints, x: Floats) -> list[kernels.Batches]:
        ends = itertools.pairwise(np.searchsorted(bounds, self._chunk_bounds).tolist())
        return [
            kernels.Batches(bounds[low : high + 1], np.ascontiguousarray(places[low:high]), x) for low, high in ends
        ]

    def _take(self, values: Floats, blocks: Ints) -> Floats:
        (*rows, size), length = values.shape, self.cells.block * self.width
        out = aligned(*rows, len(blocks), length, zeros=False)
        values.reshape(*rows, size // length, length).take(blocks, axis=-2, out=out, mode="clip")
        return out.reshape(*rows, len(blocks) * length)

    def empty(self) -> Floats:
        """Room for a value in each cell."""
        return aligned(self.size, zeros=False)

    def as_weights(self, cells: Mask) -> Floats:
        """One in these cells, and zero in the others."""
        weights = self.empty()
        weights[:] = cells
        return weights

    def room(self, rows: int = 1) -> Floats:
        """Where a kernel can keep `rows` values for each cell of a batch."""
        return aligned(rows, self._longest, zeros=False)

    def place(self, values: Floats | None, out: Floats | None = None, *, cell: Ints | None = None) -> Floats:
        """Values by row as values by cell, with zeros in the other cells. None stands for ones.

        `cell` is that of each row, if they are not all the rows.
        """
        out, cell = self.empty() if out is None else out, self.cell if cell is None else cell
        if values is not None and len(values) != len(cell):  # the kernel would read beyond them
            raise ValueError(f"There are {len(values):,} values for {len(cell):,} rows.")
        values = np.empty(0) if values is None else np.ascontiguousarray(values, dtype=float)
        out[:] = 0
        sorting.place(values, cell, out)
        return out

    def subset(self, groups: Ints) -> tuple["Layout", Callable[[Floats], Floats]]:
        """A layout of some groups alone, for sums only, and a function that takes its cells from those of this one."""
        cells, sizes = self.cells, self.group_sizes[groups] // self.width
        blocks = _runs(cells.starts[groups] // cells.block, sizes // cells.block)
        take = functools.partial(self._take, blocks=blocks)
        by_block = cells.levels.reshape(len(cells.levels), cells.starts[-1] // cells.block, cells.block)
        fewer = cells._replace(
            starts=np.append(0, np.cumsum(sizes)),
            levels=by_block.take(blocks, axis=1).reshape(len(by_block), len(blocks) * cells.block),
            loadings=take(cells.loadings) if len(cells.loadings) else cells.loadings,
        )
        return Layout(blocks[:0], fewer, self.effects, self.n_jobs, self.shape), take

    def run(
        self,
        kernel: Any,
        *arguments: Any,
        shape: tuple[int, ...] = (0,),
        chunks: list[kernels.Batches] | None = None,
        room: int = 0,
        light: bool = False,
    ) -> Floats:
        """Run a kernel on every chunk, on threads, and add up its sums. It gets `room` for that many rows.

        A `light` kernel does so little for each cell that it takes many more of them to be worth a thread.
        """

        def work(chunk: kernels.Batches) -> Floats:
            sums = aligned(*shape)
            kernel(self.cells, chunk, *arguments, self.room(room) if room else _NO_ROOM, sums)
            return sums

        chunks = chunks or self.chunks
        if len(chunks) == 1:
            return work(chunks[0])
        return functools.reduce(
            operator.iadd, threads.each(work, chunks, self.size // (8 if light else 1), self.n_jobs)
        )

    def with_own_cells(self, cell: Ints) -> tuple["Layout", Ints]:
        """A layout off the grid for rows that share each `cell` of this one; and of each new cell, the old one.

        Its groups and levels stay, so a cell that has no row stays too.
        """
        copies = np.maximum(np.bincount(cell, minlength=self.size), 1)
        source, firsts = np.repeat(np.arange(self.size), copies), np.append(0, np.cumsum(copies))
        own = np.empty(len(cell), dtype=np.intp)
        sorting.sort_by_group(cell.astype(np.int32), firsts.copy(), own)
        levels = [self.level_of(effect, source) for effect in range(len(self.cells.levels))]
        cells = self.cells._replace(
            starts=firsts[self.cells.starts * self.width],
            levels=np.array(levels, dtype=np.uint32).reshape(-1, len(source)),
            loadings=self.cells.loadings.take(source, axis=1) if len(self.cells.loadings) else self.cells.loadings,
            wide=SINGLE,
            block=1,
        )
        return Layout(own, cells, self.effects, self.n_jobs), source

    def without_effects(self) -> "Layout":
        """The same groups, without the other effects."""
        bare, cells = copy.copy(self), self.cells
        bare.cells = cells._replace(levels=cells.levels[:0], size=0, loadings=cells.loadings[:0])
        bare.levels, bare.intercepts, bare.shape = 0, 0, Shape()
        return bare

    def group_sums(self, u: Floats, factors: Floats | None = None, *, squared: bool = False) -> Floats:
        """Of u or its square, times any `factors`."""
        sums = np.empty(self.groups)
        self.run(kernels.group_sums, u, squared, u[:0] if factors is None else factors, sums, light=True)
        return sums

    def moments(self, u: Floats, x: Floats | None = None, *, factors: Floats | None = None) -> Floats:
        """A′u: the sum of u, times any `factors`, in each level; then its product with each regressor."""
        x, factors = self.no_regressors if x is None else x, u[:0] if factors is None else factors
        return self.run(kernels.moments, u, factors, shape=(self.levels + len(x),), chunks=self.chunks_with(x), room=1)

    def index(self, coef: Floats, x: Floats | None = None, groups: Floats | None = None) -> Floats:
        """A·coef in each cell, plus the value of its group."""
        u = aligned(self.size) if groups is None else np.repeat(groups, self.group_sizes)
        x, zeros = self.no_regressors if x is None else x, np.zeros(self.groups)
        arguments = coef, aligned(self.size), zeros, u, u, zeros.copy()
        self.run(kernels.add_centered, *arguments, shape=(1,), chunks=self.chunks_with(x))
        return u

    def in_any(self, levels: Mask, groups: Mask) -> Mask | None:
        """The cells that are in any of the marked intercept `levels` or `groups`; None if nothing is marked."""
        marks = np.zeros(self.levels)
        marks[: self.intercepts] = levels[: self.intercepts]
        cells = np.repeat(groups, self.group_sizes) if self.absorbed and groups.any() else None
        if marks.any():
            return self.index(marks) > 0 if cells is None else cells | (self.index(marks) > 0)
        return cells

    def codes(self, placed: PlacedEffect, cells: Ints) -> Ints:
        """The level of one effect in each of `cells`, counted from zero."""
        if placed.place is None:
            return np.repeat(np.arange(self.groups), self.group_sizes)[cells]
        effect = sum(each.place is not None and each.place.start < placed.place.start for each in self.effects)
        return self.level_of(effect, cells) - placed.place.start

    def level_of(self, effect: int, cells: Ints) -> Ints:
        """The place in a coefficient vector of each of `cells`, for one row of the cells' levels."""
        strips, within = np.divmod(cells, self.width)
        return self.cells.levels[effect, strips] * np.intp(self.width) + within


def _runs(firsts: Ints, lengths: Ints) -> Ints:
    """The consecutive numbers from each of `firsts` on, one run after another."""
    ends = np.cumsum(lengths)
    return np.repeat(firsts + lengths - ends, lengths) + np.arange(lengths.sum())
