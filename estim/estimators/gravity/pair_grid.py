"""The standard gravity panel, laid out by exporter, importer and year, where its algebra is quickest.

With the pair effect partialled out, a pair's Hessian in its yearly effects is H = diag(μ) − uu′, with u = μ / √Σ_t μ.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from estim.arrays import Floats, Ints
from estim.data.labels import Labels, renumber
from estim.estimators.gravity.equation import Equation
from estim.estimators.gravity.pair_kernels import COLUMNS, add_hessian_products
from estim.estimators.gravity.small_matrices import undo_leverage
from estim.estimators.gravity.standard_errors import nested
from estim.fixed_effects.strips import aligned

REDUNDANT = 1e-10  # what is left of a dummy that the others explain, as a share of its sum of squares


class PairGrid(NamedTuple):
    """The `cells` of an equation's rows in an array of exporter × importer × year."""

    cells: Ints
    shape: tuple[int, int, int]
    has_pair_effects: bool

    @classmethod
    def of(cls, equation: Equation, keys: Mapping[str, Labels]) -> "PairGrid | None":
        """None for any model but exporter-year and importer-year effects, with or without directed pair effects."""
        layout, roles = equation.regression.layout, ("exporter", "importer", "year")
        columns = [keys[role] for role in roles if role in keys]
        if not {"exporter", "importer"} <= set(keys) or any(column.missing.any() for column in columns):
            return None
        if len(layout.effects) not in (2, 3) or any(placed.slopes for placed in layout.effects):
            return None
        numbered = [renumber(column.codes, len(column.levels)) for column in columns]
        if "year" not in keys:
            numbered.append((np.zeros(len(equation.cell), dtype=np.intp), np.zeros(1, dtype=np.intp)))
        exporter, importer, year = (codes.astype(np.intp) for codes, _ in numbered)
        exporters, importers, years = (len(present) for _, present in numbered)
        pair = exporter * importers + importer
        standard = {
            ("exporter", "year"): exporter * years + year,
            ("importer", "year"): importer * years + year,
            ("exporter", "importer"): pair,
        }
        named = [set(placed.effect.keys) for placed in layout.effects]
        for names, codes in list(standard.items())[: len(layout.effects)]:
            given = (layout.codes(placed, equation.cell) for placed in layout.effects)
            if set(names) not in named and not any(same_groups(codes, each) for each in given):
                return None
        cells = pair * years + year
        if min(exporters, importers) == 1 or not np.diff(np.sort(cells)).all():
            return None
        return cls(cells, (exporters, importers, years), len(layout.effects) == 3)

    @property
    def pairs(self) -> Ints:
        """The number of each row's directed pair."""
        return self.cells // self.shape[2]

    def spread(self, by_row: Floats) -> Floats:
        """Values by row, which may have a further axis, on the grid. Cells without a row hold zero."""
        on_grid = np.zeros((np.prod(self.shape), *by_row.shape[1:]))
        on_grid[self.cells] = by_row
        return on_grid.reshape(*self.shape, *by_row.shape[1:])

    def gather(self, on_grid: Floats) -> Floats:
        """The inverse of `spread`."""
        return on_grid.reshape(-1, *on_grid.shape[3:])[self.cells]


def same_groups(one: Ints, two: Ints) -> bool:
    """Whether two numberings group the rows alike."""
    return nested(one, two) and nested(two, one)


class PairHessians:
    """The Hessians of all pairs, from μ by country, partner and year."""

    def __init__(self, mu: Floats) -> None:
        self.mu = np.ascontiguousarray(mu)
        self.totals = np.maximum(self.mu.sum(axis=2, keepdims=True), 1e-300)
        self.u = self.mu / np.sqrt(self.totals)

    def swapped(self) -> "PairHessians":
        """The same, with the partners as the countries."""
        return PairHessians(self.mu.swapaxes(0, 1))

    def sums(self) -> Floats:
        """Σ_j H_ij for each country i."""
        return self.mu.sum(axis=1)[:, :, None] * np.eye(self.mu.shape[2]) - self.u.mT @ self.u

    def inverse_sums(self) -> Floats:
        """A generalised inverse of each of `sums`.

        Divided on both sides by the root of Σ_j μ_ij, a sum is I − L. A constant over the years is an eigenvector of
        L with the eigenvalue one, and without it L is usually small.
        """
        squares = self.mu.sum(axis=1)
        scale = 1 / np.sqrt(np.where(squares > 0, squares, np.inf))
        scale = scale[:, :, None] * scale[:, None, :]
        constant = np.sqrt(squares / np.maximum(squares.sum(axis=1, keepdims=True), 1e-300))
        on_constant = constant[:, :, None] * constant[:, None, :]
        identity = np.broadcast_to(np.eye(squares.shape[1]), scale.shape)
        inverse, _ = undo_leverage(scale * (self.u.mT @ self.u) - on_constant, identity, REDUNDANT)
        return scale * (inverse - on_constant)

    def times(self, matrix: Floats, *, upper: bool = False) -> Floats:
        """Σ_j H_ij M_j, by country, year and column, for M by partner, year and column.

        Taking the diagonal and the rank-one part of H apart needs 2/T of the work of a dense product, for T years.
        Of a square product, the `upper` triangle may be enough. The rest is then not to be read.
        """
        (countries, partners, years), size = self.mu.shape, matrix.shape[2]
        mu, totals = self.mu.reshape(countries, -1), self.totals[:, :, 0]
        matrix = matrix.reshape(partners * years, size)
        product, columns = np.zeros((countries * years, size)), aligned(partners * years, COLUMNS)
        for start in range(0, size, COLUMNS):
            own, width = slice(start, start + COLUMNS), min(COLUMNS, size - start)
            needed = min((start + width - 1) // years + 1, countries) if upper else countries
            columns[:, :width], sums = matrix[:, own], aligned(needed * years, COLUMNS)
            add_hessian_products(mu, totals[:needed], columns, sums)
            product[: len(sums), own] = sums[:, :width]
        return product.reshape(countries, years, size)
