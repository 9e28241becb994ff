import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import root

import estim
from estim import counterfactual as cf
from estim.counterfactual.caliendo_parro import model
from estim.data.grid import Grid

TABLES = ("flows", "input_output", "value_added")
THETA = {"theta": {"AGRI": 3, "FOOD": 6, "TEXT": 9}}
FREE_TRADE = cf.Scenario().set(tariff=0)
REFORM = cf.Scenario().set(tariff=0.4, where={"importer": "ALD"}).scale(trade_cost=0.9, where={"exporter": "BOR"})
EFFECTS = ["terms_of_trade", "volume_of_trade", "trade_cost"]


def simulated(**options):
    world = estim.simulate.caliendo_parro(**{"countries": 5, "sectors": 4, "untraded": 1, "years": 1} | options)
    return {name: world[name] for name in TABLES}


@pytest.fixture(scope="module")
def tables():
    return simulated()


def tabulate(trade, tariff, inputs, labor):
    """Tables from arrays by (sector, exporter, importer), (country, sector, input) and (country, sector)."""
    sectors, countries = range(len(trade)), range(len(labor))
    return {
        "flows": Grid(sector=sectors, exporter=countries, importer=countries).long(trade=trade, tariff=tariff),
        "input_output": Grid(country=countries, sector=sectors, input=sectors).long(value=inputs),
        "value_added": Grid(country=countries, sector=sectors).long(value_added=labor),
    }


def test_two_countries_against_an_independent_solution():
    trade, tariff = [[[40, 10], [15, 50]], [[60, 12], [5, 30]]], [[[0, 0.1], [0.2, 0]], [[0, 0.3], [0.1, 0]]]
    world = cf.CaliendoParro(**tabulate(trade, tariff, [[0.3, 0.1], [0.2, 0.3]], [[0.6, 0.5]] * 2), deficits="zero")
    percent = 100 * (cf.solve(world, {"theta": {0: 4, 1: 8}}, FREE_TRADE).countries - 1)
    expected = {
        "terms_of_trade_effect": [0.426868087, -0.492332375],
        "volume_of_trade_effect": [5.294966059, 10.076600649],
        "first_order_welfare": [5.721834147, 9.584268274],
        "real_wage": [8.922526312, 12.137331462],
        "welfare": [3.242548355, 4.075210668],
        "wage": [0.6323056, -0.7447931],
    }
    assert_allclose(percent[list(expected)], pd.DataFrame(expected), atol=1e-7, rtol=0)


def in_levels(cost, tariff, inputs, final, theta, deficit):
    """Wages, prices, income and net flows of three countries with ten workers each, by a general root finder."""
    labor = 1 - inputs.sum(axis=2)

    def state(x):
        wage, price, spending = np.exp(x[:3]), np.exp(x[3:12]).reshape(3, 3), np.exp(x[12:]).reshape(3, 3)
        unit_cost = wage[:, None] ** labor * (price.T[:, None, :] ** inputs).prod(axis=2)
        demand = (unit_cost.T[:, :, None] * cost * (1 + tariff)) ** -theta[:, None, None]
        trade = demand / demand.sum(axis=1, keepdims=True) * spending[:, None, :] / (1 + tariff)
        income, output = 10 * wage + (tariff * trade).sum(axis=(0, 1)) + deficit, trade.sum(axis=2)
        gaps = [
            [wage.mean() - 1],
            (np.einsum("jk,kj->j", labor, output) / (10 * wage) - 1)[1:],
            (demand.sum(axis=1) ** (-1 / theta[:, None]) / price - 1).ravel(),
            ((np.einsum("jlk,lj->kj", inputs, output) + final * income) / spending - 1).ravel(),
        ]
        return np.concatenate(gaps), wage, price, income, trade

    solution = root(lambda x: state(x)[0], np.repeat([0.0, 2.0], [12, 9]), tol=1e-13)
    assert np.abs(solution.fun).max() < 1e-12
    return state(solution.x)[1:]


def test_changes_equal_the_ratio_of_two_solutions_in_levels():
    rng, foreign = np.random.default_rng(0), ~np.eye(3, dtype=bool)
    inputs, final, theta = rng.uniform(0.05, 0.3, (3, 3, 3)), rng.dirichlet([5] * 3, 3).T, np.array([2.0, 8, 5])
    costs, tariffs = 1 + rng.uniform(0.2, 1, (2, 3, 3, 3)) * foreign, rng.uniform(0, 0.3, (2, 3, 3, 3)) * foreign
    closed = np.ones((3, 3, 3))
    closed[2, foreign] = np.inf
    deficit = np.array([0.3, -0.1, -0.2])
    old, new = (in_levels(costs[at] * closed, tariffs[at], inputs, final, theta, deficit) for at in (0, 1))

    tables = tabulate(old[3], tariffs[0], inputs, 1 - inputs.sum(axis=2))
    changes = tables["flows"].assign(trade_cost=(costs[1] / costs[0]).ravel(), tariff=tariffs[1].ravel())
    scenario = cf.Scenario().scale(trade_cost=changes).set(tariff=changes)
    outcome = cf.solve(cf.CaliendoParro(**tables), {"theta": {0: 2, 1: 8}}, scenario)
    wage, price, income = (new[at] / old[at] for at in range(3))
    index, output = (price**final).prod(axis=0), new[3].sum(axis=2) / old[3].sum(axis=2)
    expected = {"welfare": income / index, "real_wage": wage / index, "wage": wage, "price_index": index}
    assert_allclose(outcome.countries[list(expected)], pd.DataFrame(expected), rtol=1e-10)
    assert_allclose(outcome.flows.trade, new[3].ravel(), rtol=1e-10)
    assert_allclose(outcome.sectors.output, new[3].sum(axis=(1, 2)) / old[3].sum(axis=(1, 2)), rtol=1e-10)
    for name, values in {"output": output, "price_index": price, "employment": output / wage}.items():
        assert_allclose(outcome.tables["country_sectors"][name].unstack("country"), values, rtol=1e-10)


@pytest.mark.parametrize("deficits", ["additive", "zero"])
@pytest.mark.parametrize("scenario", [REFORM, cf.Scenario().set(rta=1), cf.Scenario(preset="autarky")])
def test_one_sector_without_links_is_the_one_sector_model(tables, scenario, deficits):
    flows, parameters = tables["flows"].query("sector == 'FOOD'"), {"theta": 5, "coefficients": {"rta": 0.4}}
    many, one = (
        cf.solve(kind(flows, deficits=deficits), parameters, scenario) for kind in (cf.CaliendoParro, cf.Armington)
    )
    shared = one.countries.drop(columns=["inward_resistance", "outward_resistance"], errors="ignore")
    assert_allclose(many.countries[list(shared)], shared, rtol=1e-10)


@pytest.mark.parametrize("deficits", ["additive", "zero"])
def test_no_change_changes_nothing_although_the_data_are_no_equilibrium(tables, deficits):
    flows = tables["flows"].assign(trade=lambda table: table.trade.mask(table.sector == "SERV", table.trade / 100))
    outcome = cf.solve(cf.CaliendoParro(**tables | {"flows": flows}, deficits=deficits), THETA)
    assert_allclose(outcome.countries, 1, rtol=1e-11)
    assert len(outcome.tables["adjustments"].loc["output"]) == 20


@pytest.mark.parametrize("deficits", ["additive", "zero"])
def test_deficits_are_kept_or_removed(tables, deficits):
    def net_imports(flows):
        return flows.groupby("importer").trade.sum() - flows.groupby("exporter").trade.sum()

    outcome = cf.solve(cf.CaliendoParro(**tables, deficits=deficits), THETA, REFORM)
    assert_allclose(net_imports(outcome.flows), net_imports(tables["flows"]) * (deficits == "additive"), atol=1e-6)


def test_the_parts_by_partner_and_sector_add_up(tables):
    outcome = cf.solve(cf.CaliendoParro(**tables), THETA, REFORM)
    parts = outcome.tables["decomposition"]
    totals = parts.groupby("country").sum()[EFFECTS]
    assert_allclose(1 + totals, outcome.countries[[f"{name}_effect" for name in EFFECTS]], rtol=1e-13)
    assert_allclose(1 + totals.sum(axis=1), outcome.countries.first_order_welfare, rtol=1e-13)
    assert set(parts[parts.trade_cost != 0].index.get_level_values("partner")) == {"BOR"}
    assert (parts.xs("SERV", level="sector") == 0).all(axis=None)


def test_the_first_order_measure_is_right_to_first_order(tables):
    world, errors = cf.CaliendoParro(**tables, deficits="zero"), []
    for size in (1e-3, 1e-4):
        countries = cf.solve(world, THETA, cf.Scenario().scale(tariff=1 + 10 * size, trade_cost=1 + size)).countries
        errors.append(countries.first_order_welfare - countries.welfare)
    assert_allclose(errors[0] / errors[1], 100, rtol=0.05)


def test_autarky_is_the_limit_of_rising_costs_from_balanced_trade(tables):
    autarky = cf.solve(cf.CaliendoParro(**tables), THETA, cf.Scenario(preset="autarky"))
    assert list(autarky.countries) == ["welfare", "real_wage", "exports", "imports"]
    for cost in (1e5, np.inf):
        limit = cf.solve(cf.CaliendoParro(**tables, deficits="zero"), THETA, cf.Scenario().scale(trade_cost=cost))
        assert_allclose(autarky.countries, limit.countries[list(autarky.countries)], atol=1e-10)
    assert "first_order_welfare" not in limit.countries


def test_a_regressor_acts_with_each_sectors_coefficient_and_elasticity(tables):
    flows, effects = tables["flows"], {"AGRI": 0.6, "FOOD": 0.0, "TEXT": 0.2}
    parameters = THETA | {"coefficients": {f"sector::{sector}:rta": effect for sector, effect in effects.items()}}
    iceberg = np.exp(flows.rta * flows.sector.map(effects) / flows.sector.map(THETA["theta"])).fillna(1)
    world = cf.CaliendoParro(**tables)
    expected = cf.solve(world, THETA, cf.Scenario().scale(trade_cost=flows.assign(trade_cost=iceberg)))
    assert_allclose(cf.solve(world, parameters, cf.Scenario().set(rta=0)).countries, expected.countries, rtol=1e-11)


@pytest.mark.parametrize("unit", [1e-12, 1e15])
def test_row_order_labels_and_units_change_nothing(tables, unit):
    names = {"ALD": "ZZZ", "BOR": "7", "AGRI": "Wheat, rye"}
    other = {name: table.replace(names).sample(frac=1, random_state=0) for name, table in tables.items()}
    for name, column in zip(TABLES, ["trade", "value", "value_added"], strict=True):
        other[name][column] *= unit
    scenario = cf.Scenario().set(tariff=0.4, where={"importer": "ZZZ"}).scale(trade_cost=0.9, where={"exporter": 7})
    outcome = cf.solve(cf.CaliendoParro(**other), {"theta": pd.Series(THETA["theta"]).rename(names)}, scenario)
    expected = cf.solve(cf.CaliendoParro(**tables), THETA, REFORM).countries.rename(names)
    assert_allclose(outcome.countries.loc[expected.index], expected, rtol=1e-10)


@pytest.mark.parametrize("seed", range(3))
def test_unequal_countries_and_elasticities_solve_near_autarky(seed):
    tables = simulated(countries=7, seed=seed)
    flows = tables["flows"]
    size = pd.Series(np.logspace(0, -6, 7), flows.exporter.unique())
    flows["trade"] *= np.minimum(flows.exporter.map(size), flows.importer.map(size))
    world, parameters = cf.CaliendoParro(**tables, deficits="zero"), {"theta": {"AGRI": 1.5, "FOOD": 6, "TEXT": 20}}
    outcome = cf.solve(world, parameters, cf.Scenario().scale(trade_cost=1e8))
    assert outcome.residual < 1e-10
    assert_allclose(outcome.welfare, cf.solve(world, parameters, cf.Scenario(preset="autarky")).welfare, rtol=1e-9)


def test_a_surplus_that_cannot_be_earned_is_an_error_that_names_the_country():
    flows = Grid(sector=["X"], exporter=["A", "B"], importer=["A", "B"]).long(trade=[[10, 8], [1, 100]])
    with pytest.raises(estim.ConvergenceError, match=r'surplus of A takes nearly all.*deficits = "zero"'):
        cf.solve(cf.CaliendoParro(flows), {"theta": 4}, cf.Scenario().scale(trade_cost=10))


def test_the_baseline_is_solved_once_for_each_set_of_elasticities(tables, monkeypatch):
    solves, solve = [], model.equilibrium
    monkeypatch.setattr(model, "equilibrium", lambda *arguments: solves.append(1) or solve(*arguments))
    world = cf.CaliendoParro(**tables)
    for scenario in (REFORM, FREE_TRADE, REFORM):
        cf.solve(world, THETA, scenario)
    assert len(solves) == 4
    cf.solve(world, {"theta": 5}, REFORM)
    assert len(solves) == 6


def test_results_depend_on_no_earlier_solve_and_no_thread(tables):
    shared, thetas = cf.CaliendoParro(**tables), [3, 4, 5, 3, 4, 5]
    with ThreadPoolExecutor(3) as pool:
        outcomes = list(pool.map(lambda theta: cf.solve(shared, {"theta": theta}, REFORM), thetas))
    for theta, outcome in zip(thetas, outcomes, strict=True):
        fresh = pickle.loads(pickle.dumps(shared))
        assert cf.solve(fresh, {"theta": theta}, REFORM).countries.equals(outcome.countries)


def test_an_outcome_survives_saving(tables, tmp_path):
    outcome = cf.solve(cf.CaliendoParro(**tables), THETA, REFORM)
    outcome.save(tmp_path / "outcome.json")
    loaded = estim.load(tmp_path / "outcome.json")
    assert loaded.summary() == outcome.summary()
    for name, table in outcome.tables.items():
        pd.testing.assert_frame_equal(loaded.tables[name], table)


def test_the_elasticity_of_an_untraded_sector_is_not_needed_and_does_not_matter(tables):
    world = cf.CaliendoParro(**tables, deficits="zero")
    outcome = cf.solve(world, THETA | {"theta[SERV]": 30, "theta[FOD]": 2}, REFORM)
    assert_allclose(outcome.countries, cf.solve(world, THETA, REFORM).countries, rtol=1e-10)
    assert "theta is not used for FOD: the economy has no such sector." in outcome.notes


@pytest.mark.parametrize(
    ("parameters", "scenario", "message"),
    [
        ({}, REFORM, "needs the trade elasticity"),
        ({"theta": {"AGRI": 3, "TEXT": 9}}, REFORM, r'no value for \(sector=FOOD\).*"theta\[FOOD\]" = 4'),
        (THETA, cf.Scenario().set(deficit=0), "Unknown quantity 'deficit'"),
        (THETA, cf.Scenario().set(tariff=0.1, where={"sector": "FOD"}), "Did you mean 'FOOD'"),
        (THETA, cf.Scenario(preset="autarky").set(tariff=0), "no further changes"),
        (THETA, cf.Scenario().scale(trade_cost=np.inf), "must sum to zero"),
    ],
)
def test_bad_scenarios_are_refused(tables, parameters, scenario, message):
    with pytest.raises(estim.InputError, match=message):
        cf.solve(cf.CaliendoParro(**tables), parameters, scenario)
