"""What Poisson and least squares share: which cells enter, the estimate, and the estimate under other weights."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from estim.arrays import Floats, Ints, Mask
from estim.errors import ConvergenceError, InputError, listing
from estim.fixed_effects import partialling, threads
from estim.fixed_effects.hessian import MANY, GroupWeights, Hessian, cross_products
from estim.fixed_effects.layout import Layout
from estim.fixed_effects.partialling import ImpliedNetRegressors, NetRegressors
from estim.fixed_effects.preconditioner import CoupledLevels, Diagonal
from estim.fixed_effects.regressors import Coefficients, Regressors
from estim.fixed_effects.screening import Screening
from estim.fixed_effects.sparsity import Sparsity
from estim.fixed_effects.strips import aligned

TOLERANCE = 1e-10  # of each score, as a share of the outcomes that enter it
DRAW_TOLERANCE = 1e-7
SLOPE_TOLERANCE = 1e-7  # of the log fitted values that one more Newton step in the slopes would move
LARGE = 2**29  # bytes of regressors, beyond which they are partialled out in place

Progress = Callable[..., None]


class Columns(NamedTuple):
    """The data of a regression by cell, which it overwrites."""

    x: Floats  # a row for each regressor
    y: Floats  # times the weights
    weights: Floats
    offset: Floats | None
    counts: Floats | None = None  # of each cell's rows, if singletons are to be dropped; it may be `weights` itself


class Solution(NamedTuple):
    """Where the first-order conditions hold."""

    coef: Floats  # the levels of the other effects, then the slopes
    groups: Floats  # the concentrated effect
    mu: Floats  # the working weights: the user's, times the fitted values in PPML
    diagonal: Diagonal | None = None
    group_weights: GroupWeights | None = None
    moments: Floats | None = None  # A′·residual


class Estimate(NamedTuple):
    """A solution, with all that its covariance needs."""

    coef: Floats
    groups: Floats
    mu: Floats
    net: NetRegressors
    residuals: Floats  # weighted, so that a cell's score is x̃ times its residual
    information: Floats  # W = Σ μ x̃ x̃′
    total: float  # Σ μ
    score: Floats  # Σ x̃·residual

    @property
    def partialled(self) -> Floats:
        """x̃: the regressors less their weighted projection on the effects."""
        return self.net.values


@dataclass(frozen=True)
class Regression(ABC):
    """An outcome on regressors and fixed effects. Arrays go by cell; `y` and `weights` are zero in unused cells."""

    layout: Layout
    regressors: Regressors
    y: Floats  # times the weights
    weights: Floats
    offset: Floats | None
    sparsity: Sparsity
    unidentified: Coefficients  # a random mix of all that the used cells cannot identify
    unidentified_error: float
    max_iter: int
    is_poisson: ClassVar[bool]  # zeros can then be separated

    @classmethod
    def prepare(
        cls, layout: Layout, names: list[str], columns: Columns, *, max_iter: int
    ) -> tuple[Self | None, dict[str, Mask]]:
        """The regression on the informative cells (None if there are none), and the other cells by reason."""
        x, y, weights, offset, counts = columns
        screening = Screening(layout, y, weights, counts, poisson=cls.is_poisson)
        with _blas_for(x):
            screened = screening.run(names, x)
        if screened is None:
            return None, screening.dropped
        regressors, unidentified, error = screened
        sparsity = Sparsity(CoupledLevels.find(layout, y), screening.varying)
        return cls(layout, regressors, y, weights, offset, sparsity, unidentified, error, max_iter), screening.dropped

    @abstractmethod
    def solve(self, start: Floats | None, tolerance: float, report: Progress | None = None) -> Solution:
        """The coefficients at which each score is within `tolerance`, from `start` if the method iterates."""

    @abstractmethod
    def residuals(self, solution: Solution) -> Floats:
        """The weighted residual of each cell."""

    def estimate(self, report: Progress | None = None) -> Estimate:
        """The solution, checked on the slopes' own first-order conditions once the effects are partialled out."""
        start = None
        for tolerance in (TOLERANCE, 1e-13):
            with _blas_for(self.regressors.x):
                solution = self.solve(start, tolerance, report)
                estimate = self.partial_out(solution, report)
            score = estimate.score
            left = np.sqrt(abs(score @ solve_scaled(estimate.information, score)) / estimate.total)
            if left <= SLOPE_TOLERANCE:
                return estimate
            start = estimate.coef
        raise ConvergenceError(
            f"The slopes have not converged: one more step would move the fitted values by {left:.1e}. "
            "Some regressors are nearly collinear; drop one of them."
        )

    def partial_out(self, solution: Solution, report: Progress | None = None) -> Estimate:
        """The estimate, with the regressors net of the fixed effects: the inputs of the sandwich.

        Large regressors are overwritten with those, which halves the memory and leaves the same model.
        """
        layout, x, coef, groups = self.layout, self.regressors.x, solution.coef.copy(), solution.groups.copy()
        hessian = Hessian(layout, x, solution.mu, self.sparsity, near=solution.diagonal, groups=solution.group_weights)
        residuals = self.residuals(solution)
        in_place = x.nbytes > LARGE and self.sparsity.varying is None

        def report_on(k: int) -> None:
            if report:
                report(detail=f"standard errors, {k + 1} of {len(x)}")

        net: NetRegressors | None = None if in_place else ImpliedNetRegressors.find(hessian, report_on)
        if isinstance(net, ImpliedNetRegressors):
            moments = layout.moments(residuals, x) if solution.moments is None else solution.moments
            information, score = net.information, net.score(moments)
        else:
            net = NetRegressors(layout, x if in_place else aligned(*x.shape, zeros=False))
            removed = partialling.project(hessian, net.values, report_on)
            for k, projection in enumerate(removed if in_place else ()):
                self.regressors.rebase(k, projection, coef, groups)
            information = cross_products(layout, net.values, solution.mu)
            score = net.group_scores(residuals).sum(axis=1)
        return Estimate(coef, groups, solution.mu, net, residuals, information, hessian.total, score)

    def redraw(self, factors: Floats, start: Floats, *, has_zeros: bool) -> Floats:
        """The coefficients when each cell's weight is multiplied. Zeros may separate cells, or lose a regressor."""
        if not has_zeros:
            drawn = self.reweighted(factors)
        else:
            if not self.layout.group_sums(self.y if self.is_poisson else self.weights, factors).any():
                raise InputError("The draw has no positive flow.")
            drawn = self._on_weighted_groups(factors)
            screening = Screening(drawn.layout, drawn.y, drawn.weights, None, poisson=self.is_poisson)
            if (lost := screening.of_draw(drawn.regressors.x, drawn.sparsity)) is not None:
                raise InputError(f"The draw does not identify {listing(self.regressors.moved_by(lost))}.")
        return drawn.solve(start, DRAW_TOLERANCE).coef

    def reweighted(self, factors: Floats) -> Self:
        """This regression with each cell's weight multiplied by `factors`."""
        return replace(self, y=self.y * factors, weights=self.weights * factors)

    def _on_weighted_groups(self, factors: Floats) -> Self:
        """Reweighted, and without the groups that have no weight, which in a bootstrap of groups are over a third."""
        groups: Ints = np.flatnonzero(self.layout.group_sums(self.weights, factors) > 0)
        varying = self.sparsity.varying
        groups = groups if varying is None else varying.side_by_side(groups)
        layout, take = self.layout.subset(groups)
        x, y, weights, factors = take(self.regressors.x), take(self.y), take(self.weights), take(factors)
        y *= factors
        weights *= factors
        return replace(
            self,
            layout=layout,
            regressors=replace(self.regressors, x=x),
            y=y,
            weights=weights,
            offset=None if self.offset is None else take(self.offset),
            sparsity=Sparsity(CoupledLevels.find(layout, y), varying and varying.on_subset(layout, x, groups)),
        )

    def best_effects(self, coef: Floats) -> tuple[Floats, Floats]:
        """The coefficients and the concentrated effect that fit best with the slopes of `coef`."""
        levels, slopes = np.split(coef, [self.layout.levels])
        offset = np.einsum("k,ki->i", slopes, self.regressors.x) + (0 if self.offset is None else self.offset)
        regressors = replace(self.regressors, x=self.layout.no_regressors)
        sparsity = self.sparsity._replace(varying=None)
        effects_alone = replace(self, regressors=regressors, offset=offset, sparsity=sparsity, max_iter=100)
        solution = effects_alone.solve(levels, TOLERANCE)
        return np.concatenate([solution.coef, slopes]), solution.groups

    def index(self, coef: Floats, groups: Floats) -> Floats:
        """The linear predictor in each cell, offset included."""
        index = self.layout.index(coef, self.regressors.x, groups)
        return index if self.offset is None else np.add(index, self.offset, out=index)


def _blas_for(x: Floats) -> AbstractContextManager[None]:
    """With few regressors BLAS starts no threads."""
    return threads.ONE_BLAS_THREAD if len(x) >= MANY else nullcontext()


def solve_scaled(information: Floats, right: Floats) -> Floats:
    """W⁻¹·right, with W scaled to a unit diagonal first."""
    root = 1 / np.sqrt(np.maximum(np.diag(information), 1e-300))
    try:
        return (root * np.linalg.solve(information * np.outer(root, root), (root * right.T).T).T).T
    except np.linalg.LinAlgError:
        raise ConvergenceError("The regressors are collinear on the rows that carry weight. Drop one.") from None
