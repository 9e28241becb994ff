"""Run draws on threads or in processes, through joblib, or on a Dask cluster."""

import os
import tempfile
import time
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import joblib

from estim.errors import EstimError, InputError, counted
from estim.inference import worker
from estim.inference.draws import Batch, Job, one_blas_thread, pack
from estim.memory import require_memory

BATCH_SECONDS = 0.1
CLUSTER_BATCH_SECONDS = 0.5
PROCESSES_PAY_SECONDS = 12.0  # several times what worker processes take to start and import
THREADS_PAY_SECONDS = 2.5  # of quick refits, whose threads spend much of their time in handing over Python's lock
LARGE_DRAW_SECONDS = 0.2  # a quicker draw spends a good part of its time in Python, under the GIL
SMALL_DRAW_SECONDS = 0.01  # threads only get in each other's way over quicker draws that hold the GIL
COPIES = 3  # of the draws: as they arrive, as one table, and while their quantiles are found
BYTES_PER_DRAW = 300  # of Python's bookkeeping

Work = Callable[[Sequence[int]], Batch]


def run_draws(
    job: Job, numbers: Sequence[int], *, n_jobs: int, client: Any = None, singly: bool = False
) -> Generator[Batch, None, None]:
    """Yield the draws in batches, in any order. `singly` has this machine's workers hand each one over at once."""
    require_room(len(numbers), len(job.estimate))
    with one_blas_thread():
        for number in numbers[:2]:  # the second, being warm, shows what a draw costs
            started = time.perf_counter()
            batch = job.batch([number])
            seconds = max(time.perf_counter() - started, 1e-6)
            yield batch
        if not (rest := numbers[2:]):
            return
        # A backend that the user chose with joblib.parallel_config wins over our preference.
        mostly_compiled = job.scheme.releases_gil and seconds > LARGE_DRAW_SECONDS
        short_run = THREADS_PAY_SECONDS if job.scheme.releases_gil else PROCESSES_PAY_SECONDS
        threads = mostly_compiled or seconds * len(rest) < short_run
        backend = joblib.parallel.get_active_backend(prefer="threads" if threads else "processes")[0]
        client = client or getattr(backend, "client", None)
        if client is not None:
            from estim.inference.cluster import on_cluster

            yield from on_cluster(job, client, _batches(rest, CLUSTER_BATCH_SECONDS / seconds))
            return
        if not job.scheme.releases_gil and seconds < SMALL_DRAW_SECONDS and getattr(backend, "uses_threads", False):
            n_jobs = 1
        batches = _batches(rest, 1 if singly else BATCH_SECONDS / seconds)
        with _on_this_machine(job, backend, min(n_jobs, len(rest), 8 * joblib.cpu_count())) as (work, settings):
            yield from _dispatch(work, batches, settings)


def require_room(draws: int, figures: int) -> None:
    """Refuse, before the first draw, more draws than the free memory can hold."""
    require_memory(
        draws * (COPIES * 8.0 * figures + BYTES_PER_DRAW),
        f"A bootstrap with {draws:,} draws of {counted(figures, 'figure')}",
        "Ask for fewer draws, or let the statistic return fewer figures.",
    )


def _batches(numbers: Sequence[int], largest: float) -> Iterator[Sequence[int]]:
    """At least sixteen, if there are that many numbers, so that the workers finish together."""
    size = max(1, min(int(largest), len(numbers) // 16))
    return (numbers[at : at + size] for at in range(0, len(numbers), size))


def _dispatch(work: Work, batches: Iterator[Sequence[int]], settings: dict[str, Any]) -> Iterator[Batch]:
    parallel = joblib.Parallel(batch_size=1, return_as="generator_unordered", **settings)
    results = parallel(joblib.delayed(work)(numbers) for numbers in batches)
    try:
        for batch in results:  # noqa: UP028 (`yield from` would close it before the filter below is on)
            yield batch
    except BrokenExecutor as error:
        raise EstimError("A worker process died, perhaps for lack of memory. Try a smaller n_jobs.") from error
    finally:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="joblib")  # that an interruption left tasks undone
            results.close()


@contextmanager
def _on_this_machine(job: Job, backend: Any, n_jobs: int) -> Iterator[tuple[Work, dict[str, Any]]]:
    """Threads share the job. Processes read it once from a file, where joblib would send it with every batch."""
    settings = {"backend": backend, "n_jobs": n_jobs}
    if not isinstance(backend, joblib.parallel.LokyBackend) or backend.effective_n_jobs(n_jobs) == 1:
        yield job.batch, settings
        return
    with tempfile.TemporaryDirectory(prefix=f"estim-{os.getpid()}-") as folder:
        path, work = Path(folder, "job"), job.batch
        try:
            path.write_bytes(pack(job))
        except (InputError, OSError):  # threads need no copy, and give the same draws
            settings["backend"] = "threading"
        else:
            work = partial(worker.batch, path)  # type: ignore[assignment]
            settings |= {"initializer": worker.start, "initargs": (os.getpid(),)}
        yield work, settings
