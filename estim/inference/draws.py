"""One draw of a statistic: its values, or the reason that it failed."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from estim.arrays import Floats
from estim.errors import EstimError, InputError, listing, quietly
from estim.inference.schemes import Scheme, generator

Draw = Floats | str


def as_series(value: Any) -> pd.Series:
    """What a statistic returned, as labelled numbers."""
    try:
        if not isinstance(value, pd.Series):
            value = pd.Series([value], index=["statistic"]) if np.isscalar(value) else pd.Series(value)
        if len(value) and value.index.is_unique:
            return value.astype(float)
    except (TypeError, ValueError):
        pass
    raise InputError("The statistic must return a number, or a Series of numbers with distinct labels.")


@dataclass(frozen=True)
class Job:
    """All that a worker needs to make any draw from its number."""

    scheme: Scheme
    statistic: Callable[[Any], Any]
    estimate: pd.Series  # the statistic on the full sample
    seed: int

    def draw(self, number: int) -> Draw:
        try:
            with quietly():
                value = as_series(self.statistic(self.scheme.draw(generator(self.seed, number))))
        except MemoryError:
            raise
        except Exception as error:  # the statistic ran on the full sample, so this is the draw's doing
            return str(error) if isinstance(error, EstimError) else f"{type(error).__name__}: {error}"
        labels = self.estimate.index
        if value.index is not labels and not value.index.equals(labels):
            value = value.reindex(labels)
        values = value.to_numpy()
        lost = ~np.isfinite(values) & np.isfinite(self.estimate.to_numpy())
        return f"No finite value for {listing(labels[lost], 3)}." if lost.any() else values
