"""The RESET test, as Santos Silva and Tenreyro (2006) use it for gravity."""

import numpy as np

from estim.errors import InputError
from estim.estimators.gravity.part import Part
from estim.estimators.gravity.sample import GravitySample
from estim.estimators.gravity.sandwich import sandwich
from estim.estimators.hypotheses import WaldTest, wald


def reset_test(sample: GravitySample) -> WaldTest:
    """Add (ln μ)², with the fixed effects in μ, and test its coefficient (one for each part) with the fit's errors."""
    parts = [_with_square(part) for part in sample.parts]
    errors = sandwich(parts, sample.keys, sample.options, linear=sample.linear)
    slopes = np.concatenate([part.slopes(part.estimate.solution.coef) for part in parts])
    added = np.cumsum([len(part.names) for part in parts]) - 1
    hypothesis = "RESET: the squared log fitted value adds nothing"
    return wald(hypothesis, slopes[added], errors.covariance[np.ix_(added, added)], errors.df)


def _with_square(part: Part) -> Part:
    old, solution = part.regression, part.estimate.solution
    used = old.weights > 0
    index = old.log_fitted(solution.coef, solution.groups)
    # Centred, so that the units of the outcome do not matter.
    square = np.where(used, index - index[used].mean() * old.layout.absorbed, 0) ** 2
    names = [*part.names, "(ln μ)²"]
    y = np.divide(old.y, old.weights, out=np.zeros(len(used)), where=used)
    x = np.vstack([old.regressors.x, square])
    new, dropped = type(old).prepare(
        old.layout, names, x, y, old.weights.copy(), old.offset, drop_singletons=False, max_iter=max(old.max_iter, 100)
    )
    if new is None or dropped or new.regressors.omitted:
        raise InputError("The RESET test cannot be run: the squared fitted value is not identified beside this model.")
    return Part(new, new.estimate(), part.cell)
