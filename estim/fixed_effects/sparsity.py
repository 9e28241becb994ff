"""Patterns in the data that make a Newton step cheaper. None changes a result."""

from typing import NamedTuple, Self

import numpy as np

from estim.arrays import Floats, Ints, Mask
from estim.fixed_effects import threads
from estim.fixed_effects.kernels import Batches
from estim.fixed_effects.layout import Layout
from estim.fixed_effects.preconditioner import UNCOUPLED, CoupledLevels

NEGLIGIBLE = 1e-12  # what rounding leaves of a regressor of size one in a group where it is constant
MOST_VARYING = 0.5  # the share of all values beyond which skipping the others does not pay


class VaryingGroups(NamedTuple):
    """The groups in which each regressor varies. Once centred it is zero in the others, which the kernels skip.

    An agreement varies in a minority of pairs, and each dummy of a category in a handful.
    """

    varies: Mask  # regressor × group
    chunks: list[Batches]

    @classmethod
    def find(cls, layout: Layout, x: Floats, used: Floats) -> Self | None:
        """None if there is little to skip. `x` is centred in each group and has a root mean square of one."""

        def varies_by_group(k: int) -> Mask:
            return layout.group_sums(x[k], used, squared=True) > NEGLIGIBLE**2

        varies = np.reshape(threads.each_regressor(varies_by_group, x, layout.n_jobs), (len(x), layout.groups))
        if not np.count_nonzero(varies, axis=0) @ layout.group_sizes < MOST_VARYING * x.size:
            return None
        return cls(varies, layout.chunks_with(x, varies, packed=True))

    def side_by_side(self, groups: Ints) -> Ints:
        """`groups` in an order that has those together in which the same regressors vary, for longer batches."""
        return groups[np.lexsort(self.varies.take(groups, axis=1))]

    def on_subset(self, layout: Layout, x: Floats, groups: Ints) -> Self:
        """The same for `x` on a `layout` of these `groups` alone."""
        varies = self.varies.take(groups, axis=1)
        return type(self)(varies, layout.chunks_with(x, varies))


class Sparsity(NamedTuple):
    """What is known of the Hessian's structure, and speeds up its solves."""

    coupled: CoupledLevels = UNCOUPLED
    varying: VaryingGroups | None = None

    def chunks(self, layout: Layout, x: Floats) -> list[Batches]:
        """The batches for a kernel that reads the regressors."""
        return layout.chunks_with(x) if self.varying is None or not len(x) else self.varying.chunks


DENSE = Sparsity()
