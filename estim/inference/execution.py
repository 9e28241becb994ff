"""Run draws on threads or in processes, through joblib, or on a Dask cluster."""

import os
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import joblib
from joblib.executor import get_memmapping_executor
from joblib.parallel import LokyBackend, ThreadingBackend

from estim.errors import EstimError, InputError, counted
from estim.inference import worker
from estim.inference.draws import Batch, Job, one_blas_thread, pack
from estim.memory import require_memory

BATCH_SECONDS = 0.1
CLUSTER_BATCH_SECONDS = 0.5
PROCESSES_PAY_SECONDS = 12.0  # several times what worker processes take to start and import
HELPERS_PAY_SECONDS = 2.0  # of quick refits, whose threads spend much of their time in handing over Python's lock
LARGE_DRAW_SECONDS = 0.2  # a quicker draw spends a good part of its time in Python, under the GIL
SMALL_DRAW_SECONDS = 0.01  # threads only get in each other's way over quicker draws that hold the GIL
COPIES = 3  # of the draws: as they arrive, as one table, and while their quantiles are found
BYTES_PER_DRAW = 300  # of Python's bookkeeping

Work = Callable[[Sequence[int]], Batch]
Sharing = Iterator[tuple[Work, dict[str, Any]]]  # with the settings of joblib's Parallel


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
        compiled, in_all = job.scheme.releases_gil, seconds * len(rest)
        backend = _backend("threads" if compiled or in_all < PROCESSES_PAY_SECONDS else "processes")
        client = client or getattr(backend, "client", None)
        if client is not None:
            from estim.inference.cluster import on_cluster

            yield from on_cluster(job, client, _batches(rest, CLUSTER_BATCH_SECONDS / seconds))
            return
        if not compiled and seconds < SMALL_DRAW_SECONDS and getattr(backend, "uses_threads", False):
            n_jobs = 1
        batches = _batches(rest, 1 if singly else BATCH_SECONDS / seconds)
        n_jobs = min(n_jobs, len(rest), 8 * joblib.cpu_count())
        with_helpers = compiled and seconds < LARGE_DRAW_SECONDS and in_all > HELPERS_PAY_SECONDS
        sharing = _with_helpers if with_helpers and _is_left_to_us() else _on_this_machine
        with sharing(job, backend, n_jobs) as (work, settings):
            yield from _dispatch(work, batches, settings)


def _backend(preferred: str) -> Any:
    return joblib.parallel.get_active_backend(prefer=preferred)[0]


def _is_left_to_us() -> bool:
    return isinstance(_backend("threads"), ThreadingBackend) and isinstance(_backend("processes"), LokyBackend)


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
def _on_this_machine(job: Job, backend: Any, n_jobs: int) -> Sharing:
    """Threads share the job. Processes read it once from a file, where joblib would send it with every batch."""
    settings = {"backend": backend, "n_jobs": n_jobs}
    if not isinstance(backend, LokyBackend) or backend.effective_n_jobs(n_jobs) == 1:
        yield job.batch, settings
        return
    with _packed(job) as path:
        if path is None:
            yield job.batch, settings | {"backend": "threading"}
        else:
            yield partial(worker.batch, path), settings | {"initializer": worker.start, "initargs": (os.getpid(),)}


@contextmanager
def _with_helpers(job: Job, threads: Any, n_jobs: int) -> Sharing:
    """This process draws from the start, and worker processes join it, since a short run cannot wait for them.

    Of joblib's `threads`, one at a time draws here. Each of the others hands its batch to a worker and waits.
    """
    settings, own_turn = {"backend": threads, "n_jobs": n_jobs}, threading.Lock()
    with warnings.catch_warnings(action="ignore"):  # that this process may start no others
        helpers = _backend("processes").effective_n_jobs(n_jobs) - 1
    with _packed(job) if helpers else nullcontext() as path:
        if path is None:
            yield job.batch, settings
            return
        processes = get_memmapping_executor(helpers, initializer=worker.start, initargs=(os.getpid(),))

        def work(numbers: Sequence[int]) -> Batch:
            if not own_turn.acquire(blocking=False):
                return processes.submit(worker.batch, path, numbers).result()
            try:
                return job.batch(numbers)
            finally:
                own_turn.release()

        try:
            processes.submit(os.getpid)  # starts them from this thread, as joblib would
            yield work, settings
        except BaseException:
            processes.terminate(kill_workers=True)
            raise


@contextmanager
def _packed(job: Job) -> Iterator[Path | None]:
    """A file that holds the job. Where none can be written, threads need no copy, and give the same draws."""
    with tempfile.TemporaryDirectory(prefix=f"estim-{os.getpid()}-") as folder:
        try:
            Path(folder, "job").write_bytes(pack(job))
        except (InputError, OSError):
            yield None
        else:
            yield Path(folder, "job")
