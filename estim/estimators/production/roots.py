"""Where to look for the roots of exactly identified moments, and which of several to report."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from estim.arrays import Floats
from estim.estimators.production.options import Options
from estim.estimators.production.second_stage import SecondStage

RETURNS_TO_SCALE = (1.0, 1.5)
FREE_PARTS = (0.1, 0.3, 0.5, 0.7, 0.9)


def starting_points(options: Options, names: Sequence[str], ols: Floats, scale: float = 1.0) -> list[Floats]:
    """The user's start; or OLS and a fixed grid of Cobb-Douglas functions with returns to scale times `scale`.

    `names` are those of the second stage's coefficients. Controls start at OLS, terms of higher order at zero.
    """
    if options.start is None:
        points = [
            {name: scale * returns * part / len(options.free) for name in options.free}
            | {name: scale * returns * (1 - part) / len(options.state) for name in options.state}
            for returns in RETURNS_TO_SCALE
            for part in FREE_PARTS
        ]
    else:
        points = [dict(options.start)]
    controls = {name: value for name, value in zip(names, ols, strict=True) if name in options.controls}
    grid = [np.array([(controls | point).get(name, 0.0) for name in names], dtype=float) for point in points]
    return [ols, *grid] if options.start is None else grid


def choose_root(
    stage: SecondStage, roots: list[Floats], report: Callable[[Floats], pd.Series], inputs: Sequence[str]
) -> tuple[Floats, pd.DataFrame]:
    """The root with the most persistent ω, among those with positive elasticities if any has; and all, best first.

    At a spurious root "ω" is the wage or an error in labour (Kim, Luo and Su 2019), which persists less than
    productivity does. `report` gives a root's row of the table.
    """
    table = pd.DataFrame([report(b) for b in roots])
    positive = (table[list(inputs)] > 0).all(axis=1)
    persistence = np.array([stage.markov(b).persistence() for b in roots])
    order = np.lexsort((-persistence, ~positive))
    table = table.assign(persistence=persistence).iloc[order].assign(chosen=np.arange(len(roots)) == 0)
    return roots[order[0]], table.set_axis(pd.RangeIndex(len(roots), name="root"))
