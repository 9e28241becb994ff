"""One fitted regression with its rows and terms. A fit has one part, or one for each group of `by`."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from estim.arrays import Floats, Ints, Mask
from estim.data.design import Term
from estim.errors import InputError
from estim.estimators.gravity import pyfixest_engine
from estim.estimators.gravity.arrangement import lay_out
from estim.estimators.gravity.inputs import Inputs, Rows, require_room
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
        residuals = self.regression.residuals(self.estimate.solution)
        residuals[self.cell] *= weights
        return self.bread @ np.einsum("ki,i->k", self.estimate.partialled, residuals)

    def redraw(self, weights: Floats) -> tuple[Regression, Floats]:
        """The regression with a weight on each used row, and its coefficients."""
        factors = np.zeros(self.regression.layout.size)
        factors[self.cell] = weights
        return self.regression.redraw(factors, self.estimate.solution.coef, has_zeros=not weights.all())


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
    terms, y = inputs.terms(rows), inputs.y[rows]
    require_room(len(y), len(terms))
    effects = inputs.formula.effects
    keys = {key: inputs.keys[key].take(rows) for effect in effects for key in effect.keys}
    layout = lay_out(effects, keys, {name: values[rows] for name, values in inputs.variables.items()}, len(y))
    x, place = np.empty((len(terms), layout.size)), layout.placer()
    for values, term in zip(x, terms, strict=True):
        place(inputs.regressor(term, rows), values)
        if not max(values.max(), -values.min()) < 1e150:
            raise InputError(f"The regressor {term.name} is too large to compute with. Rescale it.")
    if group is not None:
        terms = [_of_group(term, options["by"], group) for term in terms]
    y, weights = place(y), place(None if inputs.weights is None else inputs.weights[rows])
    offset = None if inputs.offset is None else place(inputs.offset[rows])
    del place, keys
    regression, dropped = kind.prepare(
        layout,
        [term.name for term in terms],
        x,
        y,
        weights,
        offset,
        drop_singletons=options["singletons"] == "drop",
        max_iter=options.get("max_iter", 1),
    )
    del x  # the regression holds what is left of it

    def among(chosen: Mask) -> Ints:
        return np.flatnonzero(chosen) if isinstance(rows, slice) else rows[chosen]

    dropped_rows = {reason: among(cells.take(layout.cell)) for reason, cells in dropped.items()}
    if regression is None:
        return Attempt(None, terms, np.empty(0, dtype=np.intp), dropped_rows)
    cell = layout.cell
    if dropped:
        used = (regression.weights > 0).take(cell)
        rows, cell = among(used), cell[used]
    if options.get("engine") == "pyfixest":
        estimate = regression.partial_out(pyfixest_engine.solve(regression), report)
    else:
        estimate = regression.estimate(report)
    return Attempt(Part(regression, estimate, cell), terms, rows, dropped_rows)


def _of_group(term: Term, by: str, group: str) -> Term:
    """The term as `i(by, term)` would name it."""
    name = f"{by}::{group}" + (f":{term.name}" if term.factors else "")
    return Term(name, ((by if by.isidentifier() else f"`{by}`", group), *term.factors))
