"""Time the one-sector and Caliendo-Parro equilibria: `python benchmarks/equilibrium.py`.

"First solve" starts from DataFrames: it checks the tables, and solves the baseline and the scenario. "New elasticities"
is what a bootstrap draw pays: both equilibria again. "Further scenario" reuses the baseline.
"""

import itertools

from timing import best_time, peak_memory, print_table, reference_folder

import estim
from estim import counterfactual as cf


def timed(name, target, build, theta, scenario):
    """One row of the table. `theta` is a number, or a Series by sector."""
    world, parameters, draws = build(), cf.GravityParameters(theta=theta), itertools.count(1)
    first, outcome = best_time(lambda: cf.solve(build(), parameters, scenario))
    redrawn, _ = best_time(lambda: cf.solve(world, {"theta": theta * (1 + next(draws) / 100)}, scenario))
    further, _ = best_time(lambda: cf.solve(world, parameters, scenario))
    seconds = [f"{time:.3f}" for time in (first, redrawn, further)]
    return [name, *seconds, f"{outcome.residual:.0e}", f"{peak_memory() / 1e9:.2f}", target]


def real_cases(folder):
    panel = estim.read(folder / "agtpa_panel.csv.gz")
    year = panel[panel.year == 2006]
    tariff = cf.Scenario().set(tariff=0.25, where={"importer": "USA"})
    yield timed("One sector, 69 countries (real)", "0.002 s for the solver", lambda: cf.Armington(year), 6.0, tariff)

    trade, inputs, value_added, sectors = (
        estim.read(folder / "caliendo_parro" / name)
        for name in ("trade.csv.gz", "intermediate_use.csv.gz", "country_sector.csv", "sectors.csv")
    )
    yield timed(
        "Caliendo-Parro, 31 by 40 (real, NAFTA)",
        "about 0.1 s",
        lambda: cf.CaliendoParro(trade.assign(tariff=trade.tariff_1993), inputs, value_added, deficits="zero"),
        sectors.set_index("sector").theta,
        cf.Scenario().set(tariff=trade.assign(tariff=trade.tariff_nafta)),
    )


def simulated_case(countries, sectors, target):
    tables = estim.simulate.caliendo_parro(countries=countries, sectors=sectors, untraded=0, years=1)
    return timed(
        f"Caliendo-Parro, {countries} by {sectors} (simulated, all traded)",
        target,
        lambda: cf.CaliendoParro(tables["flows"], tables["input_output"], tables["value_added"], deficits="zero"),
        tables["theta"].set_index("sector").theta,
        cf.Scenario().set(tariff=0.3, where={"importer": "ALD"}).set(tariff=0.3, where={"exporter": "ALD"}),
    )


if __name__ == "__main__":
    folder = reference_folder()
    rows = list(real_cases(folder / "data")) if folder else []
    rows += [simulated_case(31, 40, "about 0.1 s"), simulated_case(80, 50, "a few seconds, under 2 GB")]
    times = ["First solve (s)", "New elasticities (s)", "Further scenario (s)"]
    print_table(["Model", *times, "Residual", "Peak memory so far (GB)", "Target"], rows)
