"""Clear a regression of the cells and regressors that have no estimate."""

import numpy as np

from estim.arrays import Floats, Mask
from estim.fixed_effects import separation
from estim.fixed_effects.layout import Layout
from estim.fixed_effects.regressors import Coefficients, Regressors
from estim.fixed_effects.sparsity import Sparsity, VaryingGroups


class Screening:
    """Sets `y` (which is weighted) and `weights` to zero in the cells that it drops, and keeps those by reason."""

    def __init__(self, layout: Layout, y: Floats, weights: Floats, *, poisson: bool, drop_singletons: bool) -> None:
        self.layout, self.y, self.weights = layout, y, weights
        self.poisson, self.drop_singletons = poisson, drop_singletons
        self.used, self.dropped = weights > 0, dict[str, Mask]()
        self.positive = y > 0 if poisson else self.used  # the cells whose fitted value cannot run off to zero
        self.varying: VaryingGroups | None = None

    def run(self, names: list[str], x: Floats) -> tuple[Regressors, Coefficients, float] | None:
        """The regressors that stay, a random mix of all that is not identified, and how far from zero that is on
        the used cells. None if no cell stays.
        """
        if not self._prune():
            return None
        layout, circumstance = self.layout, ""
        regressors = Regressors.of(layout, names, x, self.positive, self.used)
        while True:
            self.varying = VaryingGroups.find(layout, regressors.x, layout.as_weights(self.used))
            null = self._null_direction(regressors.x)
            if null.slopes(layout).any():
                regressors, self.varying = (
                    regressors.without_collinear(null.slopes(layout), self.used, circumstance),
                    None,
                )
                null = self._null_direction(regressors.x)
            candidates = null.moves(self.used & ~self.positive)
            if not self._drop(separation.separated(layout, regressors.x, self.positive, self.used, candidates)):
                break
            if not self._prune():
                return None
            circumstance = " once separated rows are dropped"
        if candidates.any() or null.slopes(layout).any():  # only the effects' own redundancy is wanted now
            null = separation.null_direction(layout, layout.no_regressors, self.used)
        slopes, levels, groups = regressors.split(regressors.unidentified)
        unidentified = Coefficients(slopes, levels + null.coef[: layout.levels], groups + null.groups)
        return regressors, unidentified, regressors.unidentified_error + 100 * null.error

    def of_draw(self, x: Floats, sparsity: Sparsity) -> separation.NullDirection:
        """Drop what zero weights have separated. The slopes of the direction that is returned are not identified."""
        self._prune()
        null = separation.null_direction(self.layout, x, self.positive, sparsity=sparsity)
        candidates = null.moves(self.used & ~self.positive)
        if candidates.any():
            while self._drop(separation.separated(self.layout, x, self.positive, self.used, candidates)):
                candidates &= self.used
            null = separation.null_direction(self.layout, x, self.used)
        return null

    def _null_direction(self, x: Floats) -> separation.NullDirection:
        return separation.null_direction(self.layout, x, self.positive, sparsity=Sparsity(varying=self.varying))

    def _prune(self) -> bool:
        """Drop groups without a positive outcome, and singletons, until there are none. Says if any cell is left."""
        while True:
            if self.poisson:
                self._drop(separation.in_zero_groups(self.layout, self.y, self.weights))
            if not (self.drop_singletons and self._drop(separation.in_singletons(self.layout, self.used), "singleton")):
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
        return True
