"""Tables with the flaws of real ones: each is solved, and what was adjusted is reported."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import estim
from estim import counterfactual as cf

THETA = {"theta": 5}
FREE_TRADE = cf.Scenario().set(tariff=0)


@pytest.fixture
def tables():
    world = estim.simulate.caliendo_parro(countries=4, sectors=4, untraded=1, years=1, noise=0)
    return {name: world[name] for name in ("flows", "input_output", "value_added")}


def solve(tables, scenario=FREE_TRADE):
    return cf.solve(cf.CaliendoParro(**tables), THETA, scenario)


def rows(table, **keys):
    return (table[list(keys)] == pd.Series(keys)).all(axis=1)


def noted(outcome, text):
    return any(text in note for note in outcome.notes)


def test_an_equilibrium_is_not_adjusted(tables):
    outcome = solve(tables)
    assert outcome.tables["adjustments"].empty
    both = outcome.flows.merge(tables["flows"], on=["sector", "exporter", "importer"], suffixes=("", "_data"))
    assert_allclose(both.baseline, both.trade_data, rtol=1e-10)


def test_cost_tables_give_only_shares_and_their_scaling_is_reported(tables):
    expected, sales = solve(tables), tables["flows"].query("exporter == 'BOR' and sector == 'FOOD'").trade.sum()
    for name, column in (("input_output", "value"), ("value_added", "value_added")):
        tables[name].loc[rows(tables[name], country="BOR", sector="FOOD"), column] *= 2
    outcome = solve(tables)
    assert_allclose(outcome.countries, expected.countries, rtol=1e-11)
    adjustments = outcome.tables["adjustments"]
    assert adjustments.index.tolist() == [("costs", "BOR", "FOOD")]
    assert_allclose(adjustments, [[2 * sales, sales]])
    assert noted(outcome, f"in 1 country-sector: by {100 * sales / tables['flows'].trade.sum():.2g}% of world output")


def test_negative_final_use_becomes_zero_and_is_reported(tables):
    flows = tables["flows"]
    flows.loc[rows(flows, importer="BOR", sector="SERV"), "trade"] *= 0.01
    adjustments = solve(tables).tables["adjustments"]
    assert adjustments.loc["final_use"].index.tolist() == [("BOR", "SERV")]
    data, model = adjustments.loc[("final_use", "BOR", "SERV")]
    assert data < model == 0
    data, model = adjustments.loc[("output", "BOR", "SERV")]
    assert data == pytest.approx(flows.trade[rows(flows, importer="BOR", sector="SERV")].sum()) and model > 10 * data


def test_removed_deficits_are_reported(tables):
    flows, outcome = tables["flows"], solve(tables | {"deficits": "zero"})
    deficits = flows.groupby("importer").trade.sum() - flows.groupby("exporter").trade.sum()
    assert_allclose(outcome.tables["adjustments"].loc["deficit"], np.c_[deficits, np.zeros(4)], rtol=1e-9)


def test_a_negative_input_is_kept_and_named(tables):
    inputs = tables["input_output"]
    inputs.loc[rows(inputs, country="BOR", sector="FOOD", input="TEXT"), "value"] = -9.5
    assert noted(solve(tables), "1 negative entry, kept as given (-9.5): (country=BOR, sector=FOOD, input=TEXT)")


def test_a_sector_without_domestic_sales_is_counted_and_only_autarky_refuses_it(tables):
    tables["flows"] = tables["flows"][~rows(tables["flows"], sector="FOOD", exporter="BOR", importer="BOR")]
    assert noted(solve(tables), "no domestic sales in 1 country-sector")
    with pytest.raises(estim.InputError, match=r"Autarky has no equilibrium.*sector=FOOD, exporter=BOR"):
        solve(tables, cf.Scenario(preset="autarky"))
    with pytest.raises(estim.InputError, match=r"no supplier for \(country=BOR, sector=FOOD\)"):
        solve(tables, cf.Scenario().scale(trade_cost=np.inf, where={"importer": "BOR", "sector": "FOOD"}))


def test_a_tiny_sector_is_the_limit_of_an_absent_one(tables):
    def shrunk(factor):
        flows = tables["flows"]
        return flows.assign(trade=flows.trade * np.where(rows(flows, exporter="BOR", sector="FOOD"), factor, 1))

    tiny, absent = (solve(tables | {"flows": shrunk(factor)}) for factor in (1e-12, 0))
    assert_allclose(tiny.countries, absent.countries, rtol=1e-9)
    outputs = [outcome.tables["country_sectors"].output["BOR", "FOOD"] for outcome in (tiny, absent)]
    assert 0.5 < outputs[0] < 2 and np.isnan(outputs[1])


def test_inputs_that_nobody_sells_to_a_country_are_made_there_and_reported(tables):
    tables["flows"] = tables["flows"][~rows(tables["flows"], sector="SERV", importer="BOR")]
    outcome = solve(tables)
    assert outcome.tables["adjustments"].loc["purchases"].index.tolist() == [("BOR", "SERV")]
    assert outcome.tables["country_sectors"].baseline_output["BOR", "SERV"] > 0


def test_absent_pairs_are_counted_in_traded_sectors_only(tables):
    outcome = solve(tables | {"flows": tables["flows"].drop([1, 2])})
    assert noted(outcome, "no row for 2 foreign pairs in traded sectors") and noted(outcome, "no foreign trade in SERV")


@pytest.mark.parametrize(("name", "note"), [("input_output", "only labour"), ("value_added", "only inputs")])
def test_a_sector_that_one_cost_table_lacks_is_named(tables, name, note):
    tables[name] = tables[name][~rows(tables[name], country="BOR", sector="FOOD")]
    assert noted(solve(tables), f"(country=BOR, sector=FOOD), so {note}")


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_cost_tables_in_different_units_are_pointed_out(tables, unit):
    tables["input_output"]["value"] *= unit
    with pytest.warns(estim.EstimWarning, match="same units"):
        cf.CaliendoParro(**tables)


def test_a_sector_that_both_cost_tables_lack_is_refused(tables):
    for name in ("input_output", "value_added"):
        tables[name] = tables[name][~rows(tables[name], country="BOR", sector="FOOD")]
    with pytest.raises(estim.InputError, match=r"no positive sum for \(country=BOR, sector=FOOD\)"):
        cf.CaliendoParro(**tables)


@pytest.mark.parametrize(
    ("name", "spoil", "message"),
    [
        ("value_added", lambda table: None, "Give both, or neither"),
        ("value_added", lambda table: table[table.country != "BOR"], "value_added gives no value.*country=BOR"),
        ("value_added", lambda table: table.replace("BOR", "BORR"), "Did you mean 'BOR'"),
        ("input_output", lambda table: pd.concat([table, table[:1]]), "repeated.*sector=AGRI, input=AGRI"),
        ("input_output", lambda table: table.assign(value=table.value.mask(table.index == 1)), "empty.*input=FOOD"),
        ("flows", lambda table: table[(table.exporter != "BOR") | (table.importer != "BOR")], "no domestic flow.*BOR"),
        ("flows", lambda table: pd.concat([table, table[1:2]]), "repeated.*sector=AGRI, exporter=ALD, importer=BOR"),
    ],
)
def test_bad_tables_are_refused_by_name(tables, name, spoil, message):
    with pytest.raises(estim.InputError, match=message):
        cf.CaliendoParro(**tables | {name: spoil(tables[name])})
