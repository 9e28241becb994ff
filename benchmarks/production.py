"""Production functions: `python benchmarks/production.py [bootstrap] [million]`.

bootstrap: a fit and 200 draws on the Chilean plants, beside StatsPAI, each on one worker.
million: each method on 1,000,000 simulated firm-years, in a process of its own so that its memory shows.
"""

import multiprocessing
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import pandas as pd
from timing import best_time, peak_memory, print_table, reference_folder

import estim

DRAWS = 200
CHILE = {
    "output": "log_value_added",
    "free": ["log_skilled", "log_unskilled"],
    "state": "log_capital",
    "proxy": "log_materials",
}
SIMULATED = {"output": "log_output", "free": "log_labor", "state": "log_capital", "proxy": "log_materials"}
MILLION = {
    "op": {"method": "op", "proxy": "log_investment"},
    "lp": {"method": "lp"},
    "acf": {"method": "acf"},
    "acf, translog": {"method": "acf", "translog": True},
    "wooldridge": {"method": "wooldridge"},
    "wooldridge_iv": {"method": "wooldridge_iv"},
    "gnr": {"method": "gnr", "share": "log_materials_share"},
}


def ours(plants, method):
    fit = estim.production(plants, method=method, firm="plant", **CHILE)
    return estim.bootstrap(fit, reps=DRAWS, seed=1, n_jobs=1, progress=False)


def bootstrap():
    if (folder := reference_folder()) is None:
        return
    import statspai

    plants, rows = estim.read(folder / "data" / "chile_plants.csv"), []
    for method in ("lp", "acf"):
        settings = {"panel_id": "plant", "polynomial_degree": 2, "productivity_degree": 3, "seed": 1}
        peer = partial(statspai.prod_fn, plants, method=method, boot_reps=DRAWS, **CHILE, **settings)
        seconds, draws = best_time(partial(ours, plants, method))
        peer_seconds, theirs = best_time(peer, repeats=1)
        gap = abs(draws.estimate.to_numpy() - theirs.params.to_numpy()).max()
        times = [f"{seconds:.2f}", f"{peer_seconds:.2f}", f"{peer_seconds / seconds:.1f}"]
        rows.append([method, *times, "5, aim 10", f"{gap:.0e}", draws.failed])
    header = [f"{DRAWS} draws", "estim, s", f"StatsPAI {statspai.__version__}, s", "times faster", "target"]
    print_table([*header, "largest gap in estimates", "draws without a root"], rows)


def one_large_fit(path, options):
    warnings.simplefilter("ignore", estim.EstimWarning)
    panel, production = pd.read_parquet(path), estim.production
    started, cpu = time.perf_counter(), time.process_time()
    fit = production(panel, **SIMULATED | options)
    seconds = [f"{time.perf_counter() - started:.1f}", f"{time.process_time() - cpu:.1f}"]
    error = max(abs(fit.params[name] - truth) for name, truth in panel.attrs["truth"].items())
    return [*seconds, f"{peak_memory() / 1e9:.2f}", "seconds, 2 GB", f"{error:.4f}"]


def million():
    with (
        tempfile.TemporaryDirectory() as name,
        multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool,
    ):
        folder, rows = Path(name), []
        for design in ("value_added", "gross_output"):
            estim.simulate.production(design=design, firms=100_000).to_parquet(folder / design)
        for label, options in MILLION.items():
            path = folder / ("gross_output" if label == "gnr" else "value_added")
            rows.append([label, *pool.apply(one_large_fit, (path, options))])
    print_table(["1,000,000 simulated firm-years", "s", "CPU s", "peak GB", "target", "largest error"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in sys.argv[1:] or ["bootstrap", "million"]:
        {"bootstrap": bootstrap, "million": million}[part]()
