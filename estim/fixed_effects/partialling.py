"""The regressors net of the fixed effects, x̃ = x − Dc less its group means, from which the covariance is made."""

from collections.abc import Callable
from functools import cached_property
from typing import Self

import numpy as np

from estim.arrays import Floats
from estim.fixed_effects import kernels, threads
from estim.fixed_effects.hessian import FAR_BELOW, Hessian, Projection
from estim.fixed_effects.layout import Layout
from estim.fixed_effects.products import WORTH_COMPILING
from estim.fixed_effects.strips import aligned

TOLERANCE = 2e-6  # which leaves standard errors right to seven digits
LEAST_LEFT = 1e-6  # of any combination's sum of squares, so that a difference of such sums keeps ten digits


class NetRegressors:
    """x̃, for regressors `x` that are net of the effects already."""

    def __init__(self, layout: Layout, x: Floats) -> None:
        self.layout, self.x = layout, x

    @property
    def values(self) -> Floats:
        """x̃, by regressor and cell."""
        return self.x

    def group_scores(self, residuals: Floats) -> Floats:
        """Σ x̃·residual, by regressor and concentrated group."""
        return self._by_group(lambda k: self.layout.group_sums(self.values[k], residuals))

    def fitted_scores(self, residuals: Floats) -> Floats:
        """The same for the fit's own `residuals`, which add up to zero in each group."""
        return self.group_scores(residuals)

    def _by_group(self, sums: Callable[[int], Floats]) -> Floats:
        each = threads.each_regressor(sums, self.x, self.layout.n_jobs)
        return np.reshape(each, (len(self.x), self.layout.groups))


class ImpliedNetRegressors(NetRegressors):
    """x̃ as the coefficients c that are `removed` from each regressor. Errors clustered by group need no more."""

    def __init__(self, effects: Hessian, x: Floats, removed: Floats, information: Floats) -> None:
        super().__init__(effects.layout, x)
        self.effects, self.removed, self.information = effects, removed, information

    @classmethod
    def find(cls, hessian: Hessian, report: Callable[[int], None]) -> Self | None:
        """With X̃′WX̃ = G − CB′ − RC′, where G and B are the slopes' rows of H, and R is what HC′ = B′ leaves.

        None if the effects or the other regressors leave so little of a regressor that this loses too many digits.
        """
        x, effects, squares = hessian.x, hessian.of_effects(), np.diag(hessian.gram)
        removed, unsolved = np.zeros((2, len(x), hessian.layout.levels))

        def solve(k: int) -> bool:
            report(k)
            tolerance = TOLERANCE * np.sqrt(squares[k] / hessian.total)
            removed[k], unsolved[k], solved = effects.solve(hessian.cross[k], tolerance)
            return solved

        if not (squares > 0).all():
            return None
        if removed.size and not all(threads.each_regressor(solve, x, hessian.layout.n_jobs)):
            return None
        explained = removed @ (hessian.cross + unsolved).T
        information = hessian.gram - (explained + explained.T) / 2
        if not (np.diag(information) > np.maximum(FAR_BELOW**2 * squares, LEAST_LEFT * hessian.squares)).all():
            return None
        if (np.linalg.eigvalsh(information / np.sqrt(squares) / np.sqrt(squares)[:, None]) < LEAST_LEFT).any():
            return None
        return cls(effects, x, removed, information)

    @cached_property
    def values(self) -> Floats:
        values = aligned(*self.x.shape, zeros=False)

        def subtract(k: int) -> None:
            self.effects.add_centered(-self.removed[k], self.x[k], values[k])

        threads.each_regressor(subtract, self.x, self.layout.n_jobs)
        return values

    def fitted_scores(self, residuals: Floats) -> Floats:
        if self.x.size < WORTH_COMPILING:
            return self.group_scores(residuals)

        def of_one(k: int) -> Floats:
            sums = np.empty(self.layout.groups)
            self.layout.run(kernels.net_group_sums, self.x[k], self.removed[k], residuals, sums)
            return sums

        return self._by_group(of_one)

    def score(self, moments: Floats) -> Floats:
        """Σ x̃·residual for each regressor, from the `moments` A′·residual of the fit's own residuals."""
        on_levels, on_slopes = np.split(moments, [self.layout.levels])
        return on_slopes - self.removed @ on_levels


def project(hessian: Hessian, out: Floats, report: Callable[[int], None]) -> list[Projection]:
    """Write x̃ to `out`, which may be the regressors themselves. This is accurate however little is left of them."""
    x, effects, spreads = hessian.x, hessian.of_effects(), np.sqrt(np.diag(hessian.gram) / hessian.total)

    def project_one(k: int) -> Projection:
        report(k)
        known = (hessian.cross[k], spreads[k]) if hessian.layout.levels else None
        return effects.project(x[k], TOLERANCE, known, out=out[k])

    return threads.each_regressor(project_one, x, hessian.layout.n_jobs)
