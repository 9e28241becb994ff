"""One estimated equation. A fit has one, or one for each group of `by`."""

import functools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estim.arrays import Floats, Ints, Mask
from estim.data.design import Term
from estim.estimators.gravity import pyfixest_engine
from estim.estimators.gravity.columns import Placed
from estim.estimators.gravity.merged_rows import MergedRows
from estim.estimators.gravity.options import GravityOptions
from estim.estimators.gravity.variables import Rows, Variables
from estim.fixed_effects import threads
from estim.fixed_effects.least_squares import LeastSquares
from estim.fixed_effects.poisson import Poisson
from estim.fixed_effects.regression import Estimate, Progress, Regression, solve_scaled


@dataclass(frozen=True)
class Equation:
    """A regression, its estimate and the rows that it used.

    Where rows are `merged`, several share a cell. Whatever gives each row a weight of its own needs them `apart`.
    """

    regression: Regression
    estimate: Estimate
    cell: Ints  # of each used row
    rows: Rows  # the position of each in the table
    merged: MergedRows | None = None

    @property
    def names(self) -> list[str]:
        """The terms that have an estimate."""
        regressors = self.regression.regressors
        return [regressors.names[k] for k in regressors.kept]

    def slopes(self, coef: Floats) -> Floats:
        """The slopes in a coefficient vector, in the user's units."""
        return self.regression.regressors.basis @ coef[self.regression.layout.levels :]

    def with_slopes(self, coef: Floats, slopes: Floats) -> Floats:
        """The inverse: `coef` with other slopes."""
        size = self.regression.layout.levels
        return np.concatenate([coef[:size], np.linalg.solve(self.regression.regressors.basis, slopes)])

    @cached_property
    def bread(self) -> Floats:
        """The matrix that turns a sum of scores into a change in the user's slopes."""
        return solve_scaled(self.estimate.information, self.regression.regressors.basis.T).T

    def apart(self) -> "Equation":
        """This equation with a cell for each row."""
        if self.merged is None:
            return self
        return Equation(*self.merged.apart(self.regression, self.estimate, self.cell), self.rows)

    def observed(self) -> tuple[Floats, Floats]:
        """The outcome and the weight of each used row."""
        if self.merged is not None:
            return self.merged.y, self.merged.weighted(np.ones(len(self.cell)))
        weights = self.regression.weights.take(self.cell)
        return self.regression.y.take(self.cell) / weights, weights

    def row_residuals(self) -> Floats:
        """The weighted residual of each used row."""
        if self.merged is not None:
            return self.merged.residuals(self.regression, self.estimate, self.cell)
        return self.estimate.residuals.take(self.cell)

    def squared_residuals(self) -> Floats:
        """The sum of those squared, in each cell."""
        if self.merged is not None:
            return np.bincount(self.cell, self.row_residuals() ** 2, self.regression.layout.size).astype(float)
        return self.estimate.residuals**2

    def first_order(self, weights: Floats) -> Floats:
        """The change in the slopes, to first order, when each used row gets a weight."""
        residuals = self.estimate.residuals * self.by_cell(weights)
        return self.bread @ np.einsum("ki,i->k", self.estimate.partialled, residuals)

    def by_cell(self, weights: Floats) -> Floats:
        """The rows' `weights` in the engine's order of cells, with zeros for cells that have no row."""
        return self.regression.layout.place(weights, cell=self.cell)

    def redraw(self, weights: Floats) -> Floats:
        """The coefficients with a weight on each used row."""
        return self.regression.redraw(self.by_cell(weights), self.estimate.coef, has_zeros=not weights.all())


def estimate_equation(
    variables: Variables,
    rows: Rows,
    terms: list[Term],
    names: list[str],
    options: GravityOptions,
    report: Progress | None,
) -> tuple[Equation | None, dict[str, Ints]]:
    """Lay out some rows, drop those without information, and estimate.

    Parameters
    ----------
    variables : Variables
        The columns, on all rows of the table.
    rows : array of int or slice
        The rows to fit.
    terms, names : list
        The regressors, and what the fit calls each.
    options : GravityOptions
        The estimator and its settings.
    report : callable or None
        Told of each step.

    Returns
    -------
    equation : Equation or None
        None if every row was dropped.
    dropped : dict
        The dropped rows by reason, as positions in the table.
    """
    layout, columns, cell, merged = Placed.of(variables, rows, terms, options)
    if options.singletons == "keep":
        columns = columns._replace(counts=None)
    model = Poisson if options.estimator == "ppml" else LeastSquares
    regression, dropped_cells = model.prepare(layout, names, columns, max_iter=options.max_iter)
    del columns  # the regression holds what it needs

    def among(chosen: Mask) -> Ints:
        return np.flatnonzero(chosen) if isinstance(rows, slice) else rows[chosen]

    def by_row(cells: Mask) -> Mask:
        return np.concatenate(threads.each_slice(lambda part: cells.take(cell[part]), len(cell), options.n_jobs))

    is_dropped = {reason: by_row(cells) for reason, cells in dropped_cells.items()}
    dropped = {reason: among(chosen) for reason, chosen in is_dropped.items()}
    if regression is None:
        return None, dropped
    if dropped:
        used = ~functools.reduce(np.logical_or, is_dropped.values())
        rows, cell, merged = among(used), cell[used], merged and merged.take(used)
    if options.engine == "pyfixest":
        estimate = regression.partial_out(pyfixest_engine.solve(regression), report)
    else:
        estimate = regression.estimate(report)
    return Equation(regression, estimate, cell, rows, merged), dropped
