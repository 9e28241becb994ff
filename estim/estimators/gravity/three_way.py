"""The leverage of the fixed effects in three-way gravity clustered by pair: the commonest case, made quick.

Q = [[A, B], [B′, D]] is the Hessian of the exporter-year and importer-year effects, with the pair effects partialled
out. A and D have a block for each country, and B holds each pair's H. So only S = D − B′K, with K = A⁻B, is inverted
outright, and Q⁻ = [[A⁻ + XK′, −X], [−X′, S⁻]], with X = KS⁻.
"""

from contextlib import nullcontext

import numpy as np

from estim.arrays import Floats, Ints
from estim.estimators.gravity.equation import Equation
from estim.estimators.gravity.inversion import generalized_inverse
from estim.estimators.gravity.pair_grid import PairGrid, PairHessians
from estim.estimators.gravity.pair_kernels import pair_leverages
from estim.estimators.gravity.small_matrices import undo_leverage
from estim.fixed_effects import threads

WORTH_THREADS = 2_000  # rows of S; with fewer, the threads of numpy's and scipy's BLAS mostly get in each other's way


class ThreeWayEffects:
    """What `InvertedEffects` does, for an equation on a `grid` whose `clusters`, `count` in all, are its pairs."""

    def __init__(self, equation: Equation, grid: PairGrid, clusters: Ints, count: int) -> None:
        self.equation, self.grid, self.clusters, self.count = equation, grid, clusters, count

    def operations(self) -> float:
        """Roughly how many floating-point operations `invert` and `inflate` take."""
        exporters, importers, years = map(float, self.grid.shape)
        return (importers * years) ** 3 + exporters * importers * years**2 * (20 * importers + 8 * years)

    def memory(self) -> float:
        """Roughly how many bytes they take."""
        exporters, importers, years = map(float, self.grid.shape)
        return 8 * 3 * (exporters + importers) * importers * years**2

    def invert(self) -> None:
        """Find the parts of Q⁻, which the methods below need."""
        _, importers, years = self.grid.shape
        with threads.ONE_BLAS_THREAD if importers * years < WORTH_THREADS else nullcontext():
            self._invert()

    def _invert(self) -> None:
        exporters, importers, years = self.grid.shape
        mu = self.grid.spread(self.equation.estimate.mu[self.equation.cell])
        self.by_exporter, self.root = PairHessians(mu), np.sqrt(mu)
        self.by_importer = self.by_exporter.swapped()
        self.pair_dummy = self.root / np.sqrt(self.by_exporter.totals)  # of length one
        self.a_inverse, u = self.by_exporter.inverse_sums(), self.by_exporter.u

        minus_k: Floats = np.empty((exporters, years, importers, years))
        for i, inverse in enumerate(self.a_inverse):
            np.einsum("tj,js->tjs", inverse @ u[i].T, u[i], out=minus_k[i])
            minus_k[i] -= inverse[:, None, :] * mu[i]
        minus_k, each = minus_k.reshape(exporters, years, -1), np.arange(importers)
        schur = self.by_importer.times(minus_k, upper=True).reshape(importers, years, importers, years)
        schur[each, :, each] += self.by_importer.sums()
        # Pair effects leave open one year of each importer, and exporter effects all years of one importer.
        squares, redundant = mu.sum(axis=0), np.zeros((importers, years), dtype=bool)
        redundant[each, squares.argmax(axis=1)] = redundant[squares.sum(axis=1).argmax()] = True
        inverse = generalized_inverse(schur.reshape(importers * years, -1).T, squares.ravel(), redundant.ravel())
        self.s_inverse = inverse.reshape(importers, years, -1)
        self.x, self.exporter_blocks = self.by_exporter.times(self.s_inverse), self.a_inverse.copy()
        for i, x in enumerate(self.x):  # one exporter's rows stay in the cache
            x[:] = self.a_inverse[i] @ x
            self.exporter_blocks[i] -= x @ minus_k[i].T
        self.importer_blocks = inverse.reshape(schur.shape)[each, :, each]

    def residualize(self, z: Floats) -> Floats:
        """(I − F)z."""
        z, root = self._within(self.grid.spread(z)), self.root[..., None]
        of_exporters, of_importers = (root * z).sum(axis=1), (root * z).sum(axis=0)
        right = of_importers - self.by_importer.times(self.a_inverse @ of_exporters)
        importer_effects = self.s_inverse @ right.reshape(-1, right.shape[2])
        exporter_effects = self.a_inverse @ (of_exporters - self.by_exporter.times(importer_effects))
        return self.grid.gather(self._within(z - root * (exporter_effects[:, None] + importer_effects)))

    def _within(self, z: Floats) -> Floats:
        return z - self.pair_dummy[..., None] * (self.pair_dummy[:, :, None, :] @ z)

    def inflate(self, z: Floats) -> Floats:
        """(I − F_gg)⁺ z_g for every pair g."""
        _, importers, years = self.grid.shape
        inflated, shares = self.grid.spread(z), self.pair_dummy**2
        partners, leverages = self.importer_blocks.reshape(-1, years), np.empty((importers * years, years))
        for i, own in enumerate(self.exporter_blocks):
            pair_leverages(own, partners, self.x[i], shares[i], self.root[i], np.empty(years), leverages)
            inflated[i], _ = undo_leverage(leverages.reshape(importers, years, years), inflated[i])
        return self.grid.gather(inflated)

    def links(self, left: Floats, right: Floats, chosen: Ints) -> Floats:
        """left_g′ F_gh right_h, with a row for each `chosen` cluster g and a column for every h other than g."""
        pair_of = np.full(self.count, -1)
        pair_of[self.clusters] = self.grid.pairs
        present, here = np.flatnonzero(pair_of >= 0), np.flatnonzero(pair_of[chosen] >= 0)
        _, importers, years = self.grid.shape
        exporter, importer = np.divmod(pair_of[chosen[here]], importers)
        on_left, on_right = self.root * self.grid.spread(left), self.root * self.grid.spread(right)

        # The effects that Q⁻ gives to each chosen pair's vector, by country, year and chosen pair.
        vectors, by_chosen = on_left[exporter, importer], np.empty((len(here), importers * years))
        for at, (i, j) in enumerate(zip(exporter, importer, strict=True)):
            by_chosen[at] = vectors[at] @ self.s_inverse[j] - vectors[at] @ self.x[i]
        importer_effects = np.ascontiguousarray(by_chosen.T).reshape(importers, years, len(here))
        of_exporters = -self.by_exporter.times(importer_effects)
        of_exporters[exporter, :, np.arange(len(here))] += vectors
        by_pair = on_right @ (self.a_inverse @ of_exporters)
        by_pair += (on_right.swapaxes(0, 1) @ importer_effects).swapaxes(0, 1)

        links = np.zeros((len(chosen), self.count))
        links[np.ix_(here, present)] = by_pair.reshape(self.root[..., 0].size, len(here))[pair_of[present]].T
        return links
