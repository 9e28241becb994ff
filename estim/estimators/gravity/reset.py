"""The RESET test, as Santos Silva and Tenreyro (2006) use it for gravity."""

import numpy as np

from estim.errors import InputError
from estim.estimators.gravity.equation import Equation
from estim.estimators.gravity.sample import GravitySample
from estim.estimators.gravity.standard_errors import sandwich
from estim.estimators.hypotheses import WaldTest, wald
from estim.fixed_effects.regression import Columns


def reset_test(sample: GravitySample) -> WaldTest:
    """Add (ln μ)², with the fixed effects in μ, and test its coefficient in each equation, with the fit's errors."""
    equations = [_with_square(equation) for equation in sample.equations]
    errors = sandwich(equations, sample.keys, sample.options)
    slopes = np.concatenate([equation.slopes(equation.estimate.coef) for equation in equations])
    added = np.cumsum([len(equation.names) for equation in equations]) - 1
    hypothesis = "RESET: the squared log fitted value adds nothing"
    return wald(hypothesis, slopes[added], errors.matrix[np.ix_(added, added)], errors.df)


def _with_square(equation: Equation) -> Equation:
    old, solution = equation.regression, equation.estimate
    used = old.weights > 0
    index = old.index(solution.coef, solution.groups)
    # Centred, so that the units of the outcome do not matter.
    square = np.where(used, index - index[used].mean() * old.layout.absorbed, 0) ** 2
    names = [*equation.names, "(ln μ)²"]
    x = np.vstack([old.regressors.x, square])
    columns = Columns(x, old.y.copy(), old.weights.copy(), old.offset)
    new, dropped = type(old).prepare(old.layout, names, columns, max_iter=max(old.max_iter, 100))
    if new is None or dropped or new.regressors.omitted:
        raise InputError("The RESET test cannot be run: the squared fitted value is not identified beside this model.")
    return Equation(new, new.estimate(), equation.cell, equation.rows)
