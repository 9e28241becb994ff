"""One regression on its layout: which cells enter, its estimate, and its estimate under other weights."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from estim.arrays import Floats, Ints, Mask
from estim.errors import ConvergenceError, InputError, counted, listing
from estim.estimators.gravity import separation
from estim.estimators.gravity.hessian import Hessian, gram
from estim.estimators.gravity.layout import Layout
from estim.estimators.gravity.newton import Likelihood
from estim.estimators.gravity.regressors import Coefficients, Regressors
from estim.estimators.gravity.shortcuts import NONE, Shortcuts, Switchers, Twins

TOLERANCE = 1e-10  # of each score, as a share of the flows that enter it
DRAW_TOLERANCE = 1e-7
SLOPE_TOLERANCE = 1e-7  # of the log fitted values that one more Newton step in the slopes would move

Report = Callable[..., None]


class Solution(NamedTuple):
    coef: Floats
    groups: Floats
    mu: Floats  # the working weights: the user's, times the fitted values in PPML


class Estimate(NamedTuple):
    solution: Solution
    partialled: Floats  # x̃: the regressors less their weighted projection on the effects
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
    max_iter: int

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
        used, dropped = weights > 0, dict[str, Mask]()
        y *= weights

        def drop(cells: Mask | None, reason: str) -> bool:
            if cells is None:
                return False
            dropped[reason] = dropped[reason] | cells if reason in dropped else cells
            used[cells], y[cells], weights[cells] = False, 0, 0
            return True

        def prune() -> bool:
            drop(cls._in_zero_groups(layout, y, used), "separated")
            while drop_singletons and drop(separation.in_singletons(layout, used), "singleton"):
                drop(cls._in_zero_groups(layout, y, used), "separated")
            return bool(cls._anchors(y, used).any())

        if not prune():
            drop(used.copy(), "separated")
            return None, dropped
        regressors = Regressors.of(layout, names, x, used.astype(float))
        if not layout.absorbed:  # uncentred regressors can be badly conditioned without being collinear
            regressors = regressors.without_collinear(np.ones(len(regressors.x), dtype=bool), used.astype(float))
        shortcuts, anchors = Shortcuts(switchers=Switchers.find(layout, regressors.x, weights)), cls._anchors(y, used)
        null = separation.null_direction(layout, regressors.x, anchors, shortcuts=shortcuts)
        if null.slopes(layout).any():
            regressors, shortcuts = regressors.without_collinear(null.slopes(layout), used.astype(float)), NONE
            null = separation.null_direction(layout, regressors.x, anchors)
        candidates = null.moves(used & ~anchors)
        if (cells := separation.separated(layout, regressors.x, anchors, used, candidates)).any():
            drop(cells, "separated")
            if not prune():
                return None, dropped
            suspects, shortcuts = separation.null_direction(layout, regressors.x, used).slopes(layout), NONE
            regressors = regressors.without_collinear(suspects, used * 1.0, " once separated rows are dropped")
        if candidates.any() or null.slopes(layout).any():  # now only the effects' own redundancy is wanted
            null = separation.null_direction(layout, layout.no_regressors, used)
        slopes, levels, groups = regressors.split(regressors.blind)
        blind = Coefficients(slopes, levels + null.coef[: layout.levels], groups + null.groups)
        shortcuts = shortcuts._replace(twins=Twins.find(layout, y))
        return cls(layout, regressors, y, weights, offset, shortcuts, blind, max_iter), dropped

    _in_zero_groups = staticmethod(separation.in_zero_groups)

    @staticmethod
    def _anchors(y: Floats, used: Mask) -> Mask:
        """The cells whose fitted value cannot run off to zero."""
        return y > 0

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
        return Solution(best.point.coef, best.point.groups, best.point.mu)

    def residuals(self, solution: Solution) -> Floats:
        """Weighted, so that a cell's score is x̃ times its residual."""
        return self.y - solution.mu

    def estimate(self, report: Report | None = None, start: Floats | None = None) -> Estimate:
        """The solution, checked on the slopes' own first-order conditions once the effects are partialled out."""
        for tolerance in (TOLERANCE, 1e-13):
            solution = self.solve(start, tolerance, report)
            estimate = self.partial_out(solution, report)
            score = np.einsum("ki,i->k", estimate.partialled, self.residuals(solution))
            left = np.sqrt(abs(score @ solve_scaled(estimate.information, score)) / solution.mu.sum())
            if left <= SLOPE_TOLERANCE:
                return estimate
            start = solution.coef
        raise ConvergenceError(
            f"The slopes have not converged: one more step would move the fitted values by {left:.1e}. "
            "Some regressors are nearly collinear; drop one of them."
        )

    def partial_out(self, solution: Solution, report: Report | None = None) -> Estimate:
        hessian, partialled = (
            Hessian(self.layout, self.regressors.x, solution.mu, self.shortcuts),
            self.regressors.x.copy(),
        )
        effects, spreads = hessian.of_effects(), np.sqrt(np.diag(hessian.gram) / hessian.total)
        for k, row in enumerate(partialled):
            if report:
                report(detail=f"standard errors, {k + 1} of {len(partialled)}")
            effects.project(row, 1e-6, (hessian.cross[k], spreads[k]) if self.layout.levels else None)
        return Estimate(solution, partialled, gram(self.layout, partialled, solution.mu))

    def redraw(self, factors: Floats, start: Floats, *, has_zeros: bool) -> tuple[Self, Floats]:
        """This regression with each cell's weight multiplied, and its coefficients."""
        drawn = replace(self, y=self.y * factors, weights=self.weights * factors)
        if not has_zeros:
            return drawn, drawn.solve(start, DRAW_TOLERANCE).coef
        if not self._anchors(drawn.y, drawn.weights > 0).any():
            raise InputError("The draw has no positive flow.")
        fewer, cells = drawn._on_weighted_groups()
        fewer._drop_separated()
        drawn.weights[cells] = fewer.weights
        return drawn, fewer.solve(start, DRAW_TOLERANCE).coef

    def _on_weighted_groups(self) -> tuple[Self, Ints]:
        """Without the groups that have no weight, which in a draw of pairs are over a third."""
        layout, cells = self.layout.subset(self.layout.group_sums(self.weights) > 0)
        x, y, weights = self.regressors.x.take(cells, axis=1), self.y.take(cells), self.weights.take(cells)
        fewer = replace(
            self,
            layout=layout,
            regressors=replace(self.regressors, x=x),
            y=y,
            weights=weights,
            offset=None if self.offset is None else self.offset.take(cells),
            shortcuts=Shortcuts(Twins.find(layout, y), Switchers.find(layout, x, weights)),
        )
        return fewer, cells

    def _drop_separated(self) -> None:
        """Zero weights may have separated more cells, whose weights this clears, or have lost a regressor."""
        layout, x, weights = self.layout, self.regressors.x, self.weights
        if (cells := self._in_zero_groups(layout, self.y, weights > 0)) is not None:
            weights[cells] = 0
        used = weights > 0
        null = separation.null_direction(layout, x, anchors := self._anchors(self.y, used), shortcuts=self.shortcuts)
        if (candidates := null.moves(used & ~anchors)).any():
            weights[separation.separated(layout, x, anchors, used, candidates)] = 0
            null = separation.null_direction(layout, x, weights > 0)
        if null.slopes(layout).any():
            raise InputError(
                f"The draw does not identify {listing(self.regressors.moved_by(null.coef[layout.levels :]))}."
            )

    def group_effects(self, coef: Floats) -> Floats:
        """The concentrated effect that goes with any `coef`; NaN for a group without weight."""
        likelihood = Likelihood(self.layout, self.regressors.x, self.y, self.weights, self.offset)
        return np.where(likelihood.totals > 0, likelihood.at(coef).groups, np.nan)

    def with_best_effects(self, coef: Floats) -> Floats:
        """The slopes of `coef`, and the effects that fit best beside them."""
        levels, slopes = np.split(coef, [self.layout.levels])
        offset = np.einsum("k,ki->i", slopes, self.regressors.x) + (0 if self.offset is None else self.offset)
        held = replace(self, regressors=replace(self.regressors, x=self.layout.no_regressors), offset=offset)
        return np.concatenate([held.solve(levels, TOLERANCE).coef, slopes])

    def log_fitted(self, coef: Floats, groups: Floats) -> Floats:
        index = self.layout.index(coef, self.regressors.x, groups)
        return index if self.offset is None else np.add(index, self.offset, out=index)


class LogLinear(Regression):
    """Weighted least squares; `y` is the log of the outcome."""

    _in_zero_groups = staticmethod(lambda layout, y, used: None)

    @staticmethod
    def _anchors(y: Floats, used: Mask) -> Mask:
        return used

    def _target(self) -> Floats:
        y = np.divide(self.y, self.weights, out=np.zeros(self.layout.size), where=self.weights > 0)
        return y if self.offset is None else y - self.offset

    def solve(self, start: Floats | None, tolerance: float, report: Report | None = None) -> Solution:
        hessian = Hessian(self.layout, self.regressors.x, self.weights)
        coef, groups, _ = hessian.project(self._target(), tolerance)
        return Solution(coef, groups, self.weights)

    def residuals(self, solution: Solution) -> Floats:
        return self.y - self.weights * self.log_fitted(solution.coef, solution.groups)

    def group_effects(self, coef: Floats) -> Floats:
        hessian = Hessian(self.layout, self.regressors.x, self.weights)
        return np.where(hessian.inverse > 0, hessian.add_centred(-coef, self._target())[0], np.nan)


def solve_scaled(information: Floats, right: Floats) -> Floats:
    """W⁻¹·right, with W scaled to a unit diagonal first."""
    root = 1 / np.sqrt(np.maximum(np.diag(information), 1e-300))
    try:
        return (root * np.linalg.solve(information * np.outer(root, root), (root * right.T).T).T).T
    except np.linalg.LinAlgError:
        raise ConvergenceError("The regressors are collinear on the rows that carry weight. Drop one.") from None
