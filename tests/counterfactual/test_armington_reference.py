"""The one-sector model against converged solutions on real data, and against Stata's ge_gravity."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import estim
from estim import counterfactual as cf
from estim.data.grid import Grid

MEASURES = {
    "w": "wage",
    "P": "inward_resistance",
    "Pi": "outward_resistance",
    **{name: name for name in ("welfare", "real_wage", "exports")},
}


@pytest.fixture(scope="module")
def answers(reference):
    return json.loads((reference / "reference" / "gravity-equilibrium.json").read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def year_2006(reference):
    return pd.read_csv(reference / "data" / "agtpa_panel.csv.gz").query("year == 2006")


def compare(answer, **outcomes):
    """Every column of an answer, each named for an outcome and a measure, as in tariff_welfare."""
    for column, expected in pd.DataFrame.from_dict(answer["rows"], "index", columns=answer["columns"]).items():
        name = next(name for name in outcomes if column.startswith(name))
        ours = outcomes[name].countries[MEASURES[column.removeprefix(f"{name}_")]]
        assert_allclose(ours[expected.index], expected, rtol=1e-8, err_msg=column)


@pytest.mark.parametrize("case", ["additive", "multiplicative", "conditional", "tariff"])
def test_three_countries(answers, case):
    flows = Grid(exporter=[1, 2, 3], importer=[1, 2, 3]).long(trade=[[60, 10, 5], [15, 80, 10], [5, 20, 40]], rta=0)
    world = cf.Armington(
        flows, deficits=case if case == "multiplicative" else "additive", reference=1 if case == "conditional" else None
    )
    scenario = cf.Scenario(equilibrium=case if case == "conditional" else "full").set(rta=1, among=[1, 2])
    if case == "tariff":
        scenario = cf.Scenario().set(tariff=0.2, where={"importer": 1})
    outcome, answer = cf.solve(world, {"theta": 4, "coefficients": {"rta": 0.5}}, scenario), answers["tiny"][case]
    assert_allclose(outcome.flows.trade, np.ravel(answer["X"]), rtol=1e-8)
    for name in answer.keys() - {"X", "xi"}:
        assert_allclose(outcome.countries[MEASURES[name]], answer[name], rtol=1e-8, err_msg=name)


def test_eu_enlargement_and_stata(reference, answers):
    stata = pd.read_csv(reference / "data" / "ge_gravity_wiod_results.csv").sort_values(["exporter", "importer"])
    parameters, scenario = {"theta": 4, "coefficients": {"eu_effect": 1}}, cf.Scenario().set(eu_effect=stata)
    additive, multiplicative = (
        cf.solve(cf.Armington(stata.assign(eu_effect=0), deficits=deficits), parameters, scenario)
        for deficits in ("additive", "multiplicative")
    )
    compare(answers["eu_enlargement"], additive=additive, multiplicative=multiplicative)
    by_country = stata.groupby("exporter").first()
    assert_allclose(additive.welfare, by_country.welfare_additive, rtol=1e-7)
    assert_allclose(additive.flows.trade, stata.trade_additive, rtol=2e-7)
    # Stata leaves out the factor ξ that makes world spending equal world income.
    assert_allclose(multiplicative.countries.real_wage, by_country.welfare_multiplicative, rtol=1e-7)
    assert_allclose(multiplicative.flows.trade / answers["eu_enlargement"]["xi"], stata.trade_multiplicative, rtol=2e-7)


def compare_with_the_guide(answer, flows, parameters, change):
    world = cf.Armington(flows, deficits="multiplicative", baseline="fitted", reference="DEU")
    kinds = ("conditional", "full")
    outcomes = {kind: cf.solve(world, parameters, cf.Scenario(equilibrium=kind).set(change)) for kind in kinds}
    compare(answer, **outcomes)
    assert_allclose(outcomes["full"].welfare / outcomes["full"].countries.real_wage, answer["xi"], rtol=1e-8)
    return outcomes["conditional"].countries.exports


def published_exports(reference, name):
    """The conditional change in exports that Yotov et al. (2016) print, in percent."""
    return pd.read_csv(reference / "data" / f"agtpa_{name}_results.csv", index_col="country").exports_conditional


def test_the_guide_without_borders(reference, answers, year_2006):
    flows = year_2006.assign(border=1 * (year_2006.exporter != year_2006.importer))
    fit = estim.ppml("trade ~ log(dist) + cntg + border | exporter + importer", flows)
    exports = compare_with_the_guide(answers["guide_no_borders"], flows, fit.to_parameters(theta=6), {"border": 0})
    assert (100 * (exports - 1) - published_exports(reference, "no_borders")).abs().max(skipna=False) < 1e-5


def test_the_guide_without_nafta(reference, answers):
    flows = pd.read_csv(reference / "data" / "agtpa_nafta_1994.csv")
    parameters = cf.GravityParameters(theta=6, coefficients={"rta": 0.5571853, "log(pair_cost)": 1}, pair_effects={})
    change = {"rta": flows.assign(rta=flows.rta_without_nafta)}
    exports = compare_with_the_guide(answers["guide_nafta"], flows, parameters, change)
    assert (100 * (1 / exports - 1) - published_exports(reference, "nafta")).abs().max(skipna=False) < 1e-5


def test_tariffs_deficits_and_near_autarky_in_2006(answers, year_2006):
    world, balanced = cf.Armington(year_2006), cf.Armington(year_2006, deficits="zero")
    compare(
        answers["observed_2006"],
        tariff=cf.solve(world, {"theta": 6}, cf.Scenario().set(tariff=0.25, where={"importer": "USA"})),
        zero_deficit=cf.solve(world, {"theta": 6}, cf.Scenario().set(deficit=0)),
        near_autarky=cf.solve(balanced, {"theta": 6}, cf.Scenario().scale(trade_cost=100)),
    )
