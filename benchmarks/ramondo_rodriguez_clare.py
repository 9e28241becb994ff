"""Solve and calibrate the Ramondo-Rodríguez-Clare model: `python benchmarks/ramondo_rodriguez_clare.py`.

No package solves this model, so the peer is the plain iteration on wages and prices, on the same equations.
"""

import numpy as np
from timing import best_time, peak_memory, print_table

import estim
from estim import counterfactual as cf
from estim.counterfactual.multinationals import Geography
from estim.counterfactual.ramondo_rodriguez_clare.equilibrium import State, World, equilibrium
from estim.replication.ramondo_rodriguez_clare import parameters as published

MODEL = cf.RamondoRodriguezClare()


def plain_iteration(world):
    """w ← w (exports / imports)^s and P ← Φ^(−1/θ), with no acceleration."""
    damping = 1 / (2 + 2 * max(world.theta / (1 - world.rho), world.xi - 1))
    log_wage = np.log(world.technology / world.labor) / (1 + world.beta * world.theta)
    log_price = log_wage - np.log(world.technology) / (world.beta * world.theta)
    while np.abs(gaps := State(world, log_wage, log_price).conditions()).max() > 1e-12:
        balance, price = np.split(gaps, 2)
        log_wage, log_price = log_wage + damping * balance, log_price + price


def solving(parameters, label, target):
    world = World.of(parameters, Geography.of(parameters))
    cheaper = cf.Scenario().scale(mp_cost=0.9)
    jobs = [
        ("one equilibrium", lambda: equilibrium(world), target),
        ("one equilibrium by plain iteration (peer)", lambda: plain_iteration(world), ""),
        ("a scenario: two equilibria and their tables", lambda: cf.solve(MODEL, parameters, cheaper), ""),
        ("all the gains", lambda: MODEL.gains(parameters), ""),
    ]
    return [[f"{label}: {name}", f"{1e3 * best_time(job, 10)[0]:.1f} ms", aim] for name, job, aim in jobs]


def calibrating(countries, target, repeats):
    arguments = estim.simulate.ramondo_rodriguez_clare(countries=countries, noise=0.2, mp_observed=0.63, seed=1)
    seconds, fit = best_time(lambda: estim.calibration.ramondo_rodriguez_clare(**arguments), repeats)
    return [f"{countries} countries: calibration to simulated shares", f"{seconds:.2f} s", target], fit


def main():
    small, fit = calibrating(19, "a few seconds", 3)
    seconds, _ = best_time(lambda: estim.bootstrap(fit, reps=10, seed=1, n_jobs=1, progress=False), 1)
    large, large_fit = calibrating(100, "practical", 1)
    rows = [
        *solving(published(0.5), "19 countries", "about 20 ms"),
        small,
        ["19 countries: one bootstrap draw", f"{seconds / 10:.2f} s", ""],
        *solving(large_fit.to_parameters(), "100 countries", "practical"),
        large,
        ["peak memory of all the above", f"{peak_memory() / 1e6:.0f} MB", ""],
    ]
    print_table(["Ramondo-Rodríguez-Clare", "estim", "target"], rows)


if __name__ == "__main__":
    main()
