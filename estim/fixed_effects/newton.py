"""Maximise the Poisson likelihood by Newton steps in the slopes and the fixed effects together."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from estim.arrays import Floats
from estim.fixed_effects import kernels
from estim.fixed_effects.hessian import GroupWeights, Hessian
from estim.fixed_effects.layout import Layout
from estim.fixed_effects.preconditioner import Diagonal
from estim.fixed_effects.sparsity import DENSE, Sparsity

LOOSEST = 0.02  # the share of the score that a step's linear system may leave unsolved
NEAR = 0.05  # after a step from a score below this, the fitted values have hardly moved


class Iterate(NamedTuple):
    """The coefficients at one Newton step, with the fitted values, score and likelihood there."""

    coef: Floats
    groups: Floats  # the concentrated effect
    mu: Floats  # fitted values times weights
    score: Floats
    likelihood: float
    overshot: bool


class Maximum(NamedTuple):
    """Where Newton's method stopped, and how closely the first-order conditions hold."""

    point: Iterate
    steps: int
    error: float  # the largest score, as a share of the outcomes that enter it
    diagonal: Diagonal


class Likelihood:
    """ℓ = Σ w (y ln μ − μ), with ln μ = offset + A·coef + the concentrated effect. `y` comes weighted.

    Given coef, the concentrated effect has a closed form: it scales each group's μ to add up to its y.
    """

    def __init__(
        self,
        layout: Layout,
        x: Floats,
        y: Floats,
        weights: Floats,
        offset: Floats | None = None,
        sparsity: Sparsity = DENSE,
    ) -> None:
        self.layout, self.x, self.y, self.weights, self.sparsity = layout, x, y, weights, sparsity
        self.offset = np.empty(0) if offset is None else offset
        self._chunks = sparsity.chunks(layout, x)
        self.totals = layout.group_sums(y)
        self._total = float(self.totals.sum())
        self.group_weights = GroupWeights.of(layout, self.totals) if layout.absorbed else None
        self.smallest = float(self.totals[self.totals > 0].min() / layout.group_sizes.max())

    def at(self, coef: Floats, before: Floats | None = None, out: Floats | None = None) -> Iterate:
        """The fitted values, score and likelihood at `coef`, with the concentrated effect solved for."""
        layout = self.layout
        mu, groups = layout.empty() if out is None else out, np.zeros(layout.groups)
        totals, before = self.totals if layout.absorbed else self.totals[:0], self.y if before is None else before

        def evaluate(offset: Floats) -> Floats:
            arguments = coef, offset, self.weights, self.y, totals, before, self.smallest, mu, groups
            return layout.run(kernels.poisson, *arguments, shape=(len(coef) + 3,), chunks=self._chunks, room=1)

        sums = evaluate(self.offset)
        if sums[-1] and layout.absorbed:  # with each group's largest index taken out, exp cannot overflow
            top = self._largest_index(coef)
            sums = evaluate((self.offset if len(self.offset) else 0) - np.repeat(top, layout.group_sizes))
            groups -= top
        return Iterate(coef, groups, mu, sums[:-3], sums[-3], sums[-2] > 0)

    def _largest_index(self, coef: Floats) -> Floats:
        index = self.layout.index(coef, self.x) + (self.offset if len(self.offset) else 0)
        firsts = np.cumsum(self.layout.group_sizes) - self.layout.group_sizes
        largest = np.maximum.reduceat(np.where(self.weights > 0, index, -np.inf), firsts)
        return np.where(self.totals > 0, largest, 0)

    @cached_property
    def level_totals(self) -> Floats:
        """Σy in each level of the effects that are not concentrated out."""
        return self.layout.moments(self.y)[: self.layout.intercepts]

    def hessian(self, mu: Floats, near: Diagonal | None = None) -> Hessian:
        """The curvature at fitted values that add up to the outcomes in each concentrated group."""
        return Hessian(self.layout, self.x, mu, self.sparsity, near=near, groups=self.group_weights)

    def maximize(
        self,
        point: Iterate,
        tolerance: float,
        max_iter: int,
        *,
        scale: Floats | None = None,
        report: Callable[..., None] | None = None,
    ) -> Maximum:
        """Step until each score is within `tolerance` of its `scale`. The caller judges the `error` that is left."""
        spare = self.layout.empty()
        hessian, error = self.hessian(point.mu), np.inf
        for steps in range(max_iter + 1):
            # The last step's scale serves to see convergence, since near it the fitted values hardly move.
            if steps and not self._error(point, hessian, scale) <= tolerance:
                near = hessian.diagonal if error < NEAR and scale is None else None
                hessian = self.hessian(point.mu, near)
            error = self._error(point, hessian, scale)
            if report:
                report(detail=f"step {steps}, score {error:.1e}")
            if error <= tolerance or steps == max_iter:
                break
            target = min(LOOSEST, error) * min(error, 1.0)
            if target < 10 * tolerance:  # a little more work now may spare a whole step
                target = 0.3 * tolerance
            better = self._search(point, hessian.solve(point.score, target, scale).solution, spare)
            if better is None:
                break
            point, spare = better, point.mu
        return Maximum(point, steps, error, hessian.diagonal)

    @staticmethod
    def _error(point: Iterate, hessian: Hessian, scale: Floats | None) -> float:
        with np.errstate(over="ignore"):
            return float(np.abs(point.score / (hessian.scale if scale is None else scale)).max(initial=0))

    def _search(self, point: Iterate, step: Floats, spare: Floats) -> Iterate | None:
        """Halve the step until the likelihood does not fall, and no small fitted value overshoots unnoticed by it."""
        if not np.isfinite(step).all():
            return None
        rounding = 1e-12 * (abs(point.likelihood) + self._total)
        for _ in range(100):
            trial = self.at(point.coef + step, point.mu, spare)
            if not trial.overshot and trial.likelihood >= point.likelihood - rounding:
                return trial
            step = step / 2
        return None
