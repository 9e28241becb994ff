"""One regression on its layout: which cells enter, its estimate, and its estimate under other weights."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from estim.arrays import Floats, Mask
from estim.errors import ConvergenceError, InputError, counted, listing
from estim.estimators.gravity import threads
from estim.estimators.gravity.hessian import Diagonal, Hessian, gram
from estim.estimators.gravity.layout import Layout
from estim.estimators.gravity.newton import Likelihood
from estim.estimators.gravity.regressors import Coefficients, Regressors
from estim.estimators.gravity.screening import Screening
from estim.estimators.gravity.shortcuts import Shortcuts, Switchers, Twins

TOLERANCE = 1e-10  # of each score, as a share of the flows that enter it
DRAW_TOLERANCE = 1e-7
PARTIAL_TOLERANCE = 2e-6  # of partialling out, which leaves standard errors right to seven digits
SLOPE_TOLERANCE = 1e-7  # of the log fitted values that one more Newton step in the slopes would move

Report = Callable[..., None]


class Solution(NamedTuple):
    coef: Floats
    groups: Floats
    mu: Floats  # the working weights: the user's, times the fitted values in PPML
    diagonal: Diagonal | None = None


class Estimate(NamedTuple):
    solution: Solution
    partialled: Floats  # x̃: the regressors less their weighted projection on the effects
    residuals: Floats  # weighted, so that a cell's score is x̃ times its residual
    information: Floats  # W = Σ μ x̃ x̃′


@dataclass(frozen=True)
class Regression:
    """PPML. Arrays go by cell; `y` and `weights` are zero in the cells that do not enter."""

    layout: Layout
    regressors: Regressors
    y: Floats  # times the weights
    weights: Floats
    offset: Floats | None
    shortcuts: Shortcuts
    blind: Coefficients  # a random mix of all that the used cells cannot identify
    blind_error: float
    max_iter: int
    poisson: ClassVar[bool] = True

    @classmethod
    def prepare(
        cls,
        layout: Layout,
        names: list[str],
        x: Floats,
        y: Floats,
        weights: Floats,
        offset: Floats | None,
        *,
        drop_singletons: bool,
        max_iter: int,
    ) -> tuple[Self | None, dict[str, Mask]]:
        """The regression on the informative cells (None if there are none), and the other cells by reason."""
        y *= weights
        screening = Screening(layout, y, weights, poisson=cls.poisson, drop_singletons=drop_singletons)
        if (screened := screening.run(names, x)) is None:
            return None, screening.dropped
        regressors, blind, error = screened
        shortcuts = Shortcuts(Twins.find(layout, y), screening.switchers)
        return cls(layout, regressors, y, weights, offset, shortcuts, blind, error, max_iter), screening.dropped

    def solve(self, start: Floats | None, tolerance: float, report: Report | None = None) -> Solution:
        likelihood = Likelihood(self.layout, self.regressors.x, self.y, self.weights, self.offset)
        start = likelihood.start() if start is None else start
        best = likelihood.maximise(start, self.shortcuts, tolerance, self.max_iter, report=report)
        if not best.error <= max(tolerance, TOLERANCE):
            remedy = "Raise max_iter." if best.steps == self.max_iter else "Look for extreme values in the regressors."
            raise ConvergenceError(
                f"PPML has not converged after {counted(best.steps, 'step')}: the largest score is still "
                f"{best.error:.1e} of the flows that enter it, against a tolerance of {tolerance:.0e}. {remedy}"
            )
        return Solution(best.point.coef, best.point.groups, best.point.mu, best.diagonal)

    def residuals(self, solution: Solution) -> Floats:
        return self.y - solution.mu

    def estimate(self, report: Report | None = None) -> Estimate:
        """The solution, checked on the slopes' own first-order conditions once the effects are partialled out."""
        start = None
        for tolerance in (TOLERANCE, 1e-13):
            solution = self.solve(start, tolerance, report)
            estimate = self.partial_out(solution, report)
            score = self.layout.moments(estimate.residuals, estimate.partialled)[self.layout.levels :]
            left = np.sqrt(abs(score @ solve_scaled(estimate.information, score)) / solution.mu.sum())
            if left <= SLOPE_TOLERANCE:
                return estimate
            start = solution.coef
        raise ConvergenceError(
            f"The slopes have not converged: one more step would move the fitted values by {left:.1e}. "
            "Some regressors are nearly collinear; drop one of them."
        )

    def partial_out(self, solution: Solution, report: Report | None = None) -> Estimate:
        x = self.regressors.x
        hessian, partialled = (
            Hessian(self.layout, x, solution.mu, self.shortcuts, near=solution.diagonal),
            np.empty_like(x),
        )
        threads.each(lambda k: np.copyto(partialled[k], x[k]), range(len(x)), self.layout.size)
        effects, spreads = hessian.of_effects(), np.sqrt(np.diag(hessian.gram) / hessian.total)
        for k, row in enumerate(partialled):
            if report:
                report(detail=f"standard errors, {k + 1} of {len(partialled)}")
            effects.project(row, PARTIAL_TOLERANCE, (hessian.cross[k], spreads[k]) if self.layout.levels else None)
        return Estimate(solution, partialled, self.residuals(solution), gram(self.layout, partialled, solution.mu))

    def redraw(self, factors: Floats, start: Floats, *, has_zeros: bool) -> Floats:
        """The coefficients when each cell's weight is multiplied. Zeros may separate cells, or lose a regressor."""
        drawn = self.reweighted(factors)
        if has_zeros:
            if not (drawn.y if self.poisson else drawn.weights).any():
                raise InputError("The draw has no positive flow.")
            drawn = drawn._on_weighted_groups()
            screening = Screening(drawn.layout, drawn.y, drawn.weights, poisson=self.poisson, drop_singletons=False)
            null = screening.of_draw(drawn.regressors.x, drawn.shortcuts)
            if null.slopes(self.layout).any():
                lost = self.regressors.moved_by(null.coef[self.layout.levels :])
                raise InputError(f"The draw does not identify {listing(lost)}.")
        return drawn.solve(start, DRAW_TOLERANCE).coef

    def reweighted(self, factors: Floats) -> Self:
        return replace(self, y=self.y * factors, weights=self.weights * factors)

    def _on_weighted_groups(self) -> Self:
        """Without the groups that have no weight, which in a draw of pairs are over a third."""
        layout, cells = self.layout.subset(self.layout.group_sums(self.weights) > 0)
        x, y, weights = self.regressors.x.take(cells, axis=1), self.y.take(cells), self.weights.take(cells)
        return replace(
            self,
            layout=layout,
            regressors=replace(self.regressors, x=x),
            y=y,
            weights=weights,
            offset=None if self.offset is None else self.offset.take(cells),
            shortcuts=Shortcuts(Twins.find(layout, y), Switchers.find(layout, x, weights)),
        )

    def best_effects(self, coef: Floats) -> tuple[Floats, Floats]:
        """The coefficients and the concentrated effect that fit best with the slopes of `coef`."""
        levels, slopes = np.split(coef, [self.layout.levels])
        offset = np.einsum("k,ki->i", slopes, self.regressors.x) + (0 if self.offset is None else self.offset)
        regressors = replace(self.regressors, x=self.layout.no_regressors)
        solution = replace(self, regressors=regressors, offset=offset, max_iter=100).solve(levels, TOLERANCE)
        return np.concatenate([solution.coef, slopes]), solution.groups

    def log_fitted(self, coef: Floats, groups: Floats) -> Floats:
        index = self.layout.index(coef, self.regressors.x, groups)
        return index if self.offset is None else np.add(index, self.offset, out=index)


class LogLinear(Regression):
    """Weighted least squares; `y` is the log of the outcome."""

    poisson = False

    def _target(self) -> Floats:
        y = np.divide(self.y, self.weights, out=np.zeros(self.layout.size), where=self.weights > 0)
        return y if self.offset is None else y - self.offset

    def solve(self, start: Floats | None, tolerance: float, report: Report | None = None) -> Solution:
        hessian = Hessian(self.layout, self.regressors.x, self.weights)
        coef, groups, _ = hessian.project(self._target(), tolerance)
        return Solution(coef, groups, self.weights)

    def residuals(self, solution: Solution) -> Floats:
        return self.y - self.weights * self.log_fitted(solution.coef, solution.groups)


def solve_scaled(information: Floats, right: Floats) -> Floats:
    """W⁻¹·right, with W scaled to a unit diagonal first."""
    root = 1 / np.sqrt(np.maximum(np.diag(information), 1e-300))
    try:
        return (root * np.linalg.solve(information * np.outer(root, root), (root * right.T).T).T).T
    except np.linalg.LinAlgError:
        raise ConvergenceError("The regressors are collinear on the rows that carry weight. Drop one.") from None
