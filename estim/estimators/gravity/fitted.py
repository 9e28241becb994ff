"""From coefficients to what a user reads: slopes, fixed effects, fitted values and the measure of fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from estim.arrays import Floats
from estim.estimators.gravity.effects import EffectTables, normalised
from estim.estimators.gravity.part import Part
from estim.estimators.gravity.regressors import Coefficients
from estim.results.deferred import Deferred

LEFT_OUT = 1e-8  # the weight, for the effects alone, of a row that a draw leaves out


@dataclass
class Solved:
    """A part's coefficients, under the `weights` of a draw if it is one. Its effects follow from its slopes."""

    part: Part
    coef: Floats
    weights: Floats | None = None

    @cached_property
    def _index(self) -> tuple[Floats, Floats]:
        regression, solution = self.part.regression, self.part.estimate.solution
        if self.coef is solution.coef:
            return solution.coef, solution.groups
        if self.weights is not None:  # so the effect of a pair that was not drawn follows from its own rows
            regression = regression.reweighted(self.part.by_cell(self.weights + LEFT_OUT))
        return regression.best_effects(self.coef)

    def effects(self) -> Coefficients:
        return normalised(self.part.regression, self.part.regression.regressors.in_user_terms(*self._index))

    def log_fitted(self) -> Floats:
        """By used row."""
        return self.part.regression.log_fitted(*self._index).take(self.part.cell)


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

    def at(self, params: Floats, weights: Sequence[Floats | None] = (), starts: Sequence[Floats] = ()) -> list[Solved]:
        """Each part with its share of `params` as its slopes."""
        slopes = np.split(params, np.cumsum([len(part.names) for part in self.parts])[:-1])
        starts = starts or [part.estimate.solution.coef for part in self.parts]
        pieces = zip(self.parts, starts, slopes, weights or [None] * len(slopes), strict=True)
        return [Solved(part, part.with_slopes(start, own), drawn) for part, start, own, drawn in pieces]

    def blind_fields(self) -> dict[str, Any]:
        blind = [part.regression.blind for part in self.parts]
        names = [name for part in self.parts for name in part.regression.regressors.names]
        return {
            "_blind_slopes": dict(zip(names, np.concatenate([each.slopes for each in blind]).tolist(), strict=True)),
            "_blind_error": max(part.regression.blind_error for part in self.parts),
            "_blind_effects": Deferred(self.effects, lambda: self.tables(blind)),
        }

    def _fitted(self, solved: Sequence[Solved]) -> pd.Series:
        values, rows = np.exp(np.concatenate([each.log_fitted() for each in solved])), self.rows
        if len(solved) > 1:
            values, rows = values[rows.argsort()], np.sort(rows)
        return pd.Series(values, self.index[rows], name="fitted", copy=False)


def _r_squared(solved: Sequence[Solved]) -> float:
    """The squared correlation of the outcome and its fit, which gravity papers report as R², under the weights."""
    weights = np.concatenate([each.part.regression.weights.take(each.part.cell) for each in solved])
    y = np.concatenate([each.part.regression.y.take(each.part.cell) for each in solved]) / weights
    fitted = np.concatenate([each.log_fitted() for each in solved])
    fitted = np.exp(fitted) if solved[0].part.regression.poisson else fitted
    if solved[0].weights is not None:
        weights *= np.concatenate([each.weights for each in solved if each.weights is not None])
    (first, joint), (_, second) = np.cov(y, fitted, aweights=weights, bias=True)
    return float(joint / first * joint / second) if second > 1e-24 * first > 0 else 0.0
