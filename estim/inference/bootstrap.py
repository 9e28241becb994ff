"""The bootstrap, for any fit and any statistic."""

import operator
import secrets
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from estim.data.source import TableLike, to_frame
from estim.errors import ConvergenceError, InputError, require_choice, require_count, warn
from estim.estimators.covariance import Cluster
from estim.estimators.fit import Fit
from estim.inference.draws import Draw, Job, as_series
from estim.inference.execution import run_draws
from estim.inference.intervals import METHODS, Bootstrap
from estim.inference.schemes import SCHEMES, NormalDraws, Reweighting, Scheme, TableResampling
from estim.progress import track

MANY_FAILURES = 0.05  # this share of failed draws could hide a whole tail of a 95% interval


def bootstrap(
    source: Fit | TableLike,
    statistic: Callable[[Any], Any] | None = None,
    *,
    reps: int = 999,
    seed: int | None = None,
    n_jobs: int = -1,
    scheme: str = "cluster",
    cluster: Cluster = None,
    method: str = "percentile",
    level: float = 0.95,
    data: TableLike | None = None,
    progress: bool = True,
) -> Bootstrap:
    """Draw `statistic` `reps` times. One `seed` gives the same draws on any number of workers.

    source: a fit, whose refits `statistic` gets; or a table, whose resamples it gets.
    statistic: returns a number or a Series. From a fit, the default is its `params`.
    scheme: "cluster", "bayesian", "country" or "normal". A table takes only "cluster".
    cluster: what is redrawn; by default the fit's cluster, else the pair or the firm.
    method, level: the intervals that `conf_int()` gives unless it is told otherwise.
    data: the fit's table, needed for a loaded fit or to cluster on a column that the fit did not keep.
    n_jobs: the number of workers; -1 is one for each core.
    """
    require_count("reps", reps, 2)
    seed = secrets.randbits(32) if seed is None else seed
    require_count("seed", seed, 0)
    require_count("n_jobs", 1 if n_jobs == -1 else n_jobs)
    require_choice("scheme", scheme, SCHEMES)
    require_choice("method", method, METHODS)
    if not isinstance(level, float) or not 0 < level < 1:
        raise InputError(f"level must be between 0 and 1, such as 0.95, not {level!r}.")
    if statistic is None and isinstance(source, Fit):
        statistic = operator.attrgetter("params")
    if not callable(statistic):
        raise InputError("statistic must be a function that returns a number or a Series.")

    resampling, whole = _scheme(source, scheme, cluster, data, seed)
    job = Job(resampling, statistic, as_series(statistic(whole)), int(seed))
    threads = isinstance(resampling, Reweighting) and resampling.sample.releases_gil
    draws: dict[int, Draw] = {}
    with track("Bootstrap", reps, show=progress) as advance:
        for number, draw in run_draws(job, range(reps), n_jobs, threads=threads):
            draws[number] = draw
            advance()
    return _collect(job, draws, scheme=scheme, method=method, level=level)


def _scheme(source: Any, scheme: str, cluster: Cluster, data: TableLike | None, seed: int) -> tuple[Scheme, Any]:
    """The scheme, and the full sample in the form of its draws."""
    if cluster is not None and scheme in ("country", "normal"):
        raise InputError(f"The {scheme} scheme takes no cluster.")
    if isinstance(source, Fit):
        return NormalDraws(source) if scheme == "normal" else Reweighting(source, scheme, cluster, data, seed), source
    if scheme != "cluster":
        raise InputError(f"The {scheme} scheme needs a fit. A table can only be resampled by cluster.")
    resampling = TableResampling(to_frame(source, "source"), cluster)
    return resampling, resampling.whole()


def _collect(job: Job, draws: dict[int, Draw], **settings: Any) -> Bootstrap:
    ordered = sorted(draws.items())
    values = {number: draw for number, draw in ordered if not isinstance(draw, str)}
    failures = {number: draw for number, draw in ordered if isinstance(draw, str)}
    matrix = np.array(list(values.values())).reshape(len(values), len(job.estimate))
    result = Bootstrap(
        estimate=job.estimate,
        draws=pd.DataFrame(matrix, index=pd.Index(list(values), name="draw"), columns=job.estimate.index),
        failures=pd.Series(list(failures.values()), index=pd.Index(list(failures), dtype=int, name="draw"), dtype=str),
        seed=job.seed,
        units=job.scheme.units,
        **settings,
    )
    account = f"{result.failed:,} of {result.reps:,} bootstrap draws failed"
    if len(values) < 2:
        raise ConvergenceError(f"{account}. {' '.join(result._notes())}")
    if result.failed > MANY_FAILURES * result.reps:
        warn(f"{account}, so the intervals may be too narrow. {' '.join(result._notes())}")
    return result
