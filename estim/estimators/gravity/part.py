"""One fitted regression with its rows and terms. A fit has one part, or one for each group of `by`."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from estim.arrays import Floats, Ints, Mask
from estim.data.design import Term
from estim.errors import InputError
from estim.estimators.gravity import pyfixest_engine, threads
from estim.estimators.gravity.arrangement import lay_out
from estim.estimators.gravity.inputs import Inputs, Rows, as_expression, require_room
from estim.estimators.gravity.layout import Layout
from estim.estimators.gravity.regression import Estimate, Regression, Report, solve_scaled


@dataclass(frozen=True)
class Part:
    regression: Regression
    estimate: Estimate
    cell: Ints  # of each used row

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
        factors = np.zeros(self.regression.layout.size)
        factors[self.cell] = weights
        return factors

    def redraw(self, weights: Floats) -> Floats:
        """The coefficients with a weight on each used row."""
        return self.regression.redraw(self.by_cell(weights), self.estimate.solution.coef, has_zeros=not weights.all())


class Attempt(NamedTuple):
    """What became of some rows. `part` is None if all were dropped."""

    part: Part | None
    terms: list[Term]
    rows: Rows  # the used ones
    dropped: dict[str, Ints]


def fit_part(
    kind: type[Regression],
    inputs: Inputs,
    rows: Rows,
    group: str | None,
    options: Mapping[str, Any],
    report: Report | None,
) -> Attempt:
    """Fit the `rows` of `inputs`, which are those of one `group` if the fit has `by`."""
    terms = inputs.terms(rows)
    named = terms if group is None else [_of_group(term, options["by"], group) for term in terms]
    layout = _layout(inputs, rows, len(terms))
    regression, dropped = kind.prepare(
        layout,
        [term.name for term in named],
        *_columns(inputs, rows, terms, layout),
        drop_singletons=options["singletons"] == "drop",
        max_iter=options.get("max_iter", 1),
    )

    def among(chosen: Mask) -> Ints:
        return np.flatnonzero(chosen) if isinstance(rows, slice) else rows[chosen]

    by_row = {reason: cells.take(layout.cell) for reason, cells in dropped.items()}
    dropped_rows = {reason: among(chosen) for reason, chosen in by_row.items()}
    if regression is None:
        return Attempt(None, named, np.empty(0, dtype=np.intp), dropped_rows)
    cell = layout.cell
    if dropped:
        used = ~functools.reduce(np.logical_or, by_row.values())
        rows, cell = among(used), cell[used]
    if options.get("engine") == "pyfixest":
        estimate = regression.partial_out(pyfixest_engine.solve(regression), report)
    else:
        estimate = regression.estimate(report)
    return Attempt(Part(regression, estimate, cell), named, rows, dropped_rows)


def _layout(inputs: Inputs, rows: Rows, regressors: int) -> Layout:
    size, effects = len(inputs.table) if isinstance(rows, slice) else len(rows), inputs.formula.effects
    require_room(size, regressors)
    keys = {key: inputs.keys[key].take(rows) for effect in effects for key in effect.keys}
    return lay_out(effects, keys, {name: values[rows] for name, values in inputs.variables.items()}, size)


def _columns(
    inputs: Inputs, rows: Rows, terms: list[Term], layout: Layout
) -> tuple[Floats, Floats, Floats, Floats | None]:
    """The regressors, the outcome, the weights and the offset, by cell."""
    x, place = np.empty((len(terms), layout.size)), layout.placer()

    def fill(k: int) -> Floats:
        if k < 0:
            return place(inputs.y[rows])
        place(inputs.regressor(terms[k], rows), x[k])
        if not max(x[k].max(), -x[k].min()) < 1e150:
            raise InputError(f"The regressor {terms[k].name} is too large to compute with. Rescale it.")
        return x[k]

    y = threads.each(fill, range(-1, len(terms)), layout.size)[0]
    weights = place(None if inputs.weights is None else inputs.weights[rows])
    return x, y, weights, None if inputs.offset is None else place(inputs.offset[rows])


def _of_group(term: Term, by: str, group: str) -> Term:
    """The term as `i(by, term)` would name it."""
    name = f"{by}::{group}" + (f":{term.name}" if term.factors else "")
    return Term(name, ((as_expression(by), group), *term.factors))
