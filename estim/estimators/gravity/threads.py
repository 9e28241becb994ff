"""One pool of threads for work of a millisecond or so, which joblib takes too long to hand out."""

import functools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

import joblib

T = TypeVar("T")
R = TypeVar("R")
WORTH_A_THREAD = 300_000  # rows


def each(function: Callable[[T], R], items: Sequence[T], rows: int) -> list[R]:
    """`function` of each item, on threads if the items have enough `rows`. It must not call `each` itself."""
    workers = min(cores(), len(items)) if rows >= WORTH_A_THREAD else 1

    def share(worker: int) -> list[R]:
        return [function(item) for item in items[worker::workers]]

    if workers <= 1:
        return [function(item) for item in items]
    others = [_pool().submit(share, worker) for worker in range(1, workers)]
    try:
        shares = [share(0), *(other.result() for other in others)]
    except BaseException:
        wait(others)
        raise
    return [shares[at % workers][at // workers] for at in range(len(items))]


@functools.cache
def cores() -> int:
    return int(joblib.cpu_count())


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(cores(), thread_name_prefix="estim")


if hasattr(os, "register_at_fork"):  # a forked process inherits the pool but not its threads
    os.register_at_fork(after_in_child=_pool.cache_clear)
