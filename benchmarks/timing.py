"""What the benchmarks share: a timer, a memory gauge, the real data, and Markdown output."""

import os
import platform
import resource
import sys
import time
from pathlib import Path


def best_time(function, repeats=3):
    """Warm wall time in seconds: the best of `repeats` calls after a first one. Also returns the last result."""
    result, times = function(), []
    for _ in range(repeats):
        started = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - started)
    return min(times), result


def peak_memory():
    """The most memory that this process has held, in bytes."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def reference_folder():
    """The folder of real data, or None (with a line that says so)."""
    if folder := os.environ.get("ESTIM_REFERENCE"):
        return Path(folder)
    print("ESTIM_REFERENCE is not set: the cases on real data are skipped.\n")
    return None


def print_table(header, rows):
    """A Markdown table, after a line on the machine."""
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    for cells in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(map(str, cells)) + " |")
    print(flush=True)
