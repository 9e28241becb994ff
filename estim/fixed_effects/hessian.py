"""Weighted least squares on regressors and fixed effects, by conjugate gradients on the normal equations."""

from typing import NamedTuple, Self

import numpy as np

from estim.arrays import Floats
from estim.errors import ConvergenceError
from estim.fixed_effects import conjugate_gradients as cg
from estim.fixed_effects import kernels, products, teamwork, threads
from estim.fixed_effects.layout import MOST_CHUNKS, Layout
from estim.fixed_effects.preconditioner import FLOOR, Diagonal
from estim.fixed_effects.sparsity import DENSE, Sparsity
from estim.fixed_effects.strips import aligned, padded

IN_CACHE = 512  # cells of each of many regressors
FAR_BELOW = 0.01  # a residual this far below its variable is known less well, and takes another round
MANY = 16  # regressors, from which BLAS is faster at their cross products than our kernel


class Projection(NamedTuple):
    """u = A·coef + groups + residual."""

    coef: Floats
    groups: Floats
    spread: float  # the weighted root mean square of the residual


class Step(NamedTuple):
    """H·solution + residual = right."""

    solution: Floats
    residual: Floats
    solved: bool


class GroupWeights(NamedTuple):
    """The sum of all weights, and one over that of each concentrated group; or zero, which leaves its mean in."""

    total: float
    inverse: Floats

    @classmethod
    def of(cls, layout: Layout, sums: Floats) -> Self:
        """From the weight of each group."""
        inverse = np.divide(1, sums, out=np.zeros(len(sums)), where=(sums > 1e-300) & layout.absorbed)
        return cls(float(sums.sum()), inverse)


class Hessian:
    """H = Ã′WÃ, where Ã is the dummies and the regressors `x`, less their weighted means in each concentrated group.

    With the fitted values as weights, this is the curvature of the concentrated Poisson likelihood.
    `even` is for weights of zero and one: solutions then have the least sum of squares that the data allow.
    `near` is the `diagonal` under nearly the same weights, which serves as well, since it only guides the iterations.
    `groups` are its `GroupWeights`, if they are known.
    """

    def __init__(
        self,
        layout: Layout,
        x: Floats,
        weights: Floats,
        sparsity: Sparsity = DENSE,
        *,
        even: bool = False,
        near: Diagonal | None = None,
        groups: GroupWeights | None = None,
    ) -> None:
        self.layout, self.x, self.weights = layout, x, weights
        self._chunks = sparsity.chunks(layout, x)
        self.total, self.inverse = groups or GroupWeights.of(layout, layout.group_sums(weights))
        self.diagonal = near or Diagonal.of(layout, weights, self.inverse, sparsity.coupled, even=even)
        size, count = layout.levels, len(x)
        slopes, sums = slice(size, size + count), _slope_sums(layout, self._chunks, weights, self.inverse)
        self.cross, self.gram, (sizes, squares) = sums[:count, :size], sums[:count, slopes], sums[count:]
        # Under even weights a regressor that is mere rounding on the weighted cells must not count as a column.
        sums[count:, slopes] = np.maximum(sums[count:, slopes], 1.0 if even else 1e-200)
        sizes[:size], squares[:size] = self.diagonal.scale, self.diagonal.squares
        self.scale = sizes[: size + count]  # of each equation
        self.squares = squares[slopes]  # Σw x², with the group means left in
        inverse_gram = _inverse(self.gram, self.squares)
        self._system = cg.System(weights, self.inverse, sums[:count], squares, self.diagonal, inverse_gram)

    def of_effects(self) -> "Hessian":
        """The block of the fixed effects alone."""
        groups = GroupWeights(self.total, self.inverse)
        return Hessian(self.layout, self.x[:0], self.weights, near=self.diagonal, groups=groups)

    def times(self, coef: Floats) -> Floats:
        """The Hessian times a vector of coefficients."""
        size = self.layout.levels
        on_levels = self.layout.run(
            products.product, self.layout.shape, self.weights, self.inverse, coef, shape=(size,), room=1
        )
        on_levels += np.einsum("kl,k->l", self.cross, coef[size:])
        return np.concatenate([on_levels, np.einsum("kl,l->k", self._system.slope_rows[:, : len(coef)], coef)])

    def solve(self, right: Floats, tolerance: float, scale: Floats | None = None) -> Step:
        """H⁻¹·right, its residual, and whether every equation was met within `tolerance` times its `scale`."""
        layout, size = self.layout, len(right)
        state = aligned(len(cg.VECTORS), padded(size))
        state[cg.RESIDUAL, :size], state[cg.SCALE, :size] = right, self.scale if scale is None else scale
        if len(layout.chunks) > 1:
            remaining = teamwork.solve(layout, self._system, state, float(tolerance))
        else:
            problem = layout.cells, layout.chunks[0], layout.shape, self._system, state, float(tolerance)
            remaining = cg.iterate(*problem, layout.room())
        solution = state[cg.SOLUTION, :size]
        return Step(solution, state[cg.RESIDUAL, :size], bool(remaining == cg.SOLVED and np.isfinite(solution).all()))

    def add_centered(self, coef: Floats, source: Floats | None, out: Floats) -> tuple[Floats, float]:
        """Write source + A·coef to `out`, centred. Returns the means taken out and the root mean square left."""
        means = np.empty(self.layout.groups)
        arguments = coef, self.weights, self.inverse, out[:0] if source is None else source, out, means
        squares = self.layout.run(kernels.add_centered, *arguments, shape=(1,), chunks=self._chunks)
        return means, float(np.sqrt(squares[0] / self.total))

    def project(
        self, u: Floats, tolerance: float, known: tuple[Floats, float] | None = None, out: Floats | None = None
    ) -> Projection:
        """Regress u on A and the groups, and leave the residual in `out`, or else in u.

        `known` is Ã′Wu and the spread of u.
        """
        coef: Floats = np.zeros(len(self.scale))
        groups: Floats = np.zeros(self.layout.groups)
        source, u = u, u if out is None else out
        if known is None or known[1] == 0:
            groups, spread = self.add_centered(coef, source, u)
            source, known = u, (self._moments(u), spread)
        right, spread = known
        for _ in range(4):
            if not len(coef) or spread == 0:
                return Projection(coef, groups, spread)
            step, _, solved = self.solve(right, tolerance * spread)
            means, left = self.add_centered(-step, source, u)
            source, coef, groups = u, coef + step, groups + means
            if solved and (left > FAR_BELOW * spread or left < 1e-13 * known[1] or tolerance < 1e-11):
                return Projection(coef, groups, left)
            right, spread = self._moments(u), left
        if solved:
            return Projection(coef, groups, left)
        raise ConvergenceError(
            "The fixed effects could not be partialled out: their groups are linked by too few rows. "
            "Use fewer or coarser effects."
        )

    def _moments(self, u: Floats) -> Floats:
        """A′Wu."""
        shape = (len(self.scale),)
        return self.layout.run(kernels.moments, u, self.weights, shape=shape, chunks=self._chunks, room=1)


def slope_rows(layout: Layout, chunks: list[kernels.Batches], weights: Floats, inverse: Floats) -> Floats:
    """[X̃′WD, X̃′WX̃] for the regressors in `chunks`, less their group means unless `inverse` is zero."""
    sums = _slope_sums(layout, chunks, weights, inverse)[:-2]
    return sums[:, : layout.levels + len(sums)]


def _slope_sums(layout: Layout, chunks: list[kernels.Batches], weights: Floats, inverse: Floats) -> Floats:
    """The sums of `kernels.slope_curvature`, in rows that are padded to a whole number of wide strips."""
    count = chunks[0].places.shape[1]
    shape = (count + 2, padded(layout.levels + count))
    if not count:
        return aligned(*shape)
    return layout.run(kernels.slope_curvature, weights, inverse, shape=shape, chunks=chunks, room=count + 1)


def cross_products(layout: Layout, x: Floats, weights: Floats) -> Floats:
    """X′WX, without a weighted copy of X."""
    if len(x) < MANY:
        return slope_rows(layout.without_effects(), layout.chunks_with(x), weights, np.zeros(layout.groups))

    def of_slice(part: slice) -> Floats:
        own, roots, total = x[:, part], np.sqrt(weights[part]), np.zeros((len(x), len(x)))
        for first in range(0, len(roots), IN_CACHE):
            scaled = own[:, first : first + IN_CACHE] * roots[first : first + IN_CACHE]
            total += scaled @ scaled.T
        return total

    ends = np.linspace(0, layout.size, MOST_CHUNKS + 1).astype(int)
    return np.sum(threads.each(of_slice, list(map(slice, ends[:-1], ends[1:])), x.size, layout.n_jobs), axis=0)


def _inverse(gram: Floats, squares: Floats) -> Floats:
    """Of the slopes' block, with a floor under it, for the preconditioner."""
    if not len(gram):
        return np.empty((0, 0))
    root = squares**-0.5
    root = root[:, None] * root
    return root * np.linalg.inv(root * gram + FLOOR * np.eye(len(gram)))
