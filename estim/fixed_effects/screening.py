"""Clear a regression of the cells and regressors that have no estimate."""

import numpy as np

from estim.arrays import Floats, Mask
from estim.fixed_effects import linkage, separation
from estim.fixed_effects.layout import Layout
from estim.fixed_effects.regressors import Coefficients, Regressors
from estim.fixed_effects.sparsity import Sparsity, VaryingGroups


class Screening:
    """Sets `y` (which is weighted) and `weights` to zero in the cells that it drops, and keeps those by reason.

    `counts` holds the number of rows in each cell, and may be `weights` itself. Without it, singletons stay.
    """

    def __init__(self, layout: Layout, y: Floats, weights: Floats, counts: Floats | None, *, poisson: bool) -> None:
        self.layout, self.y, self.weights, self.counts, self.poisson = layout, y, weights, counts, poisson
        self.used, self.dropped = weights > 0, dict[str, Mask]()
        self.positive = y > 0 if poisson else self.used  # the cells whose fitted value cannot run off to zero
        self.live_levels = np.empty(0, dtype=bool)  # once pruned, no other level has a used cell
        self.varying: VaryingGroups | None = None

    def run(self, names: list[str], x: Floats) -> tuple[Regressors, Coefficients, float] | None:
        """The regressors that stay, a random mix of all that is not identified, and how far from zero that is on
        the used cells. None if no cell stays.
        """
        if not self._prune():
            return None
        layout, positive = self.layout, self.layout.as_weights(self.positive)
        regressors = Regressors.of(layout, names, x, positive, self.used)
        self._find_varying(regressors)
        if (sets := linkage.linked_sets(layout, regressors.x, positive, self.live_levels, self.varying)) is not None:
            return self._screened(regressors, *linkage.redundancy(layout, sets), linkage.ROUNDING)
        del positive
        return self._search(regressors)

    def _search(self, regressors: Regressors) -> tuple[Regressors, Coefficients, float] | None:
        """Omit collinear regressors and drop separated cells in turn, until there are none of either."""
        layout, circumstance = self.layout, ""
        while True:
            null = self._null_direction(regressors.x)
            if null.slopes(layout).any():
                regressors = regressors.without_collinear(null.slopes(layout), self.used, circumstance)
                self.varying = None
                null = self._null_direction(regressors.x)
            candidates = null.moves(self.used & ~self.positive)
            if not self._drop(separation.separated(layout, regressors.x, self.positive, self.used, candidates)):
                break
            if not self._prune():
                return None
            self._find_varying(regressors)
            circumstance = " once separated rows are dropped"
        if candidates.any() or null.slopes(layout).any():  # only the effects' own redundancy is wanted now
            null = separation.null_direction(layout, layout.no_regressors, self.used)
        return self._screened(regressors, null.coef[: layout.levels], null.groups, null.error)

    @staticmethod
    def _screened(
        regressors: Regressors, levels: Floats, groups: Floats, error: float
    ) -> tuple[Regressors, Coefficients, float]:
        """With the effects' own redundancy, as `levels` and `groups`, added to what the regressors leave open."""
        omitted = regressors.split(regressors.unidentified)
        unidentified = Coefficients(omitted.slopes, omitted.levels + levels, omitted.groups + groups)
        return regressors, unidentified, regressors.unidentified_error + 100 * error

    def of_draw(self, x: Floats, sparsity: Sparsity) -> Floats | None:
        """Drop what zero weights have separated. Returns a combination of slopes that is not identified, if any."""
        self._prune()
        layout, positive = self.layout, self.layout.as_weights(self.positive)
        if linkage.linked_sets(layout, x, positive, self.live_levels, sparsity.varying) is not None:
            return None
        null = separation.null_direction(layout, x, self.positive, sparsity=sparsity)
        candidates = null.moves(self.used & ~self.positive)
        if candidates.any():
            while self._drop(separation.separated(layout, x, self.positive, self.used, candidates)):
                candidates &= self.used
            null = separation.null_direction(layout, x, self.used)
        return null.coef[layout.levels :] if null.slopes(layout).any() else None

    def _find_varying(self, regressors: Regressors) -> None:
        used = self.layout.as_weights(self.used) if self.counts is None else self.counts
        self.varying = VaryingGroups.find(self.layout, regressors.x, used)

    def _null_direction(self, x: Floats) -> separation.NullDirection:
        return separation.null_direction(self.layout, x, self.positive, sparsity=Sparsity(varying=self.varying))

    def _prune(self) -> bool:
        """Drop groups without a positive outcome, and singletons, until there are none. Says if any cell is left."""
        while True:
            self.live_levels = self.layout.moments(self.y if self.poisson else self.weights) != 0
            if self.poisson:
                self._drop(separation.in_zero_groups(self.layout, ~self.live_levels, self.y, self.weights, self.used))
            if self.counts is None:
                break
            if not self._drop(separation.in_singletons(self.layout, self.counts, self.used), "singleton"):
                break
        if not (left := bool(self.positive.any())):
            self._drop(self.used.copy())
        return left

    def _drop(self, cells: Mask | None, reason: str = "separated") -> bool:
        if cells is None or not cells.any():
            return False
        self.dropped[reason] = self.dropped[reason] | cells if reason in self.dropped else cells
        at = np.flatnonzero(cells)
        self.used[at], self.positive[at], self.y[at], self.weights[at] = False, False, 0, 0
        if self.counts is not None:
            self.counts[at] = 0
        return True
