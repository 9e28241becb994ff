"""Fixed effects as labelled tables."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from estim.arrays import Floats, Mask
from estim.data.labels import Labels
from estim.estimators.gravity.hessian import Hessian
from estim.estimators.gravity.layout import Layout, Placed
from estim.estimators.gravity.regression import Regression
from estim.estimators.gravity.regressors import Coefficients
from estim.parameters.gravity import LEVEL


class EffectTables:
    """Turns the coefficients of each part into one table for each effect, with a row for each group that was used."""

    def __init__(self, regressions: Sequence[Regression], by: str | None, groups: Sequence[str]) -> None:
        self.layouts = [regression.layout for regression in regressions]
        self.present = [present(regression) for regression in regressions]
        self.indexes = {}
        for at, placed in enumerate(self.layouts[0].effects):
            keys = {
                key: Labels(
                    np.concatenate(
                        [
                            layout.effects[at].keys[key].codes[masks[at]]
                            for layout, masks in zip(self.layouts, self.present, strict=True)
                        ]
                    ),
                    column.levels,
                )
                for key, column in placed.keys.items()
            }
            if by is not None and by not in keys:
                counts = [int(masks[at].sum()) for masks in self.present]
                keys = {by: Labels(np.repeat(np.arange(len(groups)), counts), list(groups))} | keys
            self.indexes[str(placed.effect)] = _index(keys)

    def __call__(self, coefficients: Sequence[Coefficients]) -> dict[str, pd.DataFrame]:
        tables = {}
        for at, (name, index) in enumerate(self.indexes.items()):
            pieces = zip(self.layouts, self.present, coefficients, strict=True)
            values = np.concatenate([_values(layout.effects[at], each)[masks[at]] for layout, masks, each in pieces])
            tables[name] = pd.DataFrame(values, index, [LEVEL, *self.layouts[0].effects[at].effect.slopes], copy=False)
        return tables


def present(regression: Regression) -> list[Mask]:
    """For each effect, the levels that have a used cell."""
    layout = regression.layout
    levels, groups = layout.moments(regression.weights) > 0, layout.group_sums(regression.weights) > 0
    return [groups if placed.place is None else levels[placed.place] for placed in layout.effects]


def normalised(regression: Regression, index: Coefficients) -> Coefficients:
    """The same index, with as little as possible (in squares, over rows) in the effects other than the largest."""
    layout: Layout = regression.layout
    if not layout.levels:
        return index
    hessian = Hessian(layout, layout.no_regressors, (regression.weights > 0).astype(float), even=True)
    levels, solved = hessian.solve(hessian.times(index.levels.copy()), 1e-12 * max(1, np.abs(index.levels).max()))
    moved, left = hessian.add_centred(index.levels - levels, np.zeros(layout.size))
    if not solved or left > 1e-9:  # weakly linked groups
        levels, moved, _ = hessian.project(layout.index(index.levels.copy()), 1e-12)
    return Coefficients(index.slopes, levels, index.groups + moved)


def _values(placed: Placed, index: Coefficients) -> Floats:
    """One row for each level: its effect, then its slopes in the variables' own units."""
    intercept = index.groups if placed.place is None else index.levels[placed.place]
    slopes = [index.levels[slope.place] / slope.spread for slope in placed.slopes]
    for slope, values in zip(placed.slopes, slopes, strict=True):
        intercept = intercept - values * slope.centre
    return np.column_stack([intercept, *slopes])


def _index(keys: dict[str, Labels]) -> pd.Index:
    levels, codes = [column.levels for column in keys.values()], [column.codes for column in keys.values()]
    index = pd.MultiIndex(levels, codes, names=list(keys), verify_integrity=False)
    return index if len(keys) > 1 else index.get_level_values(0)
