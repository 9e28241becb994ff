"""The effects' block of the Hessian times a vector, which is the bulk of a fit. `kernels` explains the notation.

Each loop adds D′W(Dv less its group means) to `sums`. Its `batches` come without regressors.
"""

from typing import NamedTuple, Self

from estim.arrays import Floats
from estim.fixed_effects.kernels import Batches, Cells, add_index, collect, dot
from estim.fixed_effects.strips import WIDTH, total
from estim.fixed_effects.views import as_strips, either, fetch_ahead, kernel, row, shared, shifted

MOST_AT_ONCE = 3  # effects
WORTH_COMPILING = 50_000  # cells, from which a special loop repays the time that it takes to compile
MOST_IN_REGISTERS = 10  # strips


class Shape(NamedTuple):
    """What the compiler is told of the cells, as the lengths of tuples. An empty one tells it nothing.

    Told the `effects` and the `block`, it keeps a block in the processor's registers, which saves a third of the time.
    """

    at_once: tuple[bool, ...] = ()  # of length one on a grid with few effects
    effects: tuple[bool, ...] = ()
    block: tuple[bool, ...] = ()  # its strips
    is_group: tuple[bool, ...] = ()  # of length one if each block is a whole group

    @classmethod
    def of(cls, cells: Cells) -> Self:
        """All that is worth telling of these cells."""
        effects, strips = len(cells.levels), cells.starts[-1]
        if not cells.wide or not 0 < effects <= MOST_AT_ONCE:
            return cls()
        if strips * WIDTH < WORTH_COMPILING:
            return cls(at_once=(True,))
        block = cells.block if cells.block <= MOST_IN_REGISTERS else 0
        return cls(*((True,) * length for length in (1, effects, block, int(cells.blocks_are_groups))))


@kernel
def product(
    cells: Cells,
    batches: Batches,
    shape: Shape,
    weights: Floats,
    inverse: Floats,
    v: Floats,
    room: Floats,
    sums: Floats,
) -> None:
    """For Python to call."""
    either(shape.at_once, add_at_once, add_in_turn)(cells, batches, shape, weights, inverse, v, room, sums)


@shared
def add_at_once(
    cells: Cells,
    batches: Batches,
    shape: Shape,
    weights: Floats,
    inverse: Floats,
    v: Floats,
    room: Floats,
    sums: Floats,
) -> None:
    """With up to three effects of a grid at once, which halves the time."""
    starts, bounds, levels = cells.starts, batches.bounds, cells.levels
    weights, by_level, totals = as_strips(cells.wide, (weights, v, sums))
    effects, block = len(shape.effects) or len(levels), len(shape.block) or cells.block
    second, third = row(levels, effects > 1), row(levels, effects - 1)
    for group in range(bounds[0], bounds[len(bounds) - 1]):
        at, weighted = starts[group], 0.0
        while True:
            one, two, three = levels[0, at], second[at], third[at]
            for t in range(block):
                fetch_ahead((weights,), at + t)
                u = by_level[one + t]
                if effects > 1:
                    u += by_level[two + t]
                if effects > 2:
                    u += by_level[three + t]
                weighted += weights[at + t] * u
            at += block
            if len(shape.is_group) or at == starts[group + 1]:
                break
        at, mean = starts[group], total(weighted) * inverse[group]
        while True:
            one, two, three = levels[0, at], second[at], third[at]
            for t in range(block):
                u = by_level[one + t] - mean
                if effects > 1:
                    u += by_level[two + t]
                if effects > 2:
                    u += by_level[three + t]
                u *= weights[at + t]
                totals[one + t] += u
                if effects > 1:
                    totals[two + t] += u
                if effects > 2:
                    totals[three + t] += u
            at += block
            if len(shape.is_group) or at == starts[group + 1]:
                break


@shared
def add_in_turn(
    cells: Cells,
    batches: Batches,
    shape: Shape,
    weights: Floats,
    inverse: Floats,
    v: Floats,
    room: Floats,
    sums: Floats,
) -> None:
    """With one effect after another."""
    starts, bounds = cells.starts, batches.bounds
    weights, room, totals = as_strips(cells.wide, (weights, room, sums))
    for batch in range(len(bounds) - 1):
        first, last = starts[bounds[batch]], starts[bounds[batch + 1]]
        u = shifted(room, -first)
        for at in range(first, last):
            u[at] = 0.0
        add_index(cells, batches, batch, v, u)
        for group in range(bounds[batch], bounds[batch + 1]):
            mean = dot(starts[group], starts[group + 1], weights, u) * inverse[group]
            for at in range(starts[group], starts[group + 1]):
                u[at] = weights[at] * (u[at] - mean)
        collect(cells, first, last, u, totals)
