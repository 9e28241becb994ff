"""From coefficients to what a user reads: slopes, fixed effects, fitted values and the measure of fit."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from estim.arrays import Floats
from estim.estimators.gravity.effects import EffectTables, normalised
from estim.estimators.gravity.part import Part
from estim.estimators.gravity.regression import LogLinear, Regression
from estim.estimators.gravity.regressors import Coefficients
from estim.results.deferred import Deferred


class Solved(NamedTuple):
    """A part's coefficients, and the regression that they solve: its own, or a reweighted one."""

    part: Part
    regression: Regression
    coef: Floats

    def groups(self) -> Floats:
        groups = self.regression.group_effects(self.coef)
        if np.isnan(groups).any():  # the effect of a group that a draw left out follows from its own rows
            groups = np.where(np.isnan(groups), self.part.regression.group_effects(self.coef), groups)
        return np.nan_to_num(groups)

    def effects(self) -> Coefficients:
        index = normalised(self.part.regression, self.regression.regressors.in_user_terms(self.coef, self.groups()))
        index.levels[self._absent()] = np.nan
        return index

    def log_fitted(self) -> Floats:
        """By used row; NaN where a draw has no estimate of an effect."""
        layout, values = self.regression.layout, self.regression.log_fitted(self.coef, self.groups())
        if (cells := layout.in_any(self._absent(), np.zeros(layout.groups, dtype=bool))) is not None:
            values[cells] = np.nan
        return values.take(self.part.cell)

    def _absent(self) -> Any:
        layout = self.regression.layout
        return (layout.moments(self.regression.weights) == 0) & (np.arange(layout.levels) < layout.intercepts)


class Presentation:
    """Labels the results of all parts. `rows` are their used rows in turn, as positions in `index`."""

    def __init__(
        self, parts: Sequence[Part], by: str | None, groups: Sequence[str], index: pd.Index, rows: Any
    ) -> None:
        self.parts, self.by, self.groups, self.index, self.rows = parts, by, groups, index, rows
        self.names = pd.Index([name for part in parts for name in part.names], dtype=str)
        self.effects = [str(placed.effect) for placed in parts[0].regression.layout.effects]

    @cached_property
    def tables(self) -> EffectTables:
        return EffectTables([part.regression for part in self.parts], self.by, self.groups)

    def slopes(self, coefs: Sequence[Floats]) -> pd.Series:
        slopes = [part.slopes(coef) for part, coef in zip(self.parts, coefs, strict=True)]
        return pd.Series(np.concatenate(slopes), self.names, name="params")

    def fields(self, solved: Sequence[Solved]) -> dict[str, Any]:
        """Those of a fit that change with its coefficients."""
        return {
            "params": self.slopes([each.coef for each in solved]),
            "statistics": Deferred(["r_squared"], lambda: {"r_squared": _r_squared(solved)}),
            "_fitted": Deferred(["levels"], lambda: {"levels": self._fitted(solved)}),
            "_effects": Deferred(self.effects, lambda: self.tables([each.effects() for each in solved])),
        }

    def blind_fields(self) -> dict[str, Any]:
        blind = [part.regression.blind for part in self.parts]
        names = [name for part in self.parts for name in part.regression.regressors.names]
        return {
            "_blind_slopes": dict(zip(names, np.concatenate([each.slopes for each in blind]).tolist(), strict=True)),
            "_blind_effects": Deferred(self.effects, lambda: self.tables(blind)),
        }

    def _fitted(self, solved: Sequence[Solved]) -> pd.Series:
        values, rows = np.exp(np.concatenate([each.log_fitted() for each in solved])), self.rows
        if len(solved) > 1:
            values, rows = values[rows.argsort()], np.sort(rows)
        return pd.Series(values, self.index[rows], name="fitted", copy=False)


def _r_squared(solved: Sequence[Solved]) -> float:
    """The squared correlation of the outcome and its fit, which gravity papers report as R², under the weights."""
    weights = np.concatenate([each.regression.weights.take(each.part.cell) for each in solved])
    y = np.concatenate([each.regression.y.take(each.part.cell) for each in solved])
    fitted = np.concatenate([each.log_fitted() for each in solved])[weights > 0]
    y, weights = y[weights > 0] / weights[weights > 0], weights[weights > 0]
    fitted = fitted if isinstance(solved[0].regression, LogLinear) else np.exp(fitted)
    (first, joint), (_, second) = np.cov(y, fitted, aweights=weights, bias=True)
    return float(joint / first * joint / second) if second > 1e-24 * first > 0 else 0.0
