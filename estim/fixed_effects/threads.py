"""One pool of threads for work of a millisecond or so, which joblib takes too long to hand out."""

import functools
import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar, copy_context
from typing import Any, TypeVar

from estim.arrays import Floats

T = TypeVar("T")
R = TypeVar("R")
WORTH_A_THREAD = 300_000  # rows, in one pass over them
SLICE = 2**16  # rows
LIMITS = ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS")
_IS_SHARING = ContextVar("is_sharing", default=False)


def each(function: Callable[[T], R], items: Sequence[T], rows: int, n_jobs: int) -> list[R]:
    """`function` of each item, on threads if the items have enough `rows`. Of several errors, the first is raised.

    Where `function` calls `each` in turn, that takes no further threads.
    """
    is_worth_it = rows >= WORTH_A_THREAD and len(items) > 1 and not _IS_SHARING.get()
    workers = min(allowed(n_jobs), len(items)) if is_worth_it else 1
    if workers <= 1:
        return [function(item) for item in items]
    waiting = iter(range(len(items)))
    results: dict[int, R] = {}
    errors: dict[int, Exception] = {}

    def work(_: bool) -> None:
        token = _IS_SHARING.set(True)
        try:
            for at in waiting:
                try:
                    results[at] = function(items[at])
                except Exception as error:
                    errors[at] = error
                    break
        finally:
            deque(waiting, maxlen=0)  # after an error or a Ctrl-C, no thread takes a further item
            _IS_SHARING.reset(token)

    with_helpers(work, workers, n_jobs)
    if errors:
        raise errors[min(errors)]
    return [results[at] for at in range(len(items))]


def run_all(tasks: Sequence[Callable[[], R]], rows: int, n_jobs: int) -> list[R]:
    """The result of each task, as `each` finds them."""
    return each(lambda task: task(), tasks, rows, n_jobs)


def each_slice(function: Callable[[slice], R], size: int, n_jobs: int) -> list[R]:
    """`function` of slices that cover `size` rows, and are short enough to stay in the processor's cache."""
    return each(function, [slice(first, first + SLICE) for first in range(0, size, SLICE)], size, n_jobs)


def each_regressor(function: Callable[[int], R], x: Floats, n_jobs: int) -> list[R]:
    """`function` of the number of each row of `x`.

    Each row has one thread. Long rows that would leave some threads idle have all threads, in turn.
    """
    left_over = len(x) % allowed(n_jobs) if x.shape[1] >= 2 * WORTH_A_THREAD else 0
    side_by_side = range(len(x) - left_over)
    results = each(function, side_by_side, x.size, n_jobs)
    return results + [function(k) for k in range(len(side_by_side), len(x))]


def with_helpers(function: Callable[[bool], R], most: int, n_jobs: int) -> R:
    """`function(True)`, while up to `most` threads in all are at work, and the others run `function(False)`."""
    workers = 1 if _IS_SHARING.get() else min(allowed(n_jobs), most)
    helpers = [_pool().submit(copy_context().run, function, False) for _ in range(workers - 1)]
    try:
        return function(True)
    finally:
        for helper in helpers:
            if not helper.cancel():
                helper.result()


class _OneBlasThread:
    """A block in which BLAS has one thread. Its idle ones spin for a while after each call, and would crowd out ours.

    Blocks may overlap on several threads: the last to end lifts the limit.
    """

    def __init__(self) -> None:
        self.lock, self.blocks = threading.Lock(), 0

    def __enter__(self) -> None:
        with self.lock:
            if not self.blocks:
                self.limits = _libraries("scipy.linalg" in sys.modules).limit(limits=1, user_api="blas")
            self.blocks += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.blocks -= 1
            if not self.blocks:
                self.limits.restore_original_limits()


ONE_BLAS_THREAD = _OneBlasThread()


def allowed(n_jobs: int) -> int:
    """How many threads to use: `n_jobs`, or for -1 every core that NUMBA_NUM_THREADS and OMP_NUM_THREADS allow."""
    if n_jobs != -1:
        return min(n_jobs, _cores())
    # OpenMP takes a list, with a number for each level of nesting.
    given = (os.environ.get(name, "").split(",")[0].strip() for name in LIMITS)
    return min([_cores(), *(int(text) for text in given if text.isdecimal() and int(text) > 0)])


@functools.cache
def _libraries(with_scipy: bool) -> Any:
    """Those that have threads of their own. They are sought again once scipy has loaded a BLAS beside numpy's."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@functools.cache
def _cores() -> int:
    import joblib  # it knows a container's limits, and is slow to import

    return int(joblib.cpu_count())


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(_cores(), thread_name_prefix="estim")


if hasattr(os, "register_at_fork"):  # a forked process inherits the pool but not its threads
    os.register_at_fork(after_in_child=_pool.cache_clear)
