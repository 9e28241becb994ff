"""Where Newton's method starts. A good start saves a third of the steps, and changes no result."""

import numpy as np

from estim.arrays import Floats
from estim.fixed_effects import threads
from estim.fixed_effects.hessian import Hessian
from estim.fixed_effects.newton import Iterate, Likelihood

FAR = 0.3  # the log of a level's observed over its fitted total, beyond which scaling beats a Newton step
SHARE = 1.8  # of that gap, which the effects close together. They overlap less than if they shared every cell
TINY = 1e-300


def first_point(likelihood: Likelihood, coef: Floats | None) -> Iterate:
    """The point from which to maximise, near `coef` if that is given."""
    if coef is not None:
        return _rescaled(likelihood, likelihood.at(coef))
    return _rescaled(likelihood, _from_logs(likelihood) or likelihood.at(without_slopes(likelihood)))


def without_slopes(likelihood: Likelihood) -> Floats:
    """Coefficients that cancel what they can of the offset, and move each effect part of the way to its total."""
    layout, x, weights, offset = likelihood.layout, likelihood.x, likelihood.weights, likelihood.offset
    coef: Floats = np.zeros(layout.levels + len(x))
    if len(offset) or not layout.absorbed:
        target = np.full(layout.size, np.log(likelihood.totals.sum() / weights.sum()))
        target -= offset if len(offset) else 0
        coef = Hessian(layout, x, layout.as_weights(weights > 0), even=True).project(target, 1e-3).coef
    if size := layout.intercepts:
        mu = likelihood.at(coef).mu if len(offset) else np.repeat(_group_means(likelihood), layout.group_sizes)
        fitted = layout.moments(mu, factors=None if len(offset) else weights)[:size]
        coef[:size] += _log_gaps(likelihood.level_totals, fitted) / (len(layout.effects) - 1)
    return coef


def _from_logs(likelihood: Likelihood) -> Iterate | None:
    """Least squares of log y, weighted by y; or None where that would not pay, or fits worse than no slopes at all.

    Without pair effects the slopes are large, as that of distance is, and Newton's method nears them only slowly.
    """
    layout, x, y = likelihood.layout, likelihood.x, likelihood.y
    if len(layout.effects) != 2 or not len(x) or len(likelihood.offset):
        return None
    logs = layout.empty()

    def take_logs(cells: slice) -> None:
        np.log(y[cells] / np.maximum(likelihood.weights[cells], TINY) + TINY, out=logs[cells])

    threads.each_slice(take_logs, layout.size, layout.n_jobs)
    hessian = likelihood.hessian(y)
    _, spread = hessian.add_centered(np.empty(0), logs, logs)
    if not spread > 0:
        return None
    coef, _, solved = hessian.solve(layout.moments(logs, x, factors=y), 0.05 * spread)
    point = likelihood.at(coef, out=logs) if solved else None
    of_means = np.sum(likelihood.totals * (np.log(_group_means(likelihood) + TINY) - 1))
    return point if point and point.likelihood > of_means else None


def _rescaled(likelihood: Likelihood, point: Iterate) -> Iterate:
    """With each level scaled towards its total, if some are far from it, as after a draw has changed the weights."""
    size, observed = likelihood.layout.intercepts, likelihood.level_totals
    gaps = _log_gaps(observed, observed - point.score[:size])
    if not np.abs(gaps).max(initial=0) > FAR:
        return point
    coef = point.coef.copy()
    coef[:size] += gaps * min(1, SHARE / (len(likelihood.layout.effects) - 1))
    scaled = likelihood.at(coef)
    return scaled if scaled.likelihood > point.likelihood else point


def _log_gaps(observed: Floats, fitted: Floats) -> Floats:
    return np.log(np.divide(observed, fitted, out=np.ones(len(observed)), where=(observed > 0) & (fitted > 0)))


def _group_means(likelihood: Likelihood) -> Floats:
    return likelihood.totals / np.maximum(likelihood.layout.group_sums(likelihood.weights), TINY)
