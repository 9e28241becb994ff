"""Outcomes: the worked example, identities, exit, and the bootstrap from firm records."""

import numpy as np
import pandas as pd
import pytest

import estim
from estim import counterfactual as cf


@pytest.mark.parametrize("route", ["closed_form", "shocks"])
@pytest.mark.parametrize(
    ("preset", "expected"),
    [
        ("contracting", [1.00947142, 0.97405181, 0.99521994, 1.00257976, 1.00681340]),
        ("communication", [0.97657483, 1.20031069, 1.29851921, 0.99991362, 0.95452434]),
        ("productivity", [0.98627513, 1.17219870, 1.26103649, 0.99505095, 0.96010817]),
        ("all", [0.97836673, 1.26427822, 1.39759318, 0.99623812, 0.94063381]),
    ],
)
def test_worked_example(example, solve, preset, expected, route):
    outcome = solve(example, preset, route=route)
    home = outcome.countries.loc["0"]
    got = [home["wage"], *outcome.sectors["domestic_firms"], home["welfare"], home["real_gdp"]]
    assert got == pytest.approx(expected, abs=6e-9)


@pytest.mark.parametrize("imports", [0, 60, 900])
@pytest.mark.parametrize("value_added", [np.nan, 90])
def test_no_shock_changes_nothing_whatever_the_deficit(example, solve, imports, value_added):
    example["sectors"].loc[0, "final_imports"] = imports
    outcome = solve(example | {"sectors": example["sectors"].assign(value_added=value_added)})
    for table in (outcome.countries, outcome.sectors, outcome.tables["groups"]):
        np.testing.assert_allclose(table, 1, rtol=1e-13)


@pytest.mark.parametrize("seed", range(4))
def test_the_balance_of_payments_holds_before_and_after_on_sparse_data(solve, seed):
    tables = estim.simulate.espinoza(sectors=8, countries=15, inputs_per_firm=2, seed=seed)
    for route in ("closed_form", "shocks"):
        national = solve(tables, "all", route=route, rule="mean").tables["national"]
        payments = national.loc[["final_imports", "input_imports", "profits_abroad"]].sum() - national.loc["exports"]
        np.testing.assert_allclose(payments, national.loc["deficit"], rtol=1e-8)


def test_the_closed_form_gives_affiliates_the_domestic_cost_over_the_gap(example, solve):
    example["purchases"].loc[9:11, "trade"] = 0  # the first affiliates buy no specific inputs
    example["purchases"].loc[19, "trade"] = 0
    outcome, sigma = solve(example, "all"), cf.Espinoza(**example).accounts().calibration["sigma"][:2]
    gap = np.array([(100 / 20) / (40 / 4), (40 / 10) / (30 / 2)]) ** (1 / (sigma - 1))
    cost = outcome.tables["groups"]["unit_cost"].to_numpy()
    np.testing.assert_allclose(cost[1::2], cost[::2] / gap, rtol=1e-12)
    assert abs(solve(example, "all", route="shocks").welfare - outcome.welfare).item() > 1e-5


def test_domestic_firms_that_sell_no_inputs_can_all_exit(example, solve):
    linkages = example["input_output"]
    example["input_output"] = linkages[linkages["input"] == "T"].assign(value=1)
    example["sales"].loc[[0, 6], "trade"] += 30
    outcome = solve(example, cf.Scenario().scale(productivity=2.5, where={"parent": 1}))
    assert outcome.sectors["domestic_firms"]["1"] == 0
    assert outcome.tables["composition"]["foreign_value_added_share"]["1"] == 1
    assert "All domestic firms exit from 1." in outcome.notes


def test_a_shock_without_an_equilibrium_is_an_error(example, solve):
    example["sales"].loc[[1, 7], "trade"] *= 100  # a surplus that no wage can earn once exports end
    example["purchases"].loc[[1, 13], "trade"] *= 100
    example["sectors"].loc[2, "exports"] = 0
    example["sectors"].loc[2, "wage_bill"] = 30
    with pytest.raises(estim.ConvergenceError, match="No equilibrium"):
        solve(example, cf.Scenario().scale(outward_cost=50))


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        (cf.Scenario().set(advantage=0, where={"parent": 0}), "matches no foreign affiliates"),
        (cf.Scenario().scale(productivity=2, where={"sector": 1, "parent": 2}), "matches no firms"),
        (cf.Scenario().set(productivity=2), "Use scale"),
        (cf.Scenario(preset="all", rule="median"), "Unknown rule 'median'"),
    ],
)
def test_scenarios_that_mean_nothing_are_refused(example, solve, scenario, message):
    with pytest.raises(estim.InputError, match=message):
        solve(example, scenario)


def test_results_survive_saving(example, solve, tmp_path):
    economy = cf.Espinoza(**example)
    for result in (economy.accounts(), economy.shocks(), solve(example, "all"), solve(example)):
        result.save(tmp_path / "result.json")
        assert estim.load(tmp_path / "result.json").summary() == result.summary()


@pytest.fixture(scope="module")
def firms():
    return estim.simulate.espinoza(sectors=3, countries=5, inputs_per_firm=20, firm_records=True, seed=3)


def test_firm_records_add_up_to_their_groups(firms, solve):
    groups = estim.simulate.espinoza(sectors=3, countries=5, inputs_per_firm=20, seed=3)
    np.testing.assert_allclose(solve(firms, "all").sectors, solve(groups, "all").sectors, rtol=1e-10)
    with pytest.raises(estim.InputError, match="built from totals by group"):
        cf.Espinoza(**groups).records()


def test_a_draw_is_the_economy_of_the_drawn_firms(firms, solve):
    economy = cf.Espinoza(**firms)
    drawn = economy.records().sample(frac=1, replace=True, random_state=1)
    copies = drawn[["firm"]].assign(copy=range(len(drawn)))
    tables = {
        name: copies.merge(firms[name]).drop(columns="firm").rename(columns={"copy": "firm"})
        for name in ("producers", "purchases", "sales")
    }
    outcome = cf.solve(economy.from_records(drawn), {}, cf.Scenario(preset="contracting"))
    pd.testing.assert_frame_equal(outcome.sectors, solve(firms | tables, "contracting").sectors, rtol=1e-10)


def test_a_spec_and_python_draw_the_same_bootstrap(firms):
    economy = cf.Espinoza(**firms)
    spec = {
        "economy": {"model": "espinoza", **firms},
        "scenario": [{"name": "all", "preset": "all"}],
        "bootstrap": {"reps": 6, "seed": 1, "n_jobs": 1},
    }

    def welfare(drawn):
        return cf.solve(economy.from_records(drawn), {}, cf.Scenario(preset="all")).welfare

    interval = estim.bootstrap(economy.records(), welfare, reps=6, seed=1, n_jobs=1).conf_int()
    assert interval["lower"].item() < interval["upper"].item()
    np.testing.assert_allclose(estim.run(spec).intervals("all")[["lower", "upper"]], interval, rtol=1e-12)


def test_a_draw_may_lose_the_group_that_a_scenario_names(firms):
    economy, producers = cf.Espinoza(**firms), firms["producers"]
    parent = producers["parent"].iloc[-1]
    others = economy.from_records(economy.records()[producers["parent"] != parent])
    assert cf.solve(
        others, {}, cf.Scenario().set(advantage=0, where={"parent": parent})
    ).welfare.item() == pytest.approx(1)
