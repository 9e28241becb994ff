"""How PPML's time and memory grow with the rows: `python benchmarks/gravity_scale.py`."""

import tracemalloc
import warnings

from gravity import TWO_WAY, products
from timing import best_time, print_table

import estim


def panel(rows):
    data = estim.simulate.gravity(countries=round((rows / 25) ** 0.5), years=25, tariffs=True)
    return f"trade ~ rta + tariff | {TWO_WAY} + exporter^importer", data, "exporter^importer"


def off_grid(rows):
    return "trade ~ x + z | firm + product + market", products(rows), "firm"


def measure(formula, data, cluster):
    """Seconds, and the peak of numpy's memory in bytes a row."""
    seconds = best_time(lambda: estim.ppml(formula, data, cluster=cluster).nobs)[0]
    tracemalloc.start()
    estim.ppml(formula, data, cluster=cluster)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / len(data)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rows = []
    for name, make in [("three-way panel", panel), ("off the grid", off_grid)]:
        before = None
        for size in (100_000, 1_000_000, 10_000_000):
            seconds, memory = measure(*make(size))
            rows.append(
                [name, f"{size:,}", f"{seconds:.3f}", f"{seconds / before:.1f}×" if before else "", f"{memory:.0f}"]
            )
            before = seconds
    print_table(["case", "rows", "seconds", "growth (target 15×)", "bytes a row (target 150)"], rows)
