"""What an event study keeps of its data, and how its regression's slopes become the estimates that it reports."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from estim.arrays import Floats, Ints
from estim.errors import InputError, listing
from estim.estimators.event_study.design import WithDummies
from estim.estimators.event_study.effects import TreatmentEffects, mean_weights, part_of
from estim.estimators.event_study.placebos import Placebos, not_identified
from estim.estimators.gravity import domestic
from estim.estimators.gravity.equation import Equation
from estim.estimators.gravity.fitted_values import LinearPredictor
from estim.estimators.gravity.options import GravityOptions
from estim.estimators.gravity.sample import GravitySample
from estim.estimators.gravity.standard_errors import Covariance, sandwich
from estim.fixed_effects.regression import DRAW_TOLERANCE, Columns
from estim.fixed_effects.strips import aligned


class EventSample(GravitySample):
    """One equation with a slope for each cohort and year. Its `names` are the mean of those, and the other slopes.

    Parameters
    ----------
    equation : Equation
        The regression.
    variables : WithDummies
        Its columns.
    options : GravityOptions
        Its settings.
    cells : DataFrame
        The cohort, year and event time of each dummy whose effect is identified, by name.
    treatment : str
        The name of the mean.
    placebos : Placebos
        The regression on the untreated rows.
    """

    def __init__(
        self,
        equation: Equation,
        variables: WithDummies,
        options: GravityOptions,
        cells: pd.DataFrame,
        treatment: str,
        placebos: Placebos,
    ) -> None:
        super().__init__({(): equation}, variables, options)
        self.equation, self.cells, self.treatment, self.placebos = equation, cells, treatment, placebos
        self.slope_names = self.names
        self.controls = [name for name in self.slope_names if name not in variables.position]
        self.names = pd.Index([treatment, *self.controls], dtype=str)
        # By used row: its dummy, as a position among the slopes and among the `cells`; −1 if it has none there.
        dummies, dummy = list(variables.position), variables.dummy[equation.rows]
        self._slope_of: Ints = np.append(self.slope_names.get_indexer(dummies), -1)[dummy]
        self.cell_of: Ints = np.append(cells.index.get_indexer(dummies), -1)[dummy]
        terms = {term.name: term for term in variables.terms(variables.usable())}
        self._controls = [variables.regressor(terms[name], equation.rows) for name in self.controls]
        self.reported = self._reported(np.ones(len(dummy)))

    def _reported(self, weights: Floats) -> pd.DataFrame:
        """Each reported estimate as a row of weights on the slopes, when each used row has one of `weights`."""
        treated = self.cell_of >= 0
        weights = (weights * self.equation.regression.weights.take(self.equation.cell))[treated]
        sizes = np.bincount(self.cell_of[treated], weights, len(self.cells)).astype(float)
        means = mean_weights(self.cells, sizes, self.treatment)
        own = pd.DataFrame(np.eye(len(self.slope_names)), self.slope_names, self.slope_names)
        cells = own.loc[self.cells.index].mul(np.where(sizes > 0, 1, np.nan), axis=0)
        return pd.concat([means.reindex(columns=self.slope_names, fill_value=0.0), cells, own.loc[self.controls]])

    def slopes(self, coefs: Sequence[Floats]) -> pd.Series:
        return (self.reported.loc[self.names] @ self.equation.slopes(coefs[0])).rename("params")

    def predictors(
        self, params: Floats, weights: Sequence[Floats | None] = (), starts: Sequence[Floats] = ()
    ) -> list[LinearPredictor]:
        """With another mean, every effect moves by as much as the mean does."""
        coef = self.equation.estimate.coef
        slopes = pd.Series(self.equation.slopes(coef), self.slope_names)
        slopes[self.cells.index] += params[0] - self.slopes([coef]).iloc[0]
        slopes[self.controls] = params[1:]
        return super().predictors(slopes.to_numpy())

    def null_direction_fields(self) -> dict[str, Any]:
        fields = super().null_direction_fields()
        return fields | {"_null_slopes": fields["_null_slopes"] | {self.treatment: 0.0}}

    def covariance(self) -> Covariance:
        """That of `names`. It also sets `effects`, which have the same kind of errors."""
        names = self.reported.index
        errors = self._of_reported()
        matrix = pd.DataFrame(errors.matrix, names, names)
        others = names.difference(self.names, sort=False)
        adjustment = errors.adjustment and part_of(errors.adjustment, names, list(others))
        self.effects_of_treatment = TreatmentEffects(
            params=(self.reported.loc[others] @ self.equation.slopes(self.equation.estimate.coef)).rename("params"),
            covariance=matrix.loc[others, others],
            df_resid=errors.df,
            adjustment=adjustment and dataclasses.replace(adjustment, shifts=_largest(adjustment.shifts), cautions=()),
        )
        errors = errors._replace(matrix=matrix.loc[self.names, self.names].to_numpy())
        if errors.adjustment is None:
            return errors._replace(notes=[domestic.TOO_SMALL, *errors.notes]) if self.understates_errors else errors
        own = part_of(errors.adjustment, names, list(self.names))
        fewest = float(np.fmin.reduce(own.degrees))
        return self.with_cautions(errors._replace(adjustment=own, df=None if np.isnan(fewest) else fewest))

    def _of_reported(self) -> Covariance:
        if self.options.uses_jackknife:
            return self.jackknife(self.options, combinations=self.reported, cautioned=list(self.names))
        errors, weights = sandwich(self.equations, self.keys, self.options), self.reported.to_numpy()
        return errors._replace(matrix=weights @ errors.matrix @ weights.T)

    def jackknife(self, options: GravityOptions, **settings: Any) -> Covariance:
        return super().jackknife(options, **({"combinations": self.reported.loc[self.names]} | settings))

    def refit(self, fit: Any, weights: Floats) -> Any:
        """A draw may lack a small cohort. Its means then cover the cohorts that it has, as they would in new data."""
        equation = self.equation
        drawn, known, weights_left = self._drawn_slopes(weights)
        slopes = drawn.reindex(self.slope_names).fillna(dict(zip(self.slope_names, self._estimates, strict=True)))
        is_known = np.append(self.cells.index.isin(known), False)[self.cell_of]
        values = self._reported(weights_left * is_known) @ slopes
        if lost := [name for name in self.names if np.isnan(values[name]) or name not in [self.treatment, *known]]:
            raise InputError(f"The draw does not identify {listing(lost)}.")
        coef = equation.with_slopes(equation.estimate.coef, slopes.to_numpy())
        fields = self.estimate_fields([LinearPredictor(equation, coef, weights)])
        fields |= {"params": values[self.names].rename("params"), "_placebos": None, "_placebo_test": None}
        effects = TreatmentEffects(params=values.drop(self.names).rename("params"), covariance=None)
        reason = "A bootstrap draw has no placebos."
        return dataclasses.replace(
            fit, covariance=None, adjustment=None, sample=None, _treatment=effects, _without_placebos=reason, **fields
        )

    @property
    def _estimates(self) -> Floats:
        return self.equation.slopes(self.equation.estimate.coef)

    def _drawn_slopes(self, weights: Floats) -> tuple[pd.Series, list[str], Floats]:
        """The slopes under a draw's weights, those that it identifies, and the weights without separated rows."""
        equation, old = self.equation, self.equation.regression
        if weights.all():
            slopes = equation.slopes(equation.redraw(weights))
            return pd.Series(slopes, self.slope_names), list(self.slope_names), weights
        x, treated = aligned(len(self.slope_names), old.layout.size), self._slope_of >= 0
        x[self._slope_of[treated], equation.cell[treated]] = 1
        for at, values in zip(self.slope_names.get_indexer(self.controls), self._controls, strict=True):
            x[at, equation.cell] = values
        factors = equation.by_cell(weights)
        columns = Columns(x, old.y * factors, old.weights * factors, old.offset)
        new, _ = old.prepare(old.layout, list(self.slope_names), columns, max_iter=old.max_iter)
        if new is None:
            raise InputError("The draw has no positive flow.")
        kept, basis, levels = new.regressors.kept, new.regressors.basis, old.layout.levels
        start = np.concatenate([equation.estimate.coef[:levels], np.linalg.solve(basis, self._estimates[kept])])
        slopes = pd.Series(basis @ new.solve(start, DRAW_TOLERANCE).coef[levels:], self.slope_names[kept])
        unidentified = not_identified(new.regressors)
        known = [name for name in slopes.index if name not in unidentified]
        return slopes, known, weights * (new.weights.take(equation.cell) > 0)


def _largest(shifts: pd.DataFrame) -> pd.DataFrame:
    """Enough of the clusters that move each effect, without making a saved fit large."""
    return shifts.groupby("term").head(5).reset_index(drop=True)
