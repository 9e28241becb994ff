"""Espinoza's first regression at the size of the paper: `python benchmarks/sourcing.py [ROWS] [--every-row] [--all]`.

`estim.sourcing` adds up like products, which here leaves two rows in five to fit. Each case runs in a process of its
own, so that its peak memory is its own; that includes the simulated records.
"""

import argparse
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor

from timing import peak_memory, print_table

import estim

TARGET = "a few minutes and under 12 GB, at 31 million rows"
SECTORS, SOURCES, PARENTS, YEARS = 86, 100, 3, 3  # four-digit industries; a third of the rows are domestic firms'


def records(rows):
    per_product = SOURCES * PARENTS * YEARS
    sectors = min(SECTORS, max(rows // (100 * per_product), 2))
    bought = max(round(rows / (sectors * per_product)), 10)
    return estim.simulate.sourcing(
        sectors=sectors,
        products=12 * bought,
        products_per_sector=bought,
        countries=SOURCES + 1,
        parents_per_sector=PARENTS - 1,
        seed=1,
    )


def measure(rows, specifications, every_row=False):
    estim.sourcing(**estim.simulate.sourcing(seed=1), specifications=specifications)  # loads the compiled loops
    tables = records(rows)
    started = time.perf_counter()
    fit = estim.sourcing(**tables, specifications=specifications)
    if every_row:
        del tables
        started = time.perf_counter()
        formula, panel = fit.formula, fit.panel()
        del fit
        fit = estim.ppml(formula, panel, cluster="sector^year")
    figures = f"{fit.params['specific']:.7f} ({fit.bse['specific']:.7f})"
    return f"{fit.nobs:,}", f"{time.perf_counter() - started:.1f}", f"{peak_memory() / 1e9:.1f}", figures


def apart(*arguments):
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as process:
        return process.submit(measure, *arguments).result()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="?", type=lambda text: int(float(text)), default=31_400_000, help="such as 2e6")
    parser.add_argument("--all", action="store_true", help="also time the five columns together")
    parser.add_argument("--every-row", action="store_true", help="also fit the filled panel, row by row, with ppml")
    options = parser.parse_args()
    cases = {"estim.sourcing, column 1": ([1], False)}
    cases |= {"filled panel and estim.ppml, column 1": ([1], True)} if options.every_row else {}
    cases |= {"estim.sourcing, five columns": ([1, 2, 3, 4, 5], False)} if options.all else {}
    results = [(name, *apart(options.rows, *case), TARGET) for name, case in cases.items()]
    print_table(["Build and fit", "rows", "seconds", "peak GB", "specific (error)", "target"], results)
