"""One draw of a statistic: its values, or the reason that it failed."""

import pickle
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import joblib
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from estim.arrays import Floats
from estim.errors import EstimError, InputError, listing, quietly
from estim.estimators.fit import PartialRefit
from estim.inference.schemes import Reweighting, Scheme, generator
from estim.results.base import Result
from estim.solvers.starts import starting_from

Draw = Floats | str
Batch = list[tuple[int, Draw]]  # draws with their numbers


def as_series(value: Any) -> pd.Series:
    """What a statistic returned, as labelled numbers."""
    try:
        if isinstance(value, Result) and hasattr(value, "to_series"):  # an outcome, or parameters
            value = value.to_series()
        elif isinstance(value, pd.DataFrame):
            value = pd.Series(value.to_numpy(dtype=float).ravel(), _cell_labels(value))
        elif not isinstance(value, pd.Series):
            value = pd.Series([value], index=["statistic"]) if np.isscalar(value) else pd.Series(value)
        if len(value) and value.index.is_unique:
            return value if value.dtype == float else value.astype(float)
    except (TypeError, ValueError):
        pass
    raise InputError(
        "The statistic must return a number, an outcome, or a Series or DataFrame of numbers with distinct labels."
    )


def _cell_labels(table: pd.DataFrame) -> pd.MultiIndex:
    """The row's labels and then the column's, for each cell."""
    rows = table.index.repeat(table.shape[1])
    columns = table.columns[np.tile(np.arange(table.shape[1]), len(table))]
    levels = [index.get_level_values(at) for index in (rows, columns) for at in range(index.nlevels)]
    return pd.MultiIndex.from_arrays(levels)


@dataclass(frozen=True)
class Job:
    """All that a worker needs to make any draw from its number."""

    scheme: Scheme
    statistic: Callable[[Any], Any]
    estimate: pd.Series  # the statistic on the full sample
    seed: int
    starts: dict[Hashable, Any] = field(default_factory=dict)  # the full sample's equilibria

    def batch(self, numbers: Sequence[int]) -> Batch:
        """The draws with these numbers."""
        return [(number, self.draw(number)) for number in numbers]

    def draw(self, number: int) -> Draw:
        """The statistic in one draw, or the reason that it failed. Figures that rest on a failed sector are NaN."""
        try:
            with quietly(), starting_from(self.starts):
                try:
                    drawn = self.scheme.draw(generator(self.seed, number))
                except PartialRefit as partial:
                    return self._unaffected(partial)
                values = self._figures(drawn)
        except (MemoryError, OSError, ImportError):  # the machine's doing: no reason to lose a draw
            raise
        except Exception as error:  # the statistic ran on the full sample, so this is the draw's doing
            return str(error) if isinstance(error, EstimError) else f"{type(error).__name__}: {error}"
        lost = ~np.isfinite(values) & np.isfinite(self.estimate.to_numpy())
        return f"No finite value for {listing(self.estimate.index[lost], 3)}." if lost.any() else values

    def _figures(self, drawn: Any) -> Floats:
        value, labels = as_series(self.statistic(drawn)), self.estimate.index
        if value.index is not labels and not value.index.equals(labels):
            value = value.reindex(labels)
        return value.to_numpy()

    def _unaffected(self, partial: PartialRefit) -> Draw:
        """The figures that do not depend on the failed sectors. Passing NaN would not do: a mean would skip it."""
        if not isinstance(self.scheme, Reweighting):  # the other sources of this draw are not made
            return str(partial)
        try:
            low, high = self._figures(partial.low), self._figures(partial.high)
        except EstimError:  # a model refuses the guesses, so it needs those sectors
            return str(partial)
        kept = np.isfinite(low) & (low == high)
        return np.where(kept, low, np.nan) if kept.any() else str(partial)


def pack(job: Job) -> bytes:
    """The job for another process. Lambdas and a notebook's functions travel too."""
    try:
        return pickle.dumps(joblib.wrap_non_picklable_objects(job, keep_wrapper=False))
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise InputError(f"The statistic cannot be sent to a worker: {error}.") from error


def one_blas_thread() -> Any:
    """In force from this call, and a context manager. The order of BLAS's sums would otherwise vary by worker."""
    import scipy.linalg  # noqa: F401 (loads the BLAS of scipy, so that it is limited too)

    return threadpool_limits(1)
