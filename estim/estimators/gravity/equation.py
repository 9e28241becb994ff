"""One estimated equation. A fit has one, or one for each group of `by`."""

import functools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estim.arrays import Floats, Ints, Mask
from estim.data.design import Term
from estim.errors import InputError
from estim.estimators.gravity import pyfixest_engine
from estim.estimators.gravity.options import GravityOptions
from estim.estimators.gravity.variables import Rows, Variables, require_room
from estim.fixed_effects import threads
from estim.fixed_effects.arrangement import lay_out
from estim.fixed_effects.layout import Layout
from estim.fixed_effects.least_squares import LeastSquares
from estim.fixed_effects.poisson import Poisson
from estim.fixed_effects.regression import Estimate, Progress, Regression, solve_scaled
from estim.fixed_effects.strips import aligned


@dataclass(frozen=True)
class Equation:
    """A regression, its estimate and the rows that it used."""

    regression: Regression
    estimate: Estimate
    cell: Ints  # of each used row
    rows: Rows  # the position of each in the table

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

    def first_order(self, weights: Floats) -> Floats:
        """The change in the slopes, to first order, when each used row gets a weight."""
        residuals = self.estimate.residuals * self.by_cell(weights)
        return self.bread @ np.einsum("ki,i->k", self.estimate.partialled, residuals)

    def by_cell(self, weights: Floats) -> Floats:
        """The rows' `weights` in the engine's order of cells, with zeros for cells that have no row."""
        factors = np.zeros(self.regression.layout.size)
        factors[self.cell] = weights
        return factors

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
    layout = _layout(variables, rows, len(terms), options.n_jobs)
    model = Poisson if options.estimator == "ppml" else LeastSquares
    regression, dropped_cells = model.prepare(
        layout,
        names,
        *_columns(variables, rows, terms, layout),
        drop_singletons=options.singletons == "drop",
        max_iter=options.max_iter,
    )

    def among(chosen: Mask) -> Ints:
        return np.flatnonzero(chosen) if isinstance(rows, slice) else rows[chosen]

    is_dropped = {reason: cells.take(layout.cell) for reason, cells in dropped_cells.items()}
    dropped = {reason: among(chosen) for reason, chosen in is_dropped.items()}
    if regression is None:
        return None, dropped
    cell = layout.cell
    if dropped:
        used = ~functools.reduce(np.logical_or, is_dropped.values())
        rows, cell = among(used), cell[used]
    if options.engine == "pyfixest":
        estimate = regression.partial_out(pyfixest_engine.solve(regression), report)
    else:
        estimate = regression.estimate(report)
    return Equation(regression, estimate, cell, rows), dropped


def _layout(variables: Variables, rows: Rows, regressors: int, n_jobs: int) -> Layout:
    size = len(variables.table) if isinstance(rows, slice) else len(rows)
    require_room(size, regressors)
    effects = variables.formula.effects
    keys = {key: variables.keys[key].take(rows) for effect in effects for key in effect.keys}
    slopes = {name: values[rows] for name, values in variables.slope_variables.items()}
    return lay_out(effects, keys, slopes, size, time="year", n_jobs=n_jobs)


def _columns(
    variables: Variables, rows: Rows, terms: list[Term], layout: Layout
) -> tuple[Floats, Floats, Floats, Floats | None]:
    """The regressors, the outcome, the weights and the offset, by cell."""
    x, place = aligned(len(terms), layout.size), layout.placer()
    dummy = variables.dummies(terms, rows)
    if dummy is not None:
        x[dummy[dummy >= 0], layout.cell[dummy >= 0]] = 1
    others = [k for k, term in enumerate(terms) if not variables.is_dummy(term)]

    def fill(k: int) -> Floats:
        if k < 0:
            return place(variables.y[rows])
        place(variables.regressor(terms[k], rows), x[k])
        if not max(x[k].max(), -x[k].min()) < 1e150:
            raise InputError(f"The regressor {terms[k].name} is too large to compute with. Rescale it.")
        return x[k]

    y = threads.each(fill, [-1, *others], layout.size, layout.n_jobs)[0]
    weights = place(None if variables.weights is None else variables.weights[rows])
    return x, y, weights, None if variables.offset is None else place(variables.offset[rows])
