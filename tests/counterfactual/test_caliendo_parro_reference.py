"""NAFTA on the data of Caliendo and Parro (2015): the published figures, and a converged independent solution."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from estim import counterfactual as cf

MEASURES = {
    "terms_of_trade": "terms_of_trade_effect",
    "volume_of_trade": "volume_of_trade_effect",
    "welfare": "first_order_welfare",
    "real_wage": "real_wage",
    "real_income": "welfare",
}
MEMBERS = ["MEX", "CAN", "USA"]


@pytest.fixture(scope="module")
def tables(reference):
    files = ("trade.csv.gz", "intermediate_use.csv.gz", "country_sector.csv", "sectors.csv")
    return [pd.read_csv(reference / "data" / "caliendo_parro" / name) for name in files]


@pytest.fixture(scope="module")
def solve(tables):
    trade, inputs, value_added, sectors = tables
    flows = trade.assign(tariff=trade.tariff_1993)
    worlds = {name: cf.CaliendoParro(flows, inputs, value_added, deficits=name) for name in ("zero", "additive")}

    def solve(deficits, change="tariff_nafta"):
        scenario = cf.Scenario().set(tariff=trade.assign(tariff=trade[change])) if isinstance(change, str) else change
        return cf.solve(worlds[deficits], {"theta": sectors}, scenario)

    return solve


def read(reference, name):
    return json.loads((reference / "reference" / name).read_text(encoding="utf-8"))


def percent(outcome):
    return 100 * (outcome.countries[list(MEASURES.values())].set_axis(list(MEASURES), axis=1) - 1)


def test_the_headline_of_the_paper(solve):
    assert percent(solve("zero")).welfare[MEMBERS].round(2).tolist() == [1.31, -0.06, 0.08]


@pytest.mark.parametrize("number", range(3))
def test_published_and_checked_figures(reference, solve, number):
    case = read(reference, "caliendo-parro-published.json")["cases"][number]
    ours = percent(solve("zero" if case["deficits"] == "0" else "additive", case["new_tariffs"]))
    for source, decimals in (("published", 2), ("check", 5)):
        if source in case:
            expected = pd.DataFrame(case[source]).T
            assert_allclose(ours.loc[expected.index, expected.columns], expected, atol=0.5 * 10**-decimals, rtol=0)


@pytest.mark.parametrize(("deficits", "key"), [("zero", "zero_deficit"), ("additive", "observed_deficit")])
def test_every_country_and_the_members_flows(reference, solve, deficits, key):
    answer, outcome = read(reference, "gravity-equilibrium.json")[f"caliendo_parro_{key}"], solve(deficits)
    assert_allclose(percent(outcome).loc[list(answer["rows"])], list(answer["rows"].values()), atol=1e-6, rtol=0)
    pairs = outcome.flows.groupby(["exporter", "importer"])[["trade", "baseline"]].sum()
    growth = (pairs.trade / pairs.baseline).unstack().loc[MEMBERS, MEMBERS]
    # That solution reads α and V from columns of their own, which the flows imply only up to the files' rounding.
    assert_allclose(growth, 1 + np.array(answer["flows_percent"]) / 100, rtol=1e-7)


def test_the_flaws_of_the_data_are_reported(solve):
    notes = " ".join(solve("zero").notes)
    assert "no domestic sales in 26 country-sectors" in notes
    assert "1 negative entry" in notes and "country=CAN, sector=Basic metals, input=Other" in notes


@pytest.mark.parametrize("cost", [0.1, 100])
def test_extreme_shocks_solve(solve, cost):
    outcome = solve("zero", cf.Scenario().scale(trade_cost=cost))
    assert outcome.residual < 1e-10
    assert (np.sign(outcome.welfare - 1) == np.sign(1 - cost)).all()
