"""Progress on standard error, for work that turns out to take a while."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from estim.errors import QUIET

QUIET_SECONDS = 1.5  # quicker work shows nothing
LOG_SECONDS = 10.0  # between lines, where standard error is a file
_HIDDEN: ContextVar[bool] = ContextVar("hidden", default=False)


@contextmanager
def hidden() -> Iterator[None]:
    """Show no progress in this block. Warnings are still given."""
    token = _HIDDEN.set(True)
    try:
        yield
    finally:
        _HIDDEN.reset(token)


@contextmanager
def track(title: str, total: int | None = None, *, show: bool = True) -> Iterator[Callable[..., None]]:
    """Yield `advance(steps=1, detail="")`. A terminal or notebook gets a bar, a log gets an occasional line."""
    show = show and not QUIET.get() and not _HIDDEN.get()
    interactive = sys.stderr.isatty() or "ipykernel" in sys.modules
    next_time = time.monotonic() + QUIET_SECONDS
    done = 0
    bar: Any = None
    starting = threading.Lock()

    def advance(steps: int = 1, detail: str = "") -> None:
        nonlocal done, bar, next_time
        done += steps
        if not show or time.monotonic() < next_time:
            return
        if interactive:
            with starting:  # several threads may report at once
                bar = bar or _start_bar(title, total)
            bar.update(bar.task_ids[0], completed=done, detail=detail)
        else:
            count = f"{done:,} of {total:,}" if total else ""
            print(f"{title}: {' '.join(filter(None, [count, detail]))}", file=sys.stderr, flush=True)
            next_time = time.monotonic() + LOG_SECONDS

    try:
        yield advance
    finally:
        if bar is not None:
            bar.stop()


def _start_bar(title: str, total: int | None) -> Any:
    from rich import progress
    from rich.console import Console

    counts = [progress.MofNCompleteColumn(), progress.TimeRemainingColumn()] if total else []
    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        *counts,
        progress.TextColumn("{task.fields[detail]}", markup=False),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    bar.add_task(title, total=total, detail="")
    bar.start()
    return bar
