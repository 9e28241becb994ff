"""From an equation's coefficients to its fixed effects, its fitted values and the measures of fit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estim.arrays import Floats
from estim.estimators.gravity.equation import Equation
from estim.fixed_effects.effect_values import normalized
from estim.fixed_effects.regressors import Coefficients

STATISTICS = ("r_squared", "deviance", "llf", "llnull")
FEW_ROWS = 500_000  # for which Python's log gamma takes less time than importing scipy's
LEFT_OUT = 1e-8  # the weight, for the effects alone, of a row that a draw leaves out


@dataclass
class LinearPredictor:
    """An equation's coefficients, under the `weights` of a draw if it is one. Its effects follow from its slopes."""

    equation: Equation
    coef: Floats
    weights: Floats | None = None

    @cached_property
    def _index(self) -> tuple[Floats, Floats]:
        regression, estimate = self.equation.regression, self.equation.estimate
        if self.coef is estimate.coef:
            return estimate.coef, estimate.groups
        if self.weights is not None:  # so the effect of a pair that was not drawn follows from its own rows
            regression = regression.reweighted(self.equation.by_cell(self.weights + LEFT_OUT))
        return regression.best_effects(self.coef)

    def effects(self) -> Coefficients:
        """The slopes and fixed effects, normalised as the fit reports them."""
        return normalized(self.equation.regression, self.equation.regression.regressors.on_raw_regressors(*self._index))

    def log_fitted(self) -> Floats:
        """By used row."""
        return self.equation.regression.index(*self._index).take(self.equation.cell)


def observations(equations: Sequence[Equation]) -> tuple[Floats, Floats]:
    """The outcome and the weight of each used row."""
    y, weights = zip(*(each.observed() for each in equations), strict=True)
    return np.concatenate(y), np.concatenate(weights)


def statistics(predictors: Sequence[LinearPredictor]) -> dict[str, float]:
    """The measures of fit that `STATISTICS` names, under the weights of the fit and of a draw."""
    equations = [each.equation for each in predictors]
    y, weights = observations(equations)
    if predictors[0].weights is not None:
        weights *= np.concatenate([each.weights for each in predictors if each.weights is not None])
    index = np.concatenate([each.log_fitted() for each in predictors])
    offsets = [each.regression.offset.take(each.cell) for each in equations if each.regression.offset is not None]
    offset = np.concatenate(offsets) if offsets else np.zeros(len(y))
    is_poisson = equations[0].regression.is_poisson
    if is_poisson:
        exposure = np.exp(offset - offset.max())
        fitted, null = np.exp(index), exposure * (weights @ y) / (weights @ exposure)
    else:
        fitted, null = index, offset + np.average(y - offset, weights=weights)
    likelihood = _poisson_likelihood if is_poisson else _normal_likelihood
    constant = float(weights @ _log_factorials(y)) if is_poisson else 0.0
    return {
        "r_squared": _squared_correlation(y, fitted, weights),
        "deviance": float(weights @ unit_deviance(y, fitted, is_poisson)),
        "llf": likelihood(y, fitted, weights) - constant,
        "llnull": likelihood(y, null, weights) - constant,
    }


def unit_deviance(y: Floats, fitted: Floats, is_poisson: bool) -> Floats:
    """2 (y ln(y/μ) − y + μ) for Poisson, and (y − μ)² for least squares."""
    if not is_poisson:
        return (y - fitted) ** 2
    with np.errstate(divide="ignore", invalid="ignore"):
        return 2 * np.maximum(np.where(y > 0, y * np.log(y / fitted), 0) - y + fitted, 0)


def _squared_correlation(y: Floats, fitted: Floats, weights: Floats) -> float:
    """What gravity papers report as R²."""
    (first, joint), (_, second) = np.cov(y, fitted, aweights=weights, bias=True)
    return float(joint / first * joint / second) if second > 1e-24 * first > 0 else 0.0


def _poisson_likelihood(y: Floats, fitted: Floats, weights: Floats) -> float:
    """Less its constant, Σ w ln y!."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(weights @ (np.where(y > 0, y * np.log(fitted), 0) - fitted))


def _log_factorials(y: Floats) -> Floats:
    if len(y) < FEW_ROWS:
        return np.fromiter(map(math.lgamma, (y + 1).tolist()), float, len(y))
    from scipy import special

    return special.gammaln(y + 1)


def _normal_likelihood(y: Floats, fitted: Floats, weights: Floats) -> float:
    """With a variance that is inversely proportional to the weight, at its best value, as statsmodels' WLS has it."""
    used = weights[weights > 0]
    with np.errstate(divide="ignore"):
        log_variance = np.log(weights @ (y - fitted) ** 2 / len(used))
    return float(np.log(used).sum() - len(used) * (np.log(2 * np.pi) + log_variance + 1)) / 2
