"""Poisson pseudo-maximum likelihood: Σ w (y − μ) a = 0 for each regressor and dummy a, with μ = exp(index)."""

import numpy as np

from estim.arrays import Floats
from estim.errors import ConvergenceError, counted
from estim.fixed_effects import threads
from estim.fixed_effects.newton import Likelihood
from estim.fixed_effects.regression import TOLERANCE, Progress, Regression, Solution
from estim.fixed_effects.starts import first_point


class Poisson(Regression):
    """The regression of an outcome in levels, solved by Newton's method."""

    is_poisson = True

    def solve(self, start: Floats | None, tolerance: float, report: Progress | None = None) -> Solution:
        likelihood = Likelihood(self.layout, self.regressors.x, self.y, self.weights, self.offset, self.sparsity)
        best = likelihood.maximize(first_point(likelihood, start), tolerance, self.max_iter, report=report)
        if not best.error <= max(tolerance, TOLERANCE):
            remedy = "Raise max_iter." if best.steps == self.max_iter else "Look for extreme values in the regressors."
            raise ConvergenceError(
                f"PPML has not converged after {counted(best.steps, 'step')}: the largest score is still "
                f"{best.error:.1e} of the outcomes that enter it, against a tolerance of {tolerance:.0e}. {remedy}"
            )
        point = best.point
        return Solution(point.coef, point.groups, point.mu, best.diagonal, likelihood.group_weights, point.score)

    def residuals(self, solution: Solution) -> Floats:
        residuals = self.layout.empty()

        def subtract(cells: slice) -> None:
            np.subtract(self.y[cells], solution.mu[cells], out=residuals[cells])

        threads.each_slice(subtract, self.layout.size, self.layout.n_jobs)
        return residuals
