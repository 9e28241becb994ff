"""The effects' part of M, the approximation to H that guides conjugate gradients. It changes no result."""

from typing import NamedTuple, Self

import numpy as np

from estim.arrays import Floats, Ints
from estim.fixed_effects import threads
from estim.fixed_effects.kernels import Batches, Cells
from estim.fixed_effects.layout import Layout
from estim.fixed_effects.strips import WIDTH, padded
from estim.fixed_effects.views import as_strips, fetch_ahead, kernel

FLOOR = 1e-10  # of the diagonal
TINY = 1e-300


class CoupledLevels(NamedTuple):
    """Pairs of levels, one from each of two effects, whose largest outcome is in the same cell.

    One dominant cell makes its two levels nearly collinear. Inverting each such 2 × 2 block in the preconditioner
    saves most of the iterations.
    """

    one: Ints
    two: Ints
    cell: Ints
    group: Ints

    @classmethod
    def find(cls, layout: Layout, y: Floats) -> "CoupledLevels":
        """The levels that are coupled in this layout."""
        cells = layout.cells
        if len(cells.levels) - len(cells.loadings) < 2:
            return UNCOUPLED
        where = np.full(layout.levels, -1)
        largest = np.zeros(layout.levels)
        threads.each(lambda effect: largest_cells(cells, effect, y, largest, where), [0, 1], layout.size, layout.n_jobs)
        ordered = np.sort(where[where >= 0])
        cell = ordered[1:][ordered[1:] == ordered[:-1]]
        group = np.searchsorted(cells.starts, cell // layout.width, side="right") - 1
        return cls(layout.level_of(0, cell), layout.level_of(1, cell), cell, group)


UNCOUPLED = CoupledLevels(*np.empty((4, 0), dtype=np.intp))


class Diagonal(NamedTuple):
    """The diagonal of D′WD, and M⁻¹ for the levels: `own` on its diagonal, and `between` the `coupled` ones."""

    squares: Floats
    scale: Floats  # of each level's equation: its square, or for a level without weight one that lets anything pass
    own: Floats  # padded with zeros to a whole number of wide strips
    between: Floats
    coupled: CoupledLevels

    @classmethod
    def of(cls, layout: Layout, weights: Floats, inverse: Floats, coupled: CoupledLevels, *, even: bool) -> Self:
        """Under these weights. If they are `even`, M leaves out the part that the group means explain."""
        kernel = grid_diagonal if layout.width > 1 else diagonal
        levels, shape = layout.levels, (4, padded(layout.levels))
        sums = layout.run(kernel, weights, inverse, shape=shape) if levels else np.empty(shape)
        found = cls(sums[0, :levels], sums[2, :levels], sums[3], np.zeros(len(coupled.cell)), coupled)
        invert(found, sums[1, :levels], even, weights, inverse)
        return found


@kernel
def grid_diagonal(cells: Cells, batches: Batches, weights: Floats, inverse: Floats, _: Floats, sums: Floats) -> None:
    """The diagonal of D′WD in the first row of `sums`, and in the second the part that the group means explain.

    On a grid no level occurs twice in a group, or too rarely to matter to a preconditioner.
    """
    starts, levels, bounds = cells.starts, cells.levels, batches.bounds
    weights, sums = as_strips(cells.wide, (weights, sums))
    for group in range(bounds[0], bounds[len(bounds) - 1]):
        for at in range(starts[group], starts[group + 1]):
            fetch_ahead((weights,), at)
            weight = weights[at]
            for effect in range(len(levels)):
                level = levels[effect, at]
                sums[0, level] += weight
                sums[1, level] += weight * inverse[group] * weight


@kernel
def diagonal(cells: Cells, batches: Batches, weights: Floats, inverse: Floats, _: Floats, sums: Floats) -> None:
    """The same off the grid. The third row of `sums` holds each level's weight in the group at hand."""
    starts, levels, bounds, plain = cells.starts, cells.levels, batches.bounds, len(cells.levels) - len(cells.loadings)
    for effect in range(len(levels)):
        for group in range(bounds[0], bounds[len(bounds) - 1]):
            for at in range(starts[group], starts[group + 1]):
                loading = cells.loadings[effect - plain, at] if effect >= plain else 1.0
                sums[0, levels[effect, at]] += weights[at] * loading * loading
                sums[2, levels[effect, at]] += weights[at] * loading
            for at in range(starts[group], starts[group + 1]):
                level = levels[effect, at]
                sums[1, level] += sums[2, level] * inverse[group] * sums[2, level]
                sums[2, level] = 0.0


@kernel
def invert(out: Diagonal, explained: Floats, even: bool, weights: Floats, inverse: Floats) -> None:
    """Fill in M⁻¹, from the `squares`. `explained` is overwritten with the diagonal of M."""
    entries, coupled = explained, out.coupled
    for level in range(len(entries)):
        square = out.squares[level]
        out.scale[level] = square if square > 0 else 1 / TINY
        left = square - explained[level] if square > explained[level] else 0.0
        entry = entries[level] = square if even else left + FLOOR * square
        out.own[level] = 1 / entry if entry > TINY else 0.0
    for at in range(len(coupled.cell)):
        one, two, weight = coupled.one[at], coupled.two[at], weights[coupled.cell[at]]
        first, second, common = entries[one], entries[two], weight * (1 - weight * inverse[coupled.group[at]])
        if common > TINY and common < first and common < second:
            out.own[one] = 1 / (first - common * (common / second))
            # The block can be nearly singular, and stays positive only if all its entries share that one rounding.
            out.own[two] = first / second * out.own[one]
            out.between[at] = -common / second * out.own[one]


@kernel
def largest_cells(cells: Cells, effect: int, y: Floats, largest: Floats, where: Ints) -> None:
    """For each level of one effect, its largest y and the cell that holds it."""
    width = WIDTH if len(cells.wide) else 1
    for at in range(len(y) // width):
        first = cells.levels[effect, at] * width
        for t in range(width):
            if y[at * width + t] > largest[first + t]:
                largest[first + t], where[first + t] = y[at * width + t], at * width + t
