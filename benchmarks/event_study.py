"""An event study with 160 effects on the real panel, beside fereg: `python benchmarks/event_study.py`.

The best warm wall time of a few, in turns, with errors clustered by pair for every effect. fereg is handed the dummies
ready made, while estim's time includes finding the cohorts, the means by group and the placebo regression. Then, on
simulated panels, how often the mean's interval covers the truth and the placebo test rejects.
"""

import time
import warnings

import fereg
import numpy as np
import pandas as pd
from timing import print_table, reference_folder

import estim

EFFECTS = "exporter^year + importer^year + exporter^importer + border^year"


def with_dummies(panel, events):
    """The rows that enter, with a column for each cohort and treated year."""
    rows = panel.drop(events.dropped.index[events.dropped != "separated"])
    pair = rows.groupby(["exporter", "importer"]).ngroup()
    cohort = rows.year.where(rows.rta == 1).groupby(pair).transform("min")
    cells = events.by_cohort_and_year().index
    dummies = pd.DataFrame({f"d{g}_{t}": ((cohort == g) & (rows.year == t)) * 1.0 for g, t in cells})
    return pd.concat([rows.assign(pair=pair), dummies], axis=1), list(dummies)


def wall_time(function):
    started = time.perf_counter()
    result = function()
    return time.perf_counter() - started, result


def compare(panel):
    def ours():
        return estim.event_study(f"trade ~ rta | {EFFECTS}", panel, treatment="rta", cluster="exporter^importer")

    events = ours()
    rows, names = with_dummies(panel, events)
    own_times, peer_times = [], []
    for _ in range(3):
        own_times.append(wall_time(ours)[0])
        seconds, peer = wall_time(
            lambda: fereg.fepois(f"trade ~ {' + '.join(names)} | {EFFECTS}", rows, vcov={"CRV1": "pair"})
        )
        peer_times.append(seconds)
        own_times.append(wall_time(ours)[0])
    gap = np.abs(events.by_cohort_and_year()["estimate"].to_numpy() - np.asarray(peer.coef())).max()
    jackknife = wall_time(lambda: events.with_covariance(errors="jackknife"))[0]
    own, theirs = min(own_times), min(peer_times)
    print_table(
        ["effects", "estim, s", "fereg, s", "ratio", "target", "gap in effects", "jackknife errors, s"],
        [[len(names), f"{own:.2f}", f"{theirs:.1f}", f"{theirs / own:.0f}×", "20×", f"{gap:.0e}", f"{jackknife:.1f}"]],
    )


def coverage(panels=100):
    formula, results = f"trade ~ rta | {EFFECTS.removesuffix(' + border^year')}", {"conventional": [], "jackknife": []}
    for seed in range(panels):
        panel = estim.simulate.gravity(countries=30, years=8, rta=0.5, seed=seed)
        events = estim.event_study(formula, panel, treatment="rta", cluster="exporter^importer")
        for errors, fit in (("conventional", events), ("jackknife", events.with_covariance(errors="jackknife"))):
            lower, upper = fit.conf_int().loc["rta"]
            results[errors].append([fit.params["rta"], lower < 0.5 < upper, fit.placebo_test().pvalue < 0.05])
    rows = [[errors, *(f"{mean:.3f}" for mean in np.mean(each, axis=0))] for errors, each in results.items()]
    print_table(["errors", "mean estimate of 0.5", "95% interval covers", "5% placebo test rejects"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if folder := reference_folder():
        real = estim.read(folder / "data/agtpa_panel.csv.gz")
        compare(real.assign(border=(real.exporter != real.importer) * 1))
    coverage()
