"""Espinoza's model at the size of the paper: `python benchmarks/espinoza.py`. No other package solves it."""

import pandas as pd
from timing import best_time, print_table

import estim
from estim import counterfactual as cf

SIZE = {"sectors": 21, "countries": 30, "inputs_per_firm": 20, "seed": 1}
TARGET = "well under 1"
DRAWS = 199


def cases():
    tables = estim.simulate.espinoza(**SIZE)
    economy = cf.Espinoza(**tables)
    for preset in ("contracting", "communication", "productivity", "all"):
        scenario = cf.Scenario(preset=preset)
        yield f"solve: {preset}", TARGET, lambda scenario=scenario: cf.solve(economy, {}, scenario)
    everything = cf.Scenario(preset="all", route="shocks")
    yield "check the tables, identify and solve", TARGET, lambda: cf.solve(cf.Espinoza(**tables), {}, everything)

    panel = estim.simulate.espinoza(**SIZE | {"countries": 60}, benchmarks=26)
    years = [panel["purchases"].sample(frac=0.6, random_state=year).assign(year=year) for year in (2008, 2013)]
    panel["purchases"] = pd.concat([*years, panel["purchases"].assign(year=2018)])
    yield "identify: 60 countries, 26 benchmarks, 3 years", "", lambda: cf.Espinoza(**panel, year=2018).shocks()

    firms = cf.Espinoza(**estim.simulate.espinoza(**SIZE, firm_records=True))

    def welfare(drawn):
        return cf.solve(firms.from_records(drawn), {}, everything).welfare

    def draws():
        return estim.bootstrap(firms.records(), welfare, reps=DRAWS, seed=1, n_jobs=1, progress=False)

    yield f"{DRAWS} draws of {len(firms.records()):,} firms, one core", "", draws


if __name__ == "__main__":
    rows = [(name, f"{best_time(run, 3 if target else 1)[0]:.3f}", target) for name, target, run in cases()]
    print_table(["Espinoza, 21 sectors and 30 countries", "seconds", "target"], rows)
