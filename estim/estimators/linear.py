"""Polynomial bases, least squares and linear IV. A matrix has a row for each variable, a column for each observation.

A reported IV fit comes from linearmodels. Bootstrap draws need only coefficients, and get them from cross-products.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from estim.arrays import Floats, Ints, Mask
from estim.errors import InputError
from estim.estimators.covariance import score_variance

COLLINEAR = 1e-11  # a variable adds nothing if the others leave less than this share of its sum of squares
WEAK = 10.0  # the usual floor for a first-stage F (Staiger and Stock 1997)


def standardized(variables: Floats) -> Floats:
    """Each variable with mean 0 and variance 1, so that its powers are well scaled. A constant becomes 0."""
    centred = variables - variables.mean(axis=-1, keepdims=True)
    spread = centred.std(axis=-1, keepdims=True)
    return centred / np.where(np.ptp(variables, axis=-1, keepdims=True) > 0, spread, np.inf)


def exponents(count: int, degree: int) -> Ints:
    """The powers of `count` variables in each term of a complete polynomial: the constant, the variables, the rest."""
    terms = (itertools.combinations_with_replacement(range(count), order) for order in range(degree + 1))
    return np.array([[term.count(variable) for variable in range(count)] for term in itertools.chain(*terms)])


def monomials(variables: Floats, powers: Ints) -> Floats:
    """Π_v x_v^p_v for each row p of `powers`."""
    terms = np.ones((len(powers), variables.shape[1]))
    for term, power in zip(terms, powers, strict=True):
        for variable in np.repeat(np.arange(len(variables)), power):
            term *= variables[variable]
    return terms


def polynomial(variables: Floats, degree: int) -> Floats:
    """The complete polynomial in the standardized variables. Its first row is the constant."""
    return monomials(standardized(variables), exponents(len(variables), degree))


def independent(variables: Floats, weights: Floats | None = None) -> Mask:
    """Which variables are not linear combinations of those before them."""
    gram = (variables if weights is None else variables * weights) @ variables.T
    total, kept = np.diag(gram).copy(), np.zeros(len(gram), dtype=bool)
    for at in range(len(gram)):
        kept[at] = gram[at, at] > COLLINEAR * total[at]
        if kept[at]:
            gram -= np.outer(gram[at], gram[at] / gram[at, at])
    return kept


def solve_normal(gram: Floats, right: Floats) -> Floats:
    """gram⁻¹ right for a matrix of cross-products, which is refused if its variables are collinear."""
    factor, solution, failed = lapack.dposv(gram, right)
    if failed or not (factor.diagonal() ** 2 > 0.01 * COLLINEAR * gram.diagonal()).all():
        raise InputError("The regressors or instruments are collinear on these rows. Use more firms or fewer terms.")
    return solution


def least_squares(outcome: Floats, regressors: Floats, weights: Floats | None = None) -> Floats:
    """b = (X W X′)⁻¹ X W y. With several outcomes, b has a row for each, so `b @ regressors` is always the fit."""
    weighted = regressors if weights is None else regressors * weights
    return solve_normal(weighted @ regressors.T, weighted @ outcome.T).T


def residuals(outcome: Floats, regressors: Floats, weights: Floats | None = None) -> Floats:
    """What least squares leaves of one outcome, or of several."""
    return outcome - least_squares(outcome, regressors, weights) @ regressors if len(regressors) else outcome


def two_stage(outcome: Floats, regressors: Floats, instruments: Floats, weights: Floats | None = None) -> Floats:
    """The coefficients of two-stage least squares. `instruments` include the exogenous regressors."""
    weighted = instruments if weights is None else instruments * weights
    cross = weighted @ regressors.T
    first_stage = solve_normal(weighted @ instruments.T, cross)
    return solve_normal(first_stage.T @ cross, first_stage.T @ (weighted @ outcome))


@dataclass(frozen=True)
class LinearIv:
    """Coefficients are those of the exogenous regressors, then of the endogenous ones."""

    params: Floats
    covariance: Floats  # clustered, with no small-sample factor
    residuals: Floats
    first_stage_f: Floats  # for each endogenous regressor


def linear_iv(outcome: Floats, exogenous: Floats, endogenous: Floats, excluded: Floats, clusters: Ints) -> LinearIv:
    """Two-stage least squares with the `excluded` instruments. Drop collinear variables first, with `independent`."""
    from linearmodels.iv import IV2SLS

    strength = first_stage_f(exogenous, endogenous, excluded, clusters)
    model = IV2SLS(outcome, exogenous.T if len(exogenous) else None, endogenous.T, excluded.T)
    fit = model.fit(cov_type="clustered", clusters=clusters.astype(np.int64), debiased=False)
    return LinearIv(fit.params.to_numpy(), fit.cov.to_numpy(), fit.resids.to_numpy(), strength)


def first_stage_f(exogenous: Floats, endogenous: Floats, excluded: Floats, clusters: Ints) -> Floats:
    """For each endogenous regressor, the clustered F of the excluded instruments, given the other regressors.

    This is Sanderson and Windmeijer's (2016) conditional F: take the residual of a regressor from two-stage least
    squares on the others, regress it on the instruments, and divide the Wald statistic by (instruments − others).
    With one endogenous regressor it is the usual first-stage F.
    """
    endogenous, excluded = residuals(endogenous, exogenous), residuals(excluded, exogenous)
    strength = np.empty(len(endogenous))
    for at, regressor in enumerate(endogenous):
        others = np.delete(endogenous, at, axis=0)
        own = regressor - two_stage(regressor, others, excluded) @ others if len(others) else regressor
        moments = excluded @ own
        variance = score_variance(excluded * residuals(own, excluded), [clusters])
        scale = np.sqrt(variance.diagonal())
        if not scale.all():  # the instruments fit exactly
            strength[at] = np.inf
            continue
        wald = (moments / scale) @ np.linalg.pinv(variance / np.outer(scale, scale)) @ (moments / scale)
        strength[at] = wald / (len(excluded) - len(others))
    return strength
