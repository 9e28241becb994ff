"""Find the rows that carry no information: singletons, and zeros that the model can fit exactly.

A row is separated if some z = Aγ is zero wherever y > 0, nowhere positive, and negative in that row (Correia,
Guimarães and Zylkin 2019). The likelihood then rises along γ without end.
"""

import itertools
from typing import NamedTuple

import numpy as np

from estim.arrays import Floats, Mask
from estim.errors import ConvergenceError, counted
from estim.fixed_effects.hessian import Hessian
from estim.fixed_effects.layout import Layout
from estim.fixed_effects.newton import Likelihood
from estim.fixed_effects.sparsity import DENSE, Sparsity
from estim.fixed_effects.starts import without_slopes

NEGLIGIBLE = 1e-6  # in a null direction whose coefficients are about one
FADED = 1e-3  # a fitted value, where every positive outcome is one
MOST_PROJECTIONS = 30
PROGRAMME_SECONDS = 600


class NullDirection(NamedTuple):
    """A direction that leaves the index of some fixed cells unchanged, and its `change` to that of all cells."""

    coef: Floats
    groups: Floats
    change: Floats
    error: float  # what is left of the index on the fixed cells
    x: Floats

    def moves(self, cells: Mask, sign: int = 0) -> Mask:
        """Those of `cells` that it moves (up or down only, given a `sign`) by more than its own error could."""
        bar = np.clip(1e3 * self.error, 1e-9, NEGLIGIBLE)
        moved = cells & ((sign * self.change if sign else np.abs(self.change)) > bar)
        at = np.flatnonzero(moved)
        moved[at] = np.abs(self.change[at]) > bar * np.abs(self.x[:, at]).max(axis=0, initial=1)
        return moved

    def slopes(self, layout: Layout) -> Mask:
        """The regressors that take part in it, and so are collinear on the fixed cells."""
        return np.abs(self.coef[layout.levels :]) > NEGLIGIBLE


def null_direction(
    layout: Layout, x: Floats, fixed: Mask, coef: Floats | None = None, *, sparsity: Sparsity = DENSE
) -> NullDirection:
    """The part of `coef` that the `fixed` cells cannot see.

    From a random start, it moves every cell and regressor that any such direction moves. If that is none of the
    zeros when the positive cells are fixed, there is no separation, and one well-conditioned solve has shown it.
    """
    hessian = Hessian(layout, x, layout.as_weights(fixed), Sparsity(varying=sparsity.varying), even=True)
    coef = np.random.default_rng(0).standard_normal(len(hessian.scale)) if coef is None else coef
    coef = coef - hessian.solve(hessian.times(coef), 1e-10).solution
    index = layout.empty()
    means, error = hessian.add_centered(coef, None, index)
    return NullDirection(coef, -means, index, error, x)


def in_zero_groups(layout: Layout, levels: Mask, y: Floats, weights: Floats, used: Mask) -> Mask | None:
    """The used cells of any fixed effect's group without a positive outcome.

    `levels` marks those of the effects that are not concentrated out, and is overwritten.
    """
    for placed in layout.effects:
        if placed.padding is not None:
            levels[placed.padding] = False
    levels &= levels.any() and layout.moments(weights) > 0
    cells = layout.in_any(levels, layout.group_sums(y) == 0)
    return None if cells is None else cells & used


def in_singletons(layout: Layout, counts: Floats, used: Mask) -> Mask | None:
    """The used cells whose row is alone in a group of some fixed effect, given the `counts` of rows."""
    cells = layout.in_any(layout.moments(counts) == 1, layout.group_sums(counts) == 1)
    return None if cells is None else cells & used


def separated(layout: Layout, x: Floats, positive: Mask, used: Mask, candidates: Mask) -> Mask:
    """Some separated cells, if there are any: call again without them. Only `candidates` can be separated, the
    zeros that a null direction of the positive cells moves.

    Separation depends only on which outcomes are positive, so fit that pattern of ones and zeros. A separated cell
    fades, and one more Newton step would lower its log by about one. Such a cell is returned once a direction is
    shown to separate it.
    """
    if not candidates.any():
        return candidates
    likelihood = Likelihood(layout, x, positive.astype(float), used.astype(float))
    start = without_slopes(likelihood)
    point, _, error, _ = likelihood.maximize(likelihood.at(start), 1e-6, 60, scale=np.ones(len(start)))
    hessian = Hessian(layout, x, point.mu)
    step = hessian.solve(point.score, max(1e-6 * error, 1e-13), np.ones(len(start))).solution
    next_change = layout.empty()
    hessian.add_centered(step, None, next_change)
    suspects = candidates & ((point.mu < FADED) | (next_change < -0.01) | (error > 1e-6))
    movable = null_direction(layout, x, used & ~suspects).moves(suspects) if suspects.any() else suspects
    if not movable.any() and error <= 1e-6 and next_change[candidates].min() > -0.5:
        return movable
    for cells, coef in itertools.product((movable, candidates), (point.coef, step)):
        if (proven := _proven(layout, x, used, cells, coef)).any():
            return proven
    return _by_linear_programme(layout, x, used, candidates)


def _proven(layout: Layout, x: Floats, used: Mask, suspects: Mask, coef: Floats) -> Mask:
    """The suspects on which a direction near `coef` is negative, while it is positive on no used cell."""
    coef = coef / max(np.abs(coef).max(), 1e-300)
    for _ in range(MOST_PROJECTIONS):
        if not suspects.any():
            break
        null = null_direction(layout, x, used & ~suspects, coef)
        if not (rising := null.moves(used, +1)).any():
            # Well clear of the error, or a cell that rose by too little to see could be what holds these up.
            return null._replace(change=null.change / 100).moves(suspects, -1)
        if not (rising & suspects).any():
            break
        suspects = suspects & ~rising
    return np.zeros(layout.size, dtype=bool)


def _by_linear_programme(layout: Layout, x: Floats, used: Mask, suspects: Mask) -> Mask:
    """Maximise Σu over γ and 0 ≤ u ≤ 1, with Aγ + u ≤ 0 on the suspects and Aγ = 0 on the other used cells."""
    from scipy import optimize, sparse

    cells = np.flatnonzero(used)
    columns, loadings = [sparse.csr_array(x[:, cells].T)], iter(layout.cells.loadings)
    for placed in layout.effects:
        where = np.arange(len(cells)), layout.codes(placed, cells)
        for values in [np.ones(len(cells)), *(next(loadings)[cells] for _ in placed.slopes)]:
            columns.append(sparse.csr_array((values, where)))
    doubted, count = np.flatnonzero(suspects[cells]), int(suspects.sum())
    slack = sparse.csr_array((np.ones(count), (doubted, np.arange(count))), shape=(len(cells), count))
    matrix = sparse.hstack([*columns, slack], format="csr")
    is_slack = np.arange(matrix.shape[1]) >= matrix.shape[1] - count
    solution = optimize.milp(
        -1.0 * is_slack,
        constraints=optimize.LinearConstraint(matrix, np.where(suspects[cells], -np.inf, 0), 0),
        bounds=optimize.Bounds(np.where(is_slack, 0, -np.inf), np.where(is_slack, 1, np.inf)),
        options={"time_limit": PROGRAMME_SECONDS},
    )
    if not solution.success:
        raise ConvergenceError(f"Could not settle whether {counted(count, 'zero')} are separated: {solution.message}")
    found = np.zeros(layout.size, dtype=bool)
    found[cells[doubted]] = solution.x[is_slack] > 0.5
    return found
