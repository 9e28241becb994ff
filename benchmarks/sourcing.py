"""Espinoza's first regression at the size of the paper: `python benchmarks/sourcing.py [ROWS] [--every-row] [--all]`.

`estim.sourcing` adds up like products, which here leaves two rows in five to fit. Each case runs in a process of its
own, so that its peak memory is its own; that includes the simulated records, or the filled panel.
"""

import argparse
import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor

import pandas as pd
from timing import peak_memory, print_table

import estim

TARGET = "6 GB, at 31 million rows"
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


def timed(estimate):
    estim.sourcing(**estim.simulate.sourcing(seed=1))  # loads the compiled loops
    started = time.perf_counter()
    fit = estimate()
    figures = f"{fit.params['specific']:.7f} ({fit.bse['specific']:.7f})"
    return f"{fit.nobs:,}", f"{time.perf_counter() - started:.1f}", f"{peak_memory() / 1e9:.1f}", figures, TARGET


def from_records(rows, specifications):
    tables = records(rows)
    return timed(lambda: estim.sourcing(**tables, specifications=specifications))


def store_panel(rows, path):
    fit = estim.sourcing(**records(rows), specifications=[1])
    pd.to_pickle((fit.formula, fit.panel()), path)


def from_panel(path):
    formula, panel = pd.read_pickle(path)
    return timed(lambda: estim.ppml(formula, panel, cluster="sector^year"))


def apart(function, *arguments):
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *arguments).result()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="?", type=lambda text: int(float(text)), default=31_400_000, help="such as 2e6")
    parser.add_argument("--all", action="store_true", help="also time the five columns together")
    parser.add_argument("--every-row", action="store_true", help="also give the filled panel to ppml")
    options = parser.parse_args()
    results = [("estim.sourcing, column 1", *apart(from_records, options.rows, [1]))]
    if options.every_row:
        with tempfile.TemporaryDirectory() as folder:
            apart(store_panel, options.rows, f"{folder}/panel")
            results.append(("estim.ppml on the filled panel, column 1", *apart(from_panel, f"{folder}/panel")))
    if options.all:
        results.append(("estim.sourcing, five columns", *apart(from_records, options.rows, [1, 2, 3, 4, 5])))
    print_table(["Build and fit", "rows", "seconds", "peak GB", "specific (error)", "target"], results)
