"""Import pandas and numba without the garbage collector, which would take a fifth of that time and find nothing."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

FROZEN_BY_PYTHON = 2_000  # objects at most, in Python 3.12. A program that calls gc.freeze has more
LARGE_IMPORT = 10_000  # objects


@contextmanager
def without_collections() -> Iterator[None]:
    """Pause the collector in this block, unless the program has turned it off or has called `gc.freeze`."""
    if not gc.isenabled() or gc.get_freeze_count() > FROZEN_BY_PYTHON:
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        if gc.get_count()[0] > LARGE_IMPORT:  # count them as old, or the next collection would search them all
            gc.freeze()
            gc.unfreeze()
        gc.enable()
