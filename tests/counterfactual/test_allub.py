import dataclasses

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import estim
from estim import counterfactual as cf
from estim.counterfactual.allub import moments
from estim.counterfactual.allub.equilibrium import State, autarky, equilibrium
from estim.counterfactual.allub.firms import World
from estim.counterfactual.multinationals import Geography
from estim.replication import allub_published as published

MODEL = cf.Allub()
THREE = World(
    labor=np.array([1.0, 4, 20]),
    endowment=np.array([1.2, 4, 18]),
    trade_cost=np.array([[1, 1.6, 2], [1.5, 1, 1.8], [1.9, 1.7, 1]]),
    mp_cost=np.array([[1, 1.8, 1.6], [2, 1, 1.7], [np.inf, 2.2, 1]]),
    entry_cost=np.array([0.1, 0.2, 0.5]),
    plant_cost=np.ones(3),
    affiliate_cost=np.array([3, 2, 2.5]),
    export_cost=np.array([0.4, 0.8, 1]),
    sigma=4.0,
    pareto_shape=4.5,
    outside_share=0.5,
)
EXAMPLE = THREE.labelled(["A", "B", "C"])


def world_of(parameters):
    return World.of(parameters, Geography.of(parameters))


def perturbed(seed):
    """The paper's worlds, shaken until entry stops, plants open at a loss or every entrant produces."""
    rng = np.random.default_rng(seed)
    world = world_of(published.parameters(list(published.REGIONS)[seed % 2])) if seed % 3 else THREE
    spreads = {"trade_cost": 0.2, "mp_cost": 0.2, "endowment": 0.3, "entry_cost": 1.5, "export_cost": 0.7}
    new = {
        name: getattr(world, name) * rng.lognormal(0, sd, getattr(world, name).shape) for name, sd in spreads.items()
    }
    new["trade_cost"] = np.where(world.foreign, np.maximum(new["trade_cost"], 1), 1)
    new["mp_cost"] = np.where(world.foreign, new["mp_cost"], 1)
    return dataclasses.replace(world, **new, bridge=seed % 5 > 0)


@pytest.fixture(scope="module")
def states():
    found = [equilibrium(perturbed(seed))[0] for seed in range(24)]
    assert any((state.entrants == 0).any() for state in found)
    assert any((state.firms.home_cutoff == 1).any() for state in found)
    return found


def test_the_worked_example():
    outcome = cf.solve(cf.Allub(firm_sizes=[20]), EXAMPLE)
    levels = outcome.tables["levels"].join(outcome.tables["firm_sizes"])
    levels["from_c"] = outcome.tables["mp"].query("parent == 'C'").set_index("host")["mp_share"]
    expected = {
        "wage": [1.0586599, 0.98205284, 0.91065644],
        "differentiated_price": [0.98371038, 0.72933541, 0.51185968],
        "entrants": [1.1582322, 3.0928939, 6.8885962],
        "cutoff": [2.2167290, 1.7899030, 1.3899586],
        "trade_over_absorption": [0.84654693, 0.45673656, 0.094223619],
        "from_c": [0.30351476, 0.13481833, 0.99167621],
        "exporter_share": [1, 0.25461700, 0.035787486],
        "foreign_firm_share": [0.21699540, 0.072495292, 0.0032584031],
        "trade_balance": [-0.0053827725, 0.0052409013, -0.00081167029],
        "above_20": [0.24669074, 0.11696987, 0.063450768],
        "real_gnp": [1.0761907, 5.3860148, 35.582269],
        "real_gdp": [1.1418514, 5.4637155, 35.345366],
    }
    assert_allclose(levels[list(expected)], pd.DataFrame(expected), rtol=1e-7)


@pytest.mark.parametrize(
    ("preset", "real_gdp"),
    [
        ("no_bridge", [1.1061788, 5.4316775, 35.283306]),
        ("no_mp", [1.0542581, 5.3030769, 35.225255]),
        ("autarky", [0.91937434, 5.0043016, 34.903773]),
    ],
)
def test_the_other_worlds_of_the_worked_example(preset, real_gdp):
    outcome = cf.solve(MODEL, EXAMPLE, cf.Scenario(preset=preset))
    assert_allclose(outcome.tables["levels"]["real_gdp"], real_gdp, rtol=1e-7)
    measured_from = cf.solve(MODEL, EXAMPLE, cf.Scenario(preset="autarky", measured_from=preset))
    assert_allclose(measured_from.tables["baseline"]["real_gdp"], real_gdp, rtol=1e-7)


def test_plants_that_open_for_their_exports_share_a_cutoff():
    productivity = equilibrium(THREE)[0].firms.cutoff ** (1 / 3)
    assert productivity[1, 0, 0] == productivity[0, 0, 0]
    assert_allclose(productivity[:, 0, 1:], [[5.1929981, 4.6159983]] * 3, rtol=1e-7)


def best_plan(firms, origin, x):
    """What a firm does, by comparing profits and with no cut-offs: a mask over (market, site)."""
    profit = firms.slope[:, :, origin] * x - firms.fixed[:, :, origin]
    plan = (profit > 0) | np.eye(len(profit), dtype=bool)
    by_site = (profit * plan).sum(axis=0)
    sites = (by_site > 0) | (np.arange(len(profit)) == origin)
    return plan & sites & (by_site[sites].sum() > 0)


def test_cutoffs_and_plant_sizes_are_those_of_the_most_profitable_plan(states):
    for state in states[:12]:
        firms, world = state.firms, state.world
        large = firms.threshold(30)
        for origin in range(len(world.labor)):
            marks = np.unique([*firms.cutoff[:, :, origin].ravel(), *large[:, origin]])
            points = np.outer(marks[np.isfinite(marks)], [1 - 1e-7, 1 + 1e-7]).ravel()
            for x in points[points >= 1]:
                plan = best_plan(firms, origin, x)
                assert (plan == (firms.cutoff[:, :, origin] < x)).all()
                hired = (world.sigma - 1) * firms.slope[:, :, origin] * x / state.wage + world.fixed_labor[:, :, origin]
                assert (((hired * plan).sum(axis=0) > 30) == (large[:, origin] < x)).all()


def test_payments_balance_and_entry_is_free(states):
    for state in states:
        world, firms = state.world, state.firms
        profit = (firms.sales / world.sigma - firms.fixed * firms.active).sum(axis=0)
        repatriated = profit * state.entrants * world.foreign
        outside = world.endowment - world.outside_share * state.income
        balance = outside + state.gdp - state.spending + repatriated.sum(axis=0) - repatriated.sum(axis=1)
        assert_allclose(balance / state.income, 0, atol=1e-9)
        assert outside.sum() == pytest.approx(0, abs=1e-9)

        payoff, enters = profit.sum(axis=0) / (state.wage * world.entry_cost), state.entrants > 0
        assert_allclose(payoff[enters], 1, rtol=1e-9)
        assert (payoff[~enters] < 1).all()
        selective = firms.home_cutoff > 1
        margin = profit.sum(axis=0) / firms.sales.sum(axis=(0, 1))
        assert_allclose(margin[selective], 1 / (world.sigma * world.theta), rtol=1e-9)


def test_the_jacobian_is_the_slope_of_the_conditions(states):
    rng = np.random.default_rng(0)
    for state in states:
        x = state.x + rng.normal(0, 0.02, len(state.x))
        steps = 1e-7 * np.eye(len(x))
        slopes = [State(state.world, x + h).conditions() - State(state.world, x - h).conditions() for h in steps]
        assert_allclose(State(state.world, x).jacobian(), np.transpose(slopes) / 2e-7, atol=1e-6, rtol=1e-6)


def test_a_second_start_leads_to_the_same_equilibrium(states):
    for state in states:
        elsewhere = State(state.world, state.x + np.repeat([0.1, -0.2, 0.3], len(state.wage)))
        assert_allclose(equilibrium(state.world, elsewhere)[0].x, state.x, atol=1e-8)


@pytest.mark.parametrize("entry_cost", [0.2, 50])
def test_autarky_has_a_closed_form_whether_or_not_all_entrants_produce(entry_cost):
    world = world_of(EXAMPLE.replace(trade_cost=np.inf, mp_cost=np.inf, entry_cost=entry_cost))
    state = State(world, autarky(world))
    assert_allclose(state.conditions(), 0, atol=1e-13)
    assert_allclose(state.wage, world.endowment / world.labor)
    assert_allclose(state.firms.home_cutoff, max(1, (2 / entry_cost) ** (2 / 3)))


def test_without_mp_gdp_is_the_wage_bill():
    levels = cf.solve(MODEL, EXAMPLE, cf.Scenario(preset="no_mp")).tables["levels"]
    assert_allclose(levels["real_gdp"], levels["real_gnp"], rtol=1e-11)


@pytest.mark.parametrize("bundled", [False, True])
def test_the_gain_of_symmetric_countries_has_a_closed_form(bundled):
    export, affiliate = (0.5, 9) if bundled else (2, 3)
    same = {"labor": dict.fromkeys("ABC", 2), "endowment": 3, "entry_cost": 0.1, "trade_cost": 1.5, "mp_cost": 1.4}
    parameters = EXAMPLE.replace(**same, export_cost=export, affiliate_cost=affiliate)
    trade, mp = 1.5**-3, 1.4**-3
    abroad = (
        [(affiliate + 2 * export, mp * (1 + 2 * trade))] if bundled else [(affiliate, mp), *[(export, mp * trade)] * 2]
    )
    openness = 2 * sum(fixed**-0.5 * demand**1.5 for fixed, demand in [(export, trade), *abroad])
    outcome = cf.solve(MODEL, parameters, cf.Scenario(preset="autarky"))
    assert_allclose(1 / outcome.countries["real_gnp"], (1 + openness) ** (1 / 4.5), rtol=1e-11)


def test_units_labels_and_row_order_change_nothing():
    scenario = cf.Scenario().scale(trade_cost=0.9, export_cost=0.8)
    other = dataclasses.replace(THREE, endowment=1e9 * THREE.endowment, labor=1e-4 * THREE.labor).labelled(list("ZXY"))
    other = other.replace(trade_cost=other.trade_cost.sample(frac=1, random_state=0).reset_index())
    expected = cf.solve(MODEL, EXAMPLE, scenario).countries
    assert_allclose(cf.solve(MODEL, other, scenario).countries.loc[list("ZXY")], expected, rtol=1e-10)


@pytest.mark.parametrize("change", [{"export_cost": 0.7}, {"entry_cost": 0.3}, {"mp_cost": 1.5}, {"trade_cost": 1.2}])
def test_a_scenario_leads_where_its_parameters_do(change):
    outcome = cf.solve(MODEL, EXAMPLE, cf.Scenario().set(change))
    assert_allclose(outcome.tables["levels"], cf.solve(MODEL, EXAMPLE.replace(**change)).tables["levels"], atol=1e-9)


def test_a_baseline_holds_after_the_changes_too():
    outcome = cf.solve(MODEL, EXAMPLE, cf.Scenario(measured_from="no_bridge").scale(mp_cost=0.9))
    assert outcome.tables["mp"].query("parent != host")["bridge_share"].max() == 0


@pytest.mark.parametrize(("sigma", "shape"), [(1.5, 0.6), (6, 5.01), (20, 25)])
def test_sizes_far_apart_need_no_tuning(sigma, shape):
    sizes = {"A": 1e-3, "B": 1, "C": 1e3}
    parameters = EXAMPLE.replace(labor=sizes, endowment=sizes, sigma=sigma, pareto_shape=shape)
    assert cf.solve(MODEL, parameters, cf.Scenario().scale(trade_cost=20)).residual < 1e-10


def test_zero_entry_is_reported():
    cheaper = cf.Scenario().set(trade_cost=1.649).scale(mp_cost=0.8)
    outcome = cf.solve(MODEL, published.parameters("south_america"), cheaper)
    empty = outcome.tables["levels"].query("entrants == 0")
    assert len(empty) and outcome.residual < 1e-10
    assert empty["exporter_share"].isna().all() and (empty["foreign_firm_share"] == 1).all()
    assert f"no firm enters in {', '.join(empty.index)}." in outcome.summary()


def test_regions_and_firm_sizes_are_shown_and_saved(tmp_path):
    economy = cf.Allub(regions={"small": ["A", "B"]}, firm_sizes=[2, 20])
    outcome = cf.solve(economy, EXAMPLE, cf.Scenario(preset="autarky"))
    figures = outcome.to_dict()
    assert figures["regions"]["small"]["real_gdp"] == pytest.approx((0.91937434 + 5.0043016) / (1.1418514 + 5.4637155))
    assert figures["firm_sizes"]["A"]["above_2"] == pytest.approx(1)  # the smallest plant has σ κd = 4 workers
    assert figures["firm_sizes"]["A"]["above_20"] == pytest.approx((19 / 3) ** -1.5)
    outcome.save(tmp_path / "outcome.json")
    assert estim.load(tmp_path / "outcome.json").summary() == outcome.summary()


def test_flows_list_the_origin_first():
    outcome, state = cf.solve(MODEL, EXAMPLE), equilibrium(THREE)[0]
    flow = outcome.flows.set_index(["exporter", "importer"]).loc["C", "A"]
    assert flow["trade_share"] == pytest.approx(state.trade[0, 2] / state.spending[0])
    assert flow["trade_over_absorption"] == pytest.approx(moments.trade_over_absorption(state)[0, 2])
    assert outcome.tables["mp"].set_index(["parent", "host"]).loc[("A", "C"), "mp"] == 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"trade_cost[A,B]": 0.9}, r"trade_cost\[A,B\] = 0.9"),
        ({"mp_cost[A,B]": 0}, r"mp_cost\[A,B\] = 0"),
        ({"mp_cost[A,A]": 2}, "mp_cost must be 1 at home"),
        ({"pareto_shape": 3}, "pareto_shape must be above sigma - 1 = 3"),
        ({"outside_share": 1}, "outside_share must be in"),
        ({"endowment[B]": 0}, r"endowment\[B\] = 0"),
        ({"labor[D]": 1}, r"trade_cost has no value for \(importer=A, exporter=D\)"),
    ],
)
def test_bad_parameters_are_refused_by_name(change, message):
    with pytest.raises(estim.InputError, match=message):
        cf.solve(MODEL, EXAMPLE.replace(**change))


@pytest.mark.parametrize(
    ("options", "scenario", "message"),
    [
        ({}, cf.Scenario().scale(trade_cost=0.6), "trade_cost must be at least 1"),
        ({}, cf.Scenario().set(entry_cost=0), "entry_cost must be above 0"),
        ({}, cf.Scenario(measured_from="no_bmp"), "Unknown measured_from"),
        ({"regions": {"north": ["A", "Q"]}}, None, "Unknown country 'Q' in regions"),
        ({"regions": ["A", "B"]}, None, "regions maps"),
        ({"firm_sizes": [100, -1]}, None, "firm_sizes must be above 0"),
    ],
)
def test_bad_scenarios_and_options_are_refused_by_name(options, scenario, message):
    with pytest.raises(estim.InputError, match=message):
        cf.solve(cf.Allub(**options), EXAMPLE, scenario)
