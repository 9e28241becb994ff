"""A short proof that a three-way model has no separated zero and no collinear regressor, which most panels allow.

Take a direction z = a_it + b_jt + c_ij + xβ that is zero wherever the outcome is positive. A pair that trades in every
year, and whose regressors never change, has a_it + b_jt constant over the years. If such pairs link exporter i to
importer j, directly or through others, then a_it + b_jt is constant for that pair too. When every pair is linked so,
z is xβ plus a constant for each pair. If the regressors are not collinear within pairs, β is then zero, and a pair
with one positive flow has z = 0 throughout.
"""

import numpy as np

from estim.arrays import Floats, Ints, Mask
from estim.fixed_effects.hessian import GroupWeights, gram
from estim.fixed_effects.layout import Layout
from estim.fixed_effects.sparsity import VaryingGroups

LONGEST_CHAIN = 20  # pairs, between two countries
ROUNDING = 1e-15  # what is left of the redundancy's index
LEAST_EIGENVALUE = 1e-4  # of the regressors' mean cross products within pairs, where each is about one


def linked_sets(layout: Layout, positive: Floats, live_levels: Mask, varying: VaryingGroups | None) -> Ints | None:
    """The set of linked countries that each exporter and importer is in; or None if the proof does not go through.

    `positive` is one where the outcome is, and zero elsewhere. Each group that is in use must have such a cell,
    and each level that is in use must be among the `live_levels`.
    """
    cells = layout.cells
    is_three_way = layout.width > 1 and len(cells.levels) == 2 and cells.starts[-1] == layout.groups * cells.block
    if not is_three_way or varying is None:
        return None
    counts = layout.group_sums(positive)
    years = np.count_nonzero(live_levels.reshape(-1, cells.block * layout.width).any(axis=0))
    exporter, importer = (cells.levels[:, :: cells.block] // cells.block).astype(np.intp)
    links = np.flatnonzero((counts == years) & ~varying.varies.any(axis=0))
    sets = _connected(exporter[links], importer[links], layout.levels // (cells.block * layout.width))
    if ((sets[exporter] != sets[importer]) & (counts > 0)).any():
        return None
    groups = GroupWeights.of(layout, counts)
    within = gram(layout, varying.chunks, positive, groups.inverse) / groups.total
    return sets if np.linalg.eigvalsh(within)[0] > LEAST_EIGENVALUE else None


def _connected(one: Ints, two: Ints, size: int) -> Ints:
    """For each node, the lowest that a short chain of links reaches. scipy's search takes longer to import."""
    lowest = np.arange(size)
    for _ in range(LONGEST_CHAIN // 2):
        np.minimum.at(lowest, two, lowest[one])
        np.minimum.at(lowest, one, lowest[two])
        if (lowest[one] == lowest[two]).all():
            break
    return lowest


def redundancy(layout: Layout, sets: Ints) -> tuple[Floats, Floats]:
    """Random levels and groups of all that the effects leave open: a_it = α_i + γ_t, b_jt = β_j − γ_t, c = −α − β.

    Each of the linked `sets` has its own γ.
    """
    cells, rng = layout.cells, np.random.default_rng(0)
    exporter, importer = cells.levels[:, :: cells.block] // cells.block
    by_country = rng.standard_normal(len(sets))
    by_year = rng.standard_normal((len(sets), cells.block * layout.width))[sets]
    by_year[importer.min() :] *= -1
    return (by_country[:, None] + by_year).ravel(), -by_country[exporter] - by_country[importer]
