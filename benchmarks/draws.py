"""Time what a bootstrap draw pays for its equilibrium: `python benchmarks/draws.py`.

Each model is solved for parameters near those of a first solve: from scratch, and from that first equilibrium, as a
draw does. Times are of the processor.
"""

import time

import numpy as np
from timing import print_table, reference_folder

import estim
from estim import counterfactual as cf
from estim.errors import quietly
from estim.simulate.allub import random_parameters
from estim.solvers.starts import recording, starting_from


def milliseconds(function, calls):
    """The best of three rounds. The argument is a factor near 1, as a draw's parameters have."""
    rounds = []
    for number in range(3):
        started = time.process_time()
        for call in range(calls):
            function(0.95 + 0.1 * (call + number / 3) / calls)
        rounds.append((time.process_time() - started) / calls)
    return f"{1000 * min(rounds):.2f}"


def timed(name, welfare, calls):
    with recording() as starts:
        welfare(1.0)

    def as_a_draw(factor):
        with quietly(), starting_from(starts):
            welfare(factor)

    return [name, milliseconds(welfare, calls), milliseconds(as_a_draw, calls)]


def real_cases():
    panel = estim.datasets.load("yotov2016")
    formula = "trade ~ rta | exporter^year + importer^year + exporter^importer"
    fit = estim.ppml(formula, panel[panel.year % 4 == 2])
    world, ending = cf.Armington(panel[panel.year == 2006]), cf.Scenario().set(rta=0, among=["NAFTA"])
    yield timed(
        "One sector, 69 countries, with to_parameters",
        lambda factor: cf.solve(world, fit.to_parameters(theta=5 * factor), ending).welfare,
        300,
    )
    sectors = cf.CaliendoParro.from_world(estim.datasets.load("wiod2013", year=2011))
    war = cf.Scenario().add(tariff=0.25, between=[["USA"], ["CHN"]])
    yield timed("Caliendo-Parro, 41 by 35", lambda factor: cf.solve(sectors, {"theta": 5 * factor}, war).welfare, 4)


def chor_ma():
    tables = estim.simulate.chor_ma(countries=30, sectors=20)
    world = cf.ChorMa(tables["flows"], countries=tables["countries"], sectors=tables["sectors"])
    published, better = cf.ChorMaParameters.published(), cf.Scenario().set(mu_h=1, mu_x=1)

    def welfare(factor):
        return cf.solve(world, published.replace(beta_O=published.beta_O * factor), better).welfare

    return timed("Chor-Ma, 30 by 20 (simulated)", welfare, 4)


def multinationals():
    cheaper = cf.Scenario().scale(trade_cost=0.9)
    calibrated = estim.calibration.ramondo_rodriguez_clare(**estim.simulate.ramondo_rodriguez_clare(countries=19))
    given, chosen = calibrated.to_parameters(), random_parameters(19, np.random.default_rng(0))
    yield timed(
        "Ramondo-Rodríguez-Clare, 19 countries (simulated)",
        lambda factor: cf.solve(cf.RamondoRodriguezClare(), given.replace(theta=given.theta * factor), cheaper).welfare,
        20,
    )
    yield timed(
        "Allub, 19 countries (simulated)",
        lambda factor: cf.solve(cf.Allub(), chosen.replace(sigma=chosen.sigma * factor**0.2), cheaper).welfare,
        20,
    )
    economy, removal = cf.Espinoza(**estim.simulate.espinoza(sectors=21, countries=30)), cf.Scenario(preset="all")
    yield timed(
        "Espinoza, 30 by 21 (simulated)", lambda factor: cf.solve(economy, {"theta": 4 * factor}, removal).welfare, 10
    )


if __name__ == "__main__":
    rows = [*(real_cases() if reference_folder() else []), chor_ma(), *multinationals()]
    print_table(["Model", "From scratch (ms)", "As a draw (ms)"], rows)
