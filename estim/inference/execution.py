"""Run draws in parallel with joblib."""

import time
from collections.abc import Iterator, Sequence

import joblib
from threadpoolctl import threadpool_limits

from estim.inference.draws import Draw, Job

BATCH_SECONDS = 0.2
PROCESS_START_SECONDS = 6.0  # roughly what worker processes take to start and import


def run_draws(job: Job, numbers: Sequence[int], n_jobs: int, *, threads: bool) -> Iterator[tuple[int, Draw]]:
    """Yield each draw with its number, in any order. `threads` says that the work releases the GIL."""
    # One BLAS thread everywhere, because the order of its sums would otherwise depend on the worker.
    with threadpool_limits(1):
        for number in numbers[:2]:  # the second, being warm, shows what a draw costs
            started = time.perf_counter()
            draw = job.draw(number)
            seconds = time.perf_counter() - started
            yield number, draw
        if not (rest := numbers[2:]):
            return
        size = max(1, min(int(BATCH_SECONDS / seconds), len(rest) // (4 * joblib.effective_n_jobs(n_jobs))))
        long = seconds * len(rest) > 2 * PROCESS_START_SECONDS
        parallel = joblib.Parallel(
            n_jobs, prefer="threads" if threads or not long else "processes", return_as="generator_unordered"
        )
        for batch in parallel(joblib.delayed(_batch)(job, rest[at : at + size]) for at in range(0, len(rest), size)):
            yield from batch


def _batch(job: Job, numbers: Sequence[int]) -> list[tuple[int, Draw]]:
    return [(number, job.draw(number)) for number in numbers]
