"""Short proofs that a model has no separated zero and no collinear regressor, which most panels allow.

Each takes a direction z = effects + xβ that is zero wherever the outcome is positive, and shows that β is zero, and z
zero throughout. Where a proof does not go through, `separation` searches for such a direction.
"""

import numpy as np

from estim.arrays import Floats, Ints, Mask
from estim.fixed_effects.hessian import GroupWeights, slope_rows
from estim.fixed_effects.layout import Layout
from estim.fixed_effects.sparsity import VaryingGroups

LONGEST_CHAIN = 20  # pairs, between two countries
ROUNDING = 1e-15  # what is left of the redundancy's index
LEAST_EIGENVALUE = 1e-4  # of the regressors' mean cross products net of the effects, where each is about one


def linked_sets(
    layout: Layout, x: Floats, positive: Floats, live_levels: Mask, varying: VaryingGroups | None
) -> Ints | None:
    """The linked set that each block of levels is in, such as an exporter's years; or None without a proof.

    `positive` is one where the outcome is, and zero elsewhere. Each group that is in use must have such a cell,
    and each level that is in use must be among the `live_levels`.
    """
    cells = layout.cells
    if layout.width == 1 or not cells.blocks_are_groups:
        return None
    if len(cells.levels) == 1:
        return _two_way(layout, x, positive, live_levels)
    return _three_way(layout, positive, live_levels, varying) if len(cells.levels) == 2 and varying else None


def _two_way(layout: Layout, x: Floats, positive: Floats, live_levels: Mask) -> Ints | None:
    """z = a_it + b_jt + xβ. The exporters that sell to all who buy anything in a year form a balanced table.

    If the regressors are not collinear once those tables' rows and columns are demeaned, β is zero. One such exporter
    then makes b_jt the same for all of a year's importers, and an exporter with one positive flow has z = 0 throughout.
    The same holds for any two effects on a grid, such as pairs and years.
    """
    length = layout.cells.block * layout.width
    (year,), counts = _blocks_of_levels(layout), layout.group_sums(positive)
    importers = np.count_nonzero(live_levels.reshape(-1, length), axis=1)
    is_complete = (counts == importers[year]) & (counts > 0)
    exporters = np.bincount(year[is_complete], minlength=len(importers))
    if ((exporters == 0) & (importers > 0)).any():
        return None
    if len(x):
        groups = GroupWeights.of(layout, counts)
        chunks = layout.chunks_with(x, np.broadcast_to(is_complete, (len(x), layout.groups)))
        by_importer, within_exporters = np.hsplit(slope_rows(layout, chunks, positive, groups.inverse), [layout.levels])
        within = within_exporters - (by_importer / np.maximum(exporters, 1).repeat(length)) @ by_importer.T
        if not np.linalg.eigvalsh(within / groups.total)[0] > LEAST_EIGENVALUE:
            return None
    return np.arange(len(importers))


def _three_way(layout: Layout, positive: Floats, live_levels: Mask, varying: VaryingGroups) -> Ints | None:
    """z = a_it + b_jt + c_ij + xβ. A pair that trades in every year, and whose regressors never change, has a_it + b_jt
    constant over the years.

    If such pairs link exporter i to importer j, directly or through others, then a_it + b_jt is constant for that pair
    too. When every pair is linked so, z is xβ plus a constant for each pair. If the regressors are not collinear within
    pairs, β is then zero, and a pair with one positive flow has z = 0 throughout.
    """
    cells, counts = layout.cells, layout.group_sums(positive)
    years = np.count_nonzero(live_levels.reshape(-1, cells.block * layout.width).any(axis=0))
    exporter, importer = _blocks_of_levels(layout)
    links = np.flatnonzero((counts == years) & ~varying.varies.any(axis=0))
    sets = _connected(exporter[links], importer[links], layout.levels // (cells.block * layout.width))
    if ((sets[exporter] != sets[importer]) & (counts > 0)).any():
        return None
    groups = GroupWeights.of(layout, counts)
    within = slope_rows(layout.without_effects(), varying.chunks, positive, groups.inverse) / groups.total
    return sets if np.linalg.eigvalsh(within)[0] > LEAST_EIGENVALUE else None


def _blocks_of_levels(layout: Layout) -> Ints:
    """For each effect and group, the number of its block among all levels."""
    return (layout.cells.levels[:, :: layout.cells.block] // layout.cells.block).astype(np.intp)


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
    """Random levels and groups of all that the effects leave open, where each of the linked `sets` has its own γ.

    With two effects, b_jt = γ_t = −a_it. With three, a_it = α_i + γ_t, b_jt = β_j − γ_t and c_ij = −α_i − β_j.
    """
    rng, length, blocks = np.random.default_rng(0), layout.cells.block * layout.width, _blocks_of_levels(layout)
    by_block = rng.standard_normal(len(sets))
    levels = by_block.repeat(length)
    if len(blocks) == 2:
        by_year = rng.standard_normal((len(sets), length))[sets]
        by_year[blocks[1].min() :] *= -1
        levels += by_year.ravel()
    return levels, -by_block[blocks].sum(axis=0)
