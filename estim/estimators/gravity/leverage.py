"""The leverage that the fixed effects give to each cluster, which the jackknife has to undo.

All vectors are in units of √μ, with an entry for each used row. F is the projection on the fixed effects, and F_gh its
block for the rows of clusters g and h. There are two ways to apply it: `InvertedEffects` suits many small clusters,
and `ProjectedEffects` a few large ones.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from estim.arrays import Floats, Ints
from estim.estimators.gravity.equation import Equation
from estim.estimators.gravity.inversion import generalized_inverse
from estim.estimators.gravity.pair_grid import REDUNDANT
from estim.estimators.gravity.small_matrices import undo_leverage
from estim.estimators.gravity.standard_errors import nested
from estim.fixed_effects.hessian import Hessian
from estim.fixed_effects.layout import PlacedEffect

BATCH_ENTRIES = 250_000  # of the small matrices that are handled at once
SMALLEST_SYSTEM = 64  # levels; smaller sets of linked levels are inverted together
PROJECTION_TOLERANCE = 1e-10


def batches(groups: Ints, entries: int = 0) -> Iterator[Ints]:
    """The rows of each group, as arrays with a line for each of some groups of one size.

    A group of n rows is taken to need n² numbers, or `entries` if that is more.
    """
    order, sizes = np.argsort(groups, kind="stable"), np.bincount(groups)
    starts = np.cumsum(sizes) - sizes
    for size in np.unique(sizes[sizes > 0]).tolist():
        first, step = starts[sizes == size], max(BATCH_ENTRIES // max(size**2, entries), 1)
        for at in range(0, len(first), step):
            yield order[first[at : at + step, None] + np.arange(size)]


class _System(NamedTuple):
    """Levels of the effects that are linked to each other and to no others, with their rows."""

    rows: Ints  # in the order of their clusters
    levels: Ints  # row × dummy: the level, numbered within this system
    size: int


class InvertedEffects:
    """F = EE′ + (I − EE′) R Q⁻ R′ (I − EE′), with Q = R′(I − EE′)R inverted outright.

    E is an orthonormal basis of the largest effect that is nested in the clusters, such as the pair's, and R holds the
    dummies and trends of the others. Q falls apart by sector, and by year without pair effects.

    Parameters
    ----------
    equation : Equation
        The fitted equation.
    clusters : array of int
        The cluster of each of its rows.
    count : int
        The number of clusters, in all equations together.
    """

    def __init__(self, equation: Equation, clusters: Ints, count: int) -> None:
        layout, root = equation.regression.layout, np.sqrt(equation.estimate.mu[equation.cell])
        self.clusters, self.count = clusters, count
        effects = [(layout.codes(placed, equation.cell), _loadings(equation, placed)) for placed in layout.effects]
        inside = [at for at, (codes, _) in enumerate(effects) if nested(codes, clusters)]
        if inside:
            self.groups, loadings = effects.pop(max(inside, key=lambda at: effects[at][0].max()))
            self.basis = _orthonormal([root * loading for loading in loadings], self.groups)
        else:
            self.groups, self.basis = np.arange(len(root)), np.empty((len(root), 0))
        self.values = np.empty((len(root), 0))
        self.systems: list[_System] = []
        self.inverses: list[Floats] = []
        if effects:
            self.values = np.column_stack([root * loading for _, loadings in effects for loading in loadings])
            self.systems = self._linked([codes for codes, loadings in effects for _ in loadings])

    def _linked(self, dummies: list[Ints]) -> list[_System]:
        offsets = np.cumsum([0, *(int(codes.max()) + 1 for codes in dummies)])
        levels = np.column_stack(dummies) + offsets[:-1]
        of_group = np.zeros(self.groups.max() + 1, dtype=levels.dtype)
        of_group[self.groups] = levels[:, 0]
        links = levels.ravel(), np.repeat(of_group[self.groups], len(dummies))
        graph = sparse.coo_array((np.ones(levels.size), links), shape=(offsets[-1], offsets[-1]))
        _, component = connected_components(graph, directed=False)
        sizes = np.bincount(component)
        system = ((np.cumsum(sizes) - sizes) // SMALLEST_SYSTEM)[component[levels[:, 0]]]
        order = np.lexsort((self.clusters, system))
        systems = []
        for rows in np.split(order, np.flatnonzero(np.diff(system[order])) + 1):
            used = np.bincount(levels[rows].ravel(), minlength=offsets[-1]) > 0
            systems.append(_System(rows, (np.cumsum(used) - 1)[levels[rows]], int(used.sum())))
        return systems

    def operations(self) -> float:
        """Roughly how many floating-point operations `invert` and `inflate` take."""
        pieces = (np.bincount(self.clusters[system.rows]).astype(float) for system in self.systems)
        return sum(float(system.size) ** 3 for system in self.systems) + sum(8 * (each**3).sum() for each in pieces)

    def memory(self) -> float:
        """Roughly how many bytes they take."""
        squares = [float(system.size) ** 2 for system in self.systems]
        return 8 * (sum(squares) + 3 * max(squares, default=0))

    def invert(self) -> None:
        """Find Q⁻, which the methods below need."""
        self.inverses = [self._inverse(system) for system in self.systems]

    def _inverse(self, system: _System) -> Floats:
        dummies = self._dummies(system, self.values[system.rows])
        squares = dummies.T @ dummies
        matrix, positions = squares.toarray(order="F"), np.arange(len(system.rows))
        for column in self.basis.T:
            explained = sparse.csr_array((column[system.rows], (self.groups[system.rows], positions))) @ dummies
            matrix -= (explained.T @ explained).toarray(order="F")
        return generalized_inverse(matrix, squares.diagonal())

    @staticmethod
    def _dummies(system: _System, values: Floats, sizes: Ints | None = None) -> sparse.csr_array:
        """R with these `values`; or its sums over runs of rows of these `sizes`."""
        ends = np.arange(len(values) + 1) if sizes is None else np.append(0, np.cumsum(sizes))
        parts = values.ravel(), system.levels.ravel(), ends * values.shape[1]
        return sparse.csr_array(parts, shape=(len(ends) - 1, system.size))

    def residualize(self, z: Floats) -> Floats:
        """(I − F)z. The fit partials out to six digits, which is too few where a leverage is near one."""
        z = self._within(z)
        for system, inverse in zip(self.systems, self.inverses, strict=True):
            dummies = self._dummies(system, self.values[system.rows])
            z[system.rows] -= dummies @ (inverse @ (dummies.T @ z[system.rows]))
        return self._within(z)

    def _within(self, z: Floats) -> Floats:
        """(I − EE′)z."""
        z = z.copy()
        for column in self.basis.T:
            vectors = sparse.csr_array((column, self.groups, np.arange(len(z) + 1)))
            z -= vectors @ (vectors.T @ z)
        return z

    def inflate(self, z: Floats) -> Floats:
        """(I − F_gg)⁺ z_g for every cluster g."""
        inflated = z.copy()
        for system, inverse in zip(self.systems, self.inverses, strict=True):
            for positions in batches(self.clusters[system.rows]):
                rows = system.rows[positions]
                leverage = self._leverage(rows, system.levels[positions], inverse)
                inflated[rows], _ = undo_leverage(leverage, z[rows])
        return inflated

    def _leverage(self, rows: Ints, levels: Ints, inverse: Floats) -> Floats:
        """F_gg less EE′, which has no effect on vectors that are orthogonal to E."""
        values, spread = self.values[rows], np.zeros((*rows.shape, rows.shape[1]))
        for one in range(levels.shape[2]):
            for two in range(one + 1):
                block = inverse.take(levels[:, :, None, one] * len(inverse) + levels[:, None, :, two])
                block *= values[:, :, None, one] * values[:, None, :, two]
                spread += block if one == two else block + block.mT
        if not self.basis.size:
            return spread
        same_group = self.groups[rows][:, :, None] == self.groups[rows][:, None, :]
        within = np.eye(rows.shape[1]) - same_group * (self.basis[rows] @ self.basis[rows].mT)
        return within @ spread @ within

    def links(self, left: Floats, right: Floats, chosen: Ints) -> Floats:
        """left_g′ F_gh right_h, with a row for each `chosen` cluster g and a column for every h other than g."""
        links = np.zeros((self.count, len(chosen)))
        for system, inverse in zip(self.systems, self.inverses, strict=True):
            values, sizes = self.values[system.rows], np.bincount(self.clusters[system.rows], minlength=self.count)
            on_left = self._dummies(system, values * left[system.rows, None], sizes)
            on_right = on_left if right is left else self._dummies(system, values * right[system.rows, None], sizes)
            links += on_right @ (on_left[chosen] @ inverse).T
        return links.T


class ProjectedEffects:
    """F applied by the fit's own iterative solver, once for each of the `adjusted` clusters.

    Parameters
    ----------
    equation, clusters, count
        As for `InvertedEffects`.
    adjusted : array of int
        The clusters whose leverage is undone. That of the others is taken to be zero.
    """

    def __init__(self, equation: Equation, clusters: Ints, count: int, adjusted: Ints) -> None:
        self.equation, self.clusters, self.count, self.adjusted = equation, clusters, count, adjusted
        self.mu = equation.estimate.mu[equation.cell]

    def _residuals(self, z: Floats, weights: Floats) -> Floats:
        """Each column of z less its fit on the effects under `weights`, also in the rows that have no weight."""
        equation, root = self.equation, np.sqrt(self.mu)
        layout = equation.regression.layout
        hessian = Hessian(layout, layout.no_regressors, equation.by_cell(weights), equation.regression.sparsity)
        residuals = np.empty_like(z)
        for k, column in enumerate(z.T):
            by_cell = equation.by_cell(np.divide(column, root, out=np.zeros(len(root)), where=root > 0))
            hessian.project(by_cell, PROJECTION_TOLERANCE)
            residuals[:, k] = root * by_cell[equation.cell]
        return residuals

    def residualize(self, z: Floats) -> Floats:
        """(I − F)z."""
        return self._residuals(z, self.mu)

    def inflate(self, z: Floats) -> Floats:
        """(I − F_gg)⁺ z_g, which is what is left of z_g after a regression on the effects that leaves g out."""
        inflated = z.copy()
        for cluster in self.adjusted:
            own = self.clusters == cluster
            if own.any() and not own.all():
                inflated[own] = self._residuals(z, self.mu * ~own)[own]
        return inflated

    def links(self, left: Floats, right: Floats, chosen: Ints) -> Floats:
        """left_g′ F_gh right_h, with a row for each `chosen` cluster g and a column for every h other than g."""
        links = np.zeros((len(chosen), self.count))
        for at, cluster in enumerate(chosen):
            alone = left * (self.clusters == cluster)
            fitted = alone - self.residualize(alone[:, None])[:, 0]
            links[at] = np.bincount(self.clusters, fitted * right, self.count)
        return links


def _loadings(equation: Equation, placed: PlacedEffect) -> list[Floats]:
    """What multiplies the effect in each row: one, and then the variable of each of its trends."""
    layout = equation.regression.layout
    starts = sorted(slope.place.start for effect in layout.effects for slope in effect.slopes)
    trends = [layout.cells.loadings[starts.index(slope.place.start), equation.cell] for slope in placed.slopes]
    return [np.ones(len(equation.cell)), *trends]


def _orthonormal(columns: list[Floats], groups: Ints) -> Floats:
    """Gram-Schmidt within each group. A column that the earlier ones explain is zero there."""
    done: list[Floats] = []
    for column in columns:
        before = np.bincount(groups, column**2)
        for other in done * 2:
            column = column - other * np.bincount(groups, column * other)[groups]
        left = np.bincount(groups, column**2)
        done.append(column / np.sqrt(np.where(left > REDUNDANT * before, left, np.inf))[groups])
    return np.column_stack(done)
