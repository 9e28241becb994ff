"""Compile hot loops with numba: once for each installation, with a line that says so."""

import sys
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event


def kernel(function: Callable[..., Any]) -> Any:
    """A compiled loop that releases the GIL. It may reorder sums, and must never meet NaN or infinity."""
    # Unless its helpers are inlined, a kernel orders its sums one way when just compiled and another when cached.
    options = {"nogil": True, "fastmath": True, "error_model": "numpy", "forceinline": True}
    # Wrappers take a good part of the time to compile, and a private kernel is called by other kernels alone.
    options |= {"no_cfunc_wrapper": True, "no_cpython_wrapper": function.__name__.startswith("_")}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder to write the cache to
        return numba.njit(**options)(function)


class _Notice(event.Listener):
    given = False

    def on_start(self, started: Any) -> None:
        if not self.given and started.data["dispatcher"].py_func.__module__.startswith("estim."):
            self.given = True
            print("estim is compiling its kernels. This takes some seconds and happens once.", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Notice())
