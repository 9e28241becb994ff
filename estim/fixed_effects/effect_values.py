"""The values of the fixed effects, of which only sums are identified."""

import numpy as np

from estim.arrays import Floats, Mask
from estim.fixed_effects.hessian import Hessian
from estim.fixed_effects.layout import Layout, PlacedEffect
from estim.fixed_effects.regression import Regression
from estim.fixed_effects.regressors import Coefficients


def used_levels(regression: Regression) -> list[Mask]:
    """For each effect, the levels that have a used cell."""
    layout = regression.layout
    levels, groups = layout.moments(regression.weights) > 0, layout.group_sums(regression.weights) > 0
    return [groups if placed.place is None else levels[placed.place] for placed in layout.effects]


def normalized(regression: Regression, index: Coefficients) -> Coefficients:
    """The same index, with as little as possible (in squares, over rows) in the effects other than the largest."""
    layout: Layout = regression.layout
    if not layout.levels:
        return index
    hessian = Hessian(layout, layout.no_regressors, (regression.weights > 0).astype(float), even=True)
    levels, _, solved = hessian.solve(hessian.times(index.levels.copy()), 1e-12 * max(1, np.abs(index.levels).max()))
    moved, left = hessian.add_centered(index.levels - levels, None, layout.empty())
    if not solved or left > 1e-9:  # weakly linked groups
        levels, moved, _ = hessian.project(layout.index(index.levels.copy()), 1e-12)
    return Coefficients(index.slopes, levels, index.groups + moved)


def level_values(placed: PlacedEffect, index: Coefficients) -> Floats:
    """One row for each level: its effect, then its slopes in the variables' own units."""
    intercept = index.groups if placed.place is None else index.levels[placed.place]
    slopes = [index.levels[slope.place] / slope.spread for slope in placed.slopes]
    for slope, values in zip(placed.slopes, slopes, strict=True):
        intercept = intercept - values * slope.centre
    return np.column_stack([intercept, *slopes])
