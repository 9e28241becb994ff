"""A draw starts from the full sample's equilibrium, and finds the one that it would have found from scratch."""

import numpy as np
import pytest

import estim
from estim import counterfactual as cf
from estim.errors import ConvergenceError, quietly
from estim.simulate.allub import random_parameters
from estim.solvers.equations import newton
from estim.solvers.starts import recording, solve_as_draw, starting_from


def allub(scenario):
    parameters = random_parameters(6, np.random.default_rng(0))
    return lambda factor: cf.solve(cf.Allub(), parameters.replace(sigma=parameters.sigma * factor**0.2), scenario)


def ramondo_rodriguez_clare(scenario):
    fit = estim.calibration.ramondo_rodriguez_clare(**estim.simulate.ramondo_rodriguez_clare(countries=6))
    parameters, model = fit.to_parameters(), cf.RamondoRodriguezClare()
    return lambda factor: cf.solve(model, parameters.replace(theta=parameters.theta * factor), scenario)


def espinoza(scenario):
    economy = cf.Espinoza(**estim.simulate.espinoza(sectors=3, countries=6))
    return lambda factor: cf.solve(economy, {"theta": 4 * factor}, scenario)


SCENARIOS = [cf.Scenario().scale(trade_cost=0.9), cf.Scenario(preset="autarky"), cf.Scenario(preset="no_trade")]
CASES = [(model, scenario) for model in (allub, ramondo_rodriguez_clare) for scenario in SCENARIOS]


@pytest.mark.parametrize(("model", "scenario"), [*CASES, (espinoza, cf.Scenario(preset="all"))])
def test_a_draw_has_the_welfare_of_a_solve_from_scratch(model, scenario):
    with quietly():
        solve = model(scenario)
        with recording() as starts:
            solve(1.0)
        assert starts
        for factor in (0.8, 1.0, 1.02, 1.5):
            with starting_from(starts):
                drawn = solve(factor).welfare
            np.testing.assert_allclose(drawn, solve(factor).welfare, rtol=1e-9)


def root_of(target, calls, name="cube", *, is_lost=False):
    def conditions(x):
        return x**3 - target

    def from_scratch():
        calls.append("from scratch")
        return newton(conditions, np.ones(1))

    def solve_from(start):
        if is_lost:
            raise ConvergenceError("Lost.")
        return newton(conditions, start)

    return solve_as_draw(name, 1, from_scratch, solve_from, conditions, lambda x: np.diag(3 * x**2)).x[0]


def test_only_a_draw_without_a_counterpart_or_whose_start_fails_is_solved_from_scratch():
    with recording() as starts:
        root_of(8, [])
    for options, expected in [({}, []), ({"is_lost": True}, ["from scratch"]), ({"name": "other"}, ["from scratch"])]:
        calls = []
        with starting_from(starts):
            assert root_of(9, calls, **options) == pytest.approx(9 ** (1 / 3))
        assert calls == expected
