"""PPML beside fereg and pyfixest, and 999 draws of fit and equilibrium: `python benchmarks/gravity.py`.

Warm wall time from a DataFrame with text identifiers, clustered errors included, each package at its default threads.
"""

import time
import tracemalloc
import warnings

import fereg
import numpy as np
import pandas as pd
import pyfixest
from timing import best_time, print_table, reference_folder

import estim
from estim import counterfactual as cf

SLOPES = "trade ~ rta + rta_lag4 + rta_lag8"
TWO_WAY = "exporter^year + importer^year"


def with_pairs(panel):
    """Ids of directed and unordered pairs, for the peers that cluster on one column only."""
    one, two = (panel[key].to_numpy(dtype=str) for key in ("exporter", "importer"))
    low, high = np.where(one < two, one, two), np.where(one < two, two, one)
    return panel.assign(pair=pd.factorize(np.char.add(one, two))[0], pair_id=pd.factorize(np.char.add(low, high))[0])


def variants(name, panel):
    directed = f"{SLOPES} | {TWO_WAY} + exporter^importer"
    yield f"{name}, three-way", directed, panel, "pair", 8
    yield "  shuffled", directed, panel.sample(frac=1, random_state=0), "pair", 8
    yield "  a fifth of rows absent", directed, panel.sample(frac=0.8, random_state=0).sort_index(), "pair", 8
    yield "  symmetric pair effects", f"{SLOPES} | {TWO_WAY} + pair_id", panel, "pair_id", 8
    yield "  two-way", f"trade ~ log(dist) + rta | {TWO_WAY}", panel, "pair", 5


def products(rows=1_000_000):
    """Firms' sales by product and destination: three large effects, none nested, and two thirds zeros."""
    rng = np.random.default_rng(0)
    sizes = {"firm": rows // 25, "product": rows // 200, "market": rows // 500}
    data = pd.DataFrame({key: (size * rng.random(rows) ** 2).astype(int) for key, size in sizes.items()})
    index = sum(rng.normal(size=size)[data[key]] for key, size in sizes.items())
    data = data.assign(x=rng.normal(size=rows) + 0.3 * index, z=rng.random(rows) < 0.2).astype({"z": float})
    mean = np.exp(index + 0.3 * data.x - 0.5 * data.z)
    return data.assign(trade=mean * rng.lognormal(size=rows) * (rng.random(rows) < 1 / 3))


def compare(name, formula, data, cluster, target, *, with_pyfixest=False):
    own_cluster = "exporter^importer" if cluster == "pair" else cluster
    ours = theirs = np.inf
    for _ in range(6):  # in turns, so that both meet the same spells of a busy machine
        seconds, fit = best_time(lambda: estim.ppml(formula, data, cluster=own_cluster), 1)
        ours = min(ours, seconds)
        seconds, peer = best_time(lambda: fereg.fepois(formula, data, vcov={"CRV1": cluster}), 1)
        theirs = min(theirs, seconds)
    gap = np.abs(fit.params.to_numpy() - np.asarray(peer.coef())).max()
    third = ""
    if with_pyfixest:
        seconds = best_time(lambda: pyfixest.fepois(formula, data, vcov={"CRV1": cluster}), 1)[0]
        third = f"{seconds:.2f} ({seconds / ours:.0f}×)"
    return [
        name,
        f"{len(data):,}",
        f"{ours:.3f}",
        f"{theirs:.3f}",
        f"{theirs / ours:.1f}×",
        f"{target}×",
        third,
        f"{gap:.0e}",
    ]


def bootstrap(panel):
    formula = f"{SLOPES} | {TWO_WAY} + exporter^importer"
    fit, world = estim.ppml(formula, panel, cluster="exporter^importer"), cf.Armington(panel[panel.year == 2006])
    no_nafta = cf.Scenario("no NAFTA").set(rta=0, rta_lag4=0, rta_lag8=0, among=["CAN", "MEX", "USA"])

    def draws(reps, n_jobs=-1):
        def welfare(draw):
            return cf.solve(world, draw.to_parameters(theta=6), no_nafta).welfare

        return estim.bootstrap(fit, welfare, reps=reps, seed=1, n_jobs=n_jobs, progress=False)

    def peak(reps):
        tracemalloc.start()
        draws(reps, n_jobs=1)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return f"{most / 1e6:.1f}"

    started = time.perf_counter()
    draws(999)
    first = time.perf_counter() - started  # the worker processes start in this one
    one = best_time(lambda: pyfixest.fepois(formula, panel, vcov={"CRV1": "pair"}))[0]
    later = best_time(lambda: draws(999), 1)[0]
    rows = [
        [name, f"{seconds:.1f}", f"{one:.2f}", f"{seconds / one:.1f}", "2.5"]
        for name, seconds in [("first", first), ("later", later)]
    ]
    print_table(
        ["999 draws of fit and equilibrium", "seconds", "one pyfixest fit, s", "in pyfixest fits", "target"], rows
    )
    print(f"Peak MB of 20 and of 200 draws on one worker: {peak(20)} and {peak(200)}\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rows = []
    if folder := reference_folder():
        real = with_pairs(estim.read(folder / "data/agtpa_panel.csv.gz"))
        bootstrap(real)
        rows += [compare(*case, with_pyfixest=not at) for at, case in enumerate(variants("real panel", real))]
    simulated = with_pairs(
        estim.add_lags(estim.simulate.gravity(countries=200, years=25), "rta", lags=[4, 8]).fillna(0)
    )
    rows += [compare(*case, with_pyfixest=not at) for at, case in enumerate(variants("simulated", simulated))]
    off_grid = "simulated products, off the grid", "trade ~ x + z | firm + product + market", products(), "firm", 1
    rows.append(compare(*off_grid, with_pyfixest=True))
    print_table(["case", "rows", "estim, s", "fereg, s", "ratio", "target", "pyfixest, s", "gap in slopes"], rows)
