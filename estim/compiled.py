"""Compile hot loops with numba: once for each installation, with a line that says so."""

import functools
import gc
import hashlib
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core import caching, event
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys

_IMPORT = re.compile(r"^from (estim[\w.]*) import (?:\(([^)]*)\)|(.*))", re.MULTILINE)
_PACKAGES = Path(__file__).parent.parent


def kernel(function: Callable[..., Any]) -> Any:
    """A compiled loop that releases the GIL. It may reorder sums, and must never meet NaN or infinity."""
    # Unless its helpers are inlined, a kernel orders its sums one way when just compiled and another when cached.
    # Wrappers take a good part of the time to compile, and a private kernel is called by other kernels alone.
    return compile_lazily(function, CPUDispatcher, forceinline=True, no_cpython_wrapper=function.__name__[0] == "_")


def compile_lazily(function: Callable[..., Any], dispatcher: type[CPUDispatcher], **options: Any) -> Any:
    """A `kernel` whose calls go through this `dispatcher`, with further `options` of numba's."""
    options |= {"nopython": True, "nogil": True, "fastmath": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    compiled = dispatcher(function, targetoptions=options)
    try:  # what cache=True does, with our cache in place of numba's
        compiled._cache = _Cache(function, allocates=options.get("_nrt", True))
    except RuntimeError:
        _say_once(_cache_trouble("has no folder to keep its compiled kernels in, so it compiles them in every run"))
    return compiled


class _Cache(caching.FunctionCache):
    """numba's own raises if its files are damaged or cannot be written, and watches only the kernel's own file."""

    def __init__(self, function: Callable[..., Any], *, allocates: bool) -> None:
        super().__init__(function)
        self.source, self.allocates = Path(function.__code__.co_filename), allocates

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            loaded = super().load_overload(signature, _LoadingContext(context, self.allocates))
            return loaded and loaded._replace(target_context=context)
        except Exception:  # a damaged pickle can raise anything
            _say_once(_cache_trouble(f"cannot read its compiled kernels in {self.cache_path}, and compiles them anew"))
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        try:
            super().save_overload(*arguments)
        except Exception:
            _say_once(_cache_trouble(f"cannot keep its compiled kernels in {self.cache_path}"))

    def _index_key(self, *arguments: Any) -> Any:
        return super()._index_key(*arguments), _sources_digest(self.source)


class _LoadingContext:
    """numba's context, but for `refresh`, which spends half a second on importing all that a compiler may need."""

    def __init__(self, context: Any, allocates: bool) -> None:
        self.context, self.allocates = context, allocates

    def refresh(self) -> None:
        if self.allocates:  # a kernel that is only loaded needs no more than the memory allocator
            rtsys.initialize(self.context)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.context, name)


@functools.cache
def _sources_digest(source: Path) -> str:
    """The hash of a file and of every file of estim's that it imports, directly or not."""
    texts, waiting = dict[Path, str](), [source]
    while waiting:
        if (path := waiting.pop()) in texts or not path.is_file():
            continue
        texts[path] = path.read_text(encoding="utf-8")
        for module, *names in _IMPORT.findall(texts[path]):
            place = _PACKAGES.joinpath(*module.split("."))
            waiting.append(place.with_suffix(".py"))
            waiting += [place / f"{name}.py" for name in re.findall(r"\w+", " ".join(names))]
    return hashlib.sha256("".join(sorted(texts.values())).encode()).hexdigest()


def _cache_trouble(what: str) -> str:
    return f"estim {what}. To keep them elsewhere, set NUMBA_CACHE_DIR to a folder that you may write to."


@functools.cache
def _say_once(text: str) -> None:
    print(text, file=sys.stderr)


class _Compiling(event.Listener):
    """Says that a kernel compiles, and pauses the garbage collector, which would take a seventh of that time."""

    paused_for: Any = None  # the outermost kernel; numba compiles one at a time

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].py_func.__module__.startswith("estim."):
            _say_once("estim is compiling its kernels. This takes some seconds and happens once.")
            if gc.isenabled():
                self.paused_for = started.data["dispatcher"]
                gc.disable()

    def on_end(self, ended: Any) -> None:
        if ended.data["dispatcher"] is self.paused_for:
            self.paused_for = None
            gc.enable()


event.register("numba:compile", _Compiling())
