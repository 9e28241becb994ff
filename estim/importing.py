"""Import pandas and numba without the garbage collector, which would take a fifth of that time and find nothing."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

MANY = 2_000  # objects. A large library makes more, and Python 3.12 by itself freezes fewer


@contextmanager
def without_collections() -> Iterator[None]:
    """Pause the collector in this block, unless the program has turned it off or frozen objects of its own."""
    if not gc.isenabled() or gc.get_freeze_count() > MANY:
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        if gc.get_count()[0] > MANY:  # the two calls move the new objects to those that it seldom looks at
            gc.freeze()
            gc.unfreeze()
        gc.enable()
