"""Weighted least squares on regressors and fixed effects, by conjugate gradients on the normal equations."""

import copy
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from estim.arrays import Floats, Ints
from estim.errors import ConvergenceError
from estim.estimators.gravity import kernels
from estim.estimators.gravity.layout import Layout

RIDGE = 1e-14  # of the diagonal: fixed effects are redundant, and rounding must not push along their redundancy
FLOOR = 1e-10  # of the diagonal, in the preconditioner
MOST_PRODUCTS = 5_000


@dataclass(frozen=True)
class Twins:
    """Pairs of levels, one from each of two effects, whose largest flow is in the same cell.

    Domestic sales make a country's exporter-year and importer-year effects nearly collinear. Inverting each such
    2 × 2 block in the preconditioner saves most of the iterations.
    """

    one: Ints
    two: Ints
    cell: Ints
    group: Ints

    @classmethod
    def find(cls, layout: Layout, y: Floats) -> Self | None:
        cells = layout.cells
        if len(cells.levels) - len(cells.loadings) < 2:
            return None
        kernels.largest_cells(cells, y, np.zeros(layout.levels), where := np.full(layout.levels, -1))
        ordered = np.sort(where[where >= 0])
        cell = ordered[1:][ordered[1:] == ordered[:-1]]
        block, within = np.divmod(cell, int(cells.width))
        group = np.searchsorted(cells.starts.astype(np.int64), cell, side="right") - 1
        return cls(cells.levels[0, block] + within, cells.levels[1, block] + within, cell, group)


class Projection(NamedTuple):
    """u = A·coef + groups + residual."""

    coef: Floats
    groups: Floats
    spread: float  # the weighted root mean square of the residual


class Hessian:
    """H = Ã′WÃ, where Ã is the dummies and the regressors `x`, less their weighted means in each concentrated group.

    With the fitted values as weights, this is the curvature of the concentrated Poisson likelihood.
    `even` is for weights of zero and one: solutions then have the least sum of squares that the data allow.
    """

    def __init__(
        self, layout: Layout, x: Floats, weights: Floats, twins: Twins | None = None, *, even: bool = False
    ) -> None:
        self.layout, self.x, self.weights = layout, x, weights
        self.inverse = layout.inverse_totals(weights)
        size = layout.levels
        squares, explained = layout.run(kernels.diagonal, weights, self.inverse, shape=(2, size))
        sums = _slope_sums(layout, x, weights, self.inverse)
        self.cross, self.gram = sums[:, :size], sums[:, size:-2]
        # Under even weights a regressor that is mere rounding on the weighted cells must not count as a column.
        slope_sizes, slope_squares = np.maximum(sums[:, -2:].T, 1.0 if even else 1e-300)
        self.scale = np.concatenate([np.where(squares > 0, squares, np.inf), slope_sizes])  # of each equation
        self._ridge = RIDGE * np.concatenate([squares, slope_squares])

        diagonal = squares if even else np.maximum(squares - explained, 0) + FLOOR * squares
        self._own = np.divide(1, diagonal, out=np.zeros(size), where=diagonal > 1e-300)
        self._twin, self._shared = np.arange(size), np.zeros(size)
        if twins is not None:
            self._pair_up(twins, diagonal)
        root = 1 / np.sqrt(slope_squares)
        self._slopes = root * np.linalg.inv(root * self.gram * root[:, None] + FLOOR * np.eye(len(x))) * root[:, None]

    def _pair_up(self, twins: Twins, diagonal: Floats) -> None:
        weight, first, second = self.weights[twins.cell], diagonal[twins.one], diagonal[twins.two]
        common = weight * (1 - weight * self.inverse[twins.group])
        valid = (common > 1e-300) & (common < first) & (common < second)
        one, two = twins.one[valid], twins.two[valid]
        common, first, second = common[valid], first[valid], second[valid]
        self._own[one] = 1 / (first - common * (common / second))
        self._own[two] = 1 / (second - common * (common / first))
        self._shared[one] = self._shared[two] = -common / second * self._own[one]
        self._twin[one], self._twin[two] = two, one

    def of_effects(self) -> Self:
        """The block of the fixed effects alone."""
        block, size = copy.copy(self), self.layout.levels
        block.x, block.cross, block.gram, block._slopes = self.x[:0], self.cross[:0], np.eye(0), np.eye(0)
        block.scale, block._ridge = self.scale[:size], self._ridge[:size]
        return block

    def times(self, coef: Floats) -> Floats:
        layout, size = self.layout, self.layout.levels
        result = np.zeros(len(coef))
        if size:
            kernel = kernels.grid_product if layout.cells.width > 1 else kernels.indexed_product
            result[:size] += layout.run(kernel, self.weights, self.inverse, coef, shape=size)
        if len(self.x):
            result[:size] += np.einsum("kl,k->l", self.cross, coef[size:])
            result[size:] += np.einsum("kl,l->k", self.cross, coef[:size]) + self.gram @ coef[size:]
        return result

    def _precondition(self, residual: Floats) -> Floats:
        size = self.layout.levels
        effects = self._own * residual[:size] + self._shared * residual.take(self._twin)
        return np.concatenate([effects, self._slopes @ residual[size:]])

    def solve(self, right: Floats, tolerance: float, scale: Floats | None = None) -> tuple[Floats, bool]:
        """H⁻¹·right, and whether every equation was met within `tolerance` times its `scale`."""
        per_unit = 1 / (self.scale if scale is None else scale)
        solution, residual, direction, last = np.zeros(len(right)), right.copy(), np.zeros(len(right)), 1.0
        for _ in range(MOST_PRODUCTS):
            if np.abs(residual * per_unit).max(initial=0) <= tolerance:
                return solution, True
            preconditioned = self._precondition(residual)
            remaining = _dot(residual, preconditioned)
            direction = preconditioned + remaining / last * direction
            image = self.times(direction) + self._ridge * direction
            if not remaining > 0 or not (curvature := _dot(direction, image)) > 0:
                break
            solution += remaining / curvature * direction
            residual -= remaining / curvature * image
            last = remaining
        return solution, False

    def add_centred(self, coef: Floats, u: Floats) -> tuple[Floats, float]:
        """Add A·coef to u and centre it, in place. Returns the means taken out and the root mean square left."""
        means = np.empty(self.layout.groups)
        squares = self.layout.run(kernels.add_centred, self.x, coef, self.weights, self.inverse, u, means, shape=1)
        return means, float(np.sqrt(squares[0] / self.total))

    @property
    def total(self) -> float:
        """The sum of the weights."""
        return float((1 / self.inverse[self.inverse > 0]).sum() if self.layout.absorbed else self.weights.sum())

    def project(self, u: Floats, tolerance: float, known: tuple[Floats, float] | None = None) -> Projection:
        """Regress u on A and the groups, and leave the residual in u. `known` is Ã′Wu and the spread of u."""
        coef: Floats = np.zeros(len(self.scale))
        groups: Floats = np.zeros(self.layout.groups)
        if known is None:
            groups, spread = self.add_centred(coef, u)
            known = self.layout.moments(self.weights * u, self.x), spread
        right, spread = known
        for _ in range(4):
            if not len(coef) or spread == 0:
                return Projection(coef, groups, spread)
            step, solved = self.solve(right, tolerance * spread)
            means, left = self.add_centred(-step, u)
            coef, groups = coef + step, groups + means
            # A residual far below u is known less well than u was, and takes another round.
            if solved and (left > 0.01 * spread or left < 1e-13 * known[1] or tolerance < 1e-11):
                return Projection(coef, groups, left)
            right, spread = self.layout.moments(self.weights * u, self.x), left
        if solved:
            return Projection(coef, groups, left)
        raise ConvergenceError(
            "The fixed effects could not be partialled out: their groups are linked by too few rows. "
            "Use fewer or coarser effects."
        )


def gram(layout: Layout, x: Floats, weights: Floats) -> Floats:
    """X′WX, without a weighted copy of X."""
    return _slope_sums(layout, x, weights, np.zeros(layout.groups))[:, layout.levels : -2].copy()


def _slope_sums(layout: Layout, x: Floats, weights: Floats, inverse: Floats) -> Floats:
    size = layout.levels
    if not len(x):
        return np.zeros((0, size + 2))
    sums = layout.run(kernels.slope_curvature, x, weights, inverse, shape=(len(x), size + len(x) + 2))
    sums[:, size:-2] += np.tril(sums[:, size:-2], -1).T
    return sums


def _dot(one: Floats, two: Floats) -> float:
    # Not BLAS, whose idle threads would take the cores from ours.
    return float(np.einsum("i,i->", one, two))
