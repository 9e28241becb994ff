"""The shocks of the worked example, and the choice among candidates when flows are zero or noisy."""

import numpy as np
import pandas as pd
import pytest

import estim
from estim import counterfactual as cf


def flow(purchases, sector, parent, kind, exporter):
    return (purchases[["sector", "parent", "input_type", "exporter"]] == [sector, parent, kind, exporter]).all(axis=1)


def contracting(tables, sector, exporter, rule="paper"):
    shocks = cf.Espinoza(**tables).shocks(rule=rule).contracting.set_index(["sector", "parent", "exporter"])
    return shocks.loc[(sector, "1", exporter)]


@pytest.fixture
def one_parent(example):
    """Country 1 has affiliates in both sectors."""
    for name in ("producers", "purchases", "sales"):
        example[name]["parent"] = example[name]["parent"].clip(upper=1)
    return example


@pytest.mark.parametrize("equation", [45, 46])
@pytest.mark.parametrize("rule", ["paper", "mean"])
def test_shocks_of_the_worked_example(example, rule, equation):
    shocks = cf.Espinoza(**example).shocks(rule=rule, productivity_equation=equation)
    expected = {
        "contracting": [0.86334002, 0.95544279, 0.84089642, 0.93060486],
        "inward_communication": [1.29099445, 1.13621937, 1.18920712, 1.41421356],
        "outward_communication": [1.46200887, 0.95063910, 1.41421356, 1.64594710],
        "productivity": [0.84913143, 0.78827646],
    }
    for channel, values in expected.items():
        assert getattr(shocks, channel)["shock"].tolist() == pytest.approx(values, abs=6e-9)
    assert shocks.counts.to_numpy().tolist() == [[4, 0], [4, 0], [4, 0], [2, 0]]


def test_a_shock_without_a_candidate_is_one_and_is_counted(example, solve):
    example["purchases"].loc[flow(example["purchases"], 1, 0, "specific", 2), "trade"] = 0
    example["sales"].loc[2, "trade"] = 0
    shocks = cf.Espinoza(**example).shocks()
    assert shocks.counts["unidentified"].tolist() == [1, 0, 1, 0]
    assert shocks.contracting.query("not identified").to_numpy().tolist() == [["1", "1", "2", 1.0, False, "none"]]
    outcome = solve(example, "all", route="shocks")
    pd.testing.assert_frame_equal(outcome.tables["identification"], shocks.counts)
    assert "1 of 4 contracting" in outcome.notes[0]


def test_equation_43_serves_where_42_touches_a_zero(one_parent):
    """Sector 1's standardized inputs of another year give Λ̂, and with it γ̂ follows from the specific ones."""
    full = one_parent["purchases"]
    gone = (
        (full["parent"] == 1)
        & (full["exporter"] == 2)
        & ((full["input_type"] == "standardized") | (full["sector"] == 2))
    )
    one_parent["purchases"] = pd.concat([full.assign(year=2013), full[~gone].assign(year=2018)])
    shocks = cf.Espinoza(**one_parent, year=2018).shocks()
    assert shocks.inward_communication.set_index("exporter").loc["2", "shock"] == pytest.approx(1.13621937)


def test_the_standardized_ratio_comes_from_the_best_match(one_parent):
    full = one_parent["purchases"]
    gap = full[~flow(full, 1, 1, "standardized", 2)]
    specific = ((3 / 9) / (6 / 9)) ** 0.25
    own, other = ((6 / 15) / (12 / 18)) ** 0.25, ((18 / 9) / (6 / 6)) ** 0.25
    none = gap[~flow(gap, 2, 1, "standardized", 2)]
    standardized = full["input_type"] == "standardized"

    def shock(now, before=None, rule="paper"):
        years = [now.assign(year=2018)] + ([] if before is None else [before.assign(year=2013)])
        found = contracting(one_parent | {"purchases": pd.concat(years), "year": 2018}, "1", "2", rule)
        return found["shock"], found["match"]

    assert shock(full) == (pytest.approx(specific / own), "same sector and year")
    assert shock(gap) == (pytest.approx(specific / other), "same sector or year")
    assert shock(gap, full[standardized]) == (pytest.approx(specific / own), "same sector or year")  # the nearer to 1
    assert shock(gap, full[standardized], "mean")[0] == pytest.approx(specific / np.sqrt(own * other))
    assert shock(none, gap.query("input_type == 'standardized'")) == (
        pytest.approx(specific / other),
        "other sector and year",
    )
    assert shock(none) == (1, "none")


def test_benchmarks_compete_by_nearness_to_one_and_then_by_rank(example):
    assert contracting(example | {"benchmarks": [1, 2]}, "1", "0")["shock"] == pytest.approx(0.86334002 / 0.95544279)
    # The two benchmarks now give 2^(−1/4) and 2^(1/4).
    purchases = example["purchases"]
    purchases.loc[purchases["sector"] == 1, "trade"] = [20, 20, 20, 10, 10, 10, 10, 10, 10, 4, 8, 2]
    assert contracting(example | {"benchmarks": [1, 2]}, "1", "0")["shock"] == pytest.approx(2**-0.25)
    assert contracting(example | {"benchmarks": [2, 1]}, "1", "0")["shock"] == pytest.approx(2**0.25)
    assert contracting(example | {"benchmarks": [2, 1]}, "1", "0", "mean")["shock"] == pytest.approx(1)


def test_the_papers_rule_shrinks_noisy_shocks_and_the_mean_does_not():
    def inward(rule, inputs):
        economy = cf.Espinoza(**estim.simulate.espinoza(sectors=21, countries=12, inputs_per_firm=inputs, seed=0))
        return np.log(economy.shocks(rule=rule).inward_communication.set_index(["parent", "exporter"])["shock"])

    truth = inward("paper", None)
    slopes = {rule: inward(rule, 20).cov(truth) / truth.var() for rule in ("paper", "mean")}
    assert slopes["paper"] < 0.5
    assert 0.7 < slopes["mean"] < 1.1
