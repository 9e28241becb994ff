"""The bootstrap of the whole chain, and the shipped French tables."""

import tomllib

import numpy as np
import pandas as pd
import pytest

import estim
from estim import counterfactual as cf

AUTARKY = cf.Scenario(preset="autarky")
SETTINGS = {"reps": 5, "seed": 4, "n_jobs": 1}
GIVEN = {"epsilon": 2.4, "sigma": 3.8, "materials_share": 0.6}


@pytest.fixture(scope="module")
def tables():
    return estim.simulate.input_trade(firms=150, years=4, seed=8)


def gains(tables, firms, parameters):
    economy = cf.BlaumLelargePeters(firms, sectors=tables["sectors"], input_output=tables["input_output"])
    outcome = cf.solve(economy, parameters, AUTARKY)
    return pd.concat([outcome.countries.iloc[0], outcome.tables["unit_costs"].loc["importers"]])


def test_reweighting_the_fit_is_redrawing_the_firms_of_the_whole_chain(tables):
    data = tables["data"].query("not (firm % 7 == 0 and year == 2004)")

    def from_scratch(panel):
        return gains(tables, panel.query("year == 2004"), estim.input_trade(panel).to_parameters())

    def reweighted(fit):
        return gains(tables, data.query("year == 2004").sample(frac=1, random_state=0), fit.to_parameters())

    quick = estim.bootstrap(estim.input_trade(data), reweighted, **SETTINGS)
    pd.testing.assert_frame_equal(quick.draws, estim.bootstrap(data, from_scratch, **SETTINGS).draws, rtol=1e-9)
    assert quick.failed == 0


def test_a_study_without_an_estimator_redraws_the_economys_firms(tables):
    economy = {name: table for name, table in tables.items() if name != "data"} | {"model": "blaum_lelarge_peters"}
    scenarios = [{"name": "autarky", "preset": "autarky"}]
    study = estim.run({"economy": economy, "parameters": GIVEN, "scenario": scenarios, "bootstrap": SETTINGS})
    expected = estim.bootstrap(tables["firms"], lambda firms: gains(tables, firms, GIVEN), **SETTINGS).conf_int()
    interval = study.intervals("autarky", "price_index")[["lower", "upper"]]
    np.testing.assert_allclose(interval.loc["home"], expected.loc["price_index"], rtol=1e-12)
    assert "Price index, change in percent, with its 95% interval" in study.summary()


def test_firms_that_a_bootstrap_would_not_redraw_are_reported(tables):
    parameters = estim.input_trade(tables["data"].query("firm > 2")).to_parameters()
    with pytest.warns(estim.EstimWarning, match=r"did not use 2 firms of the economy's 150: \(firm=1\), \(firm=2\)"):
        figures = gains(tables, tables["firms"], parameters)
    assert figures.equals(gains(tables, tables["firms"], parameters.replace(firm_weights=None)))


@pytest.mark.filterwarnings("ignore::estim.EstimWarning")
def test_draws_with_epsilon_at_or_below_one_are_counted():
    fit = estim.input_trade(estim.simulate.input_trade(firms=60, epsilon=25, seed=3)["data"])
    settings = SETTINGS | {"reps": 40}
    below = (estim.bootstrap(fit, **settings).draws["epsilon"] <= 1).sum()
    draws = estim.bootstrap(fit, lambda fit: fit.to_parameters().epsilon, **settings)
    ((reason, count),) = draws.reasons.items()
    assert draws.failed == count == below > 0
    assert "epsilon must be above 1" in reason


def test_the_shipped_spec_takes_the_published_elasticities(root, monkeypatch):
    text = (root / "specs" / "blaum_lelarge_peters.toml").read_text(encoding="utf-8")
    spec = tomllib.loads(text.replace("# materials_share =", "materials_share ="))
    del spec["bootstrap"]
    monkeypatch.chdir(root / "specs")
    study = estim.run(spec)
    published = study.parameters.materials_share
    assert published[["10-14", "30", "S"]].tolist() == [0.333, 0.813, 0.4]
    estimated = study.fit.to_parameters().materials_share
    assert estimated.to_numpy() == pytest.approx(published[estimated.index].to_numpy(), abs=0.015)


def test_the_shipped_tables_are_the_published_ones(root, reference):
    ours, theirs = root / "sample_data" / "blaum_lelarge_peters", reference / "published" / "blaum-lelarge-peters"
    links = pd.read_csv(theirs / "table15_input_output.csv")[["user", "supplier", "percent"]]
    assert pd.read_csv(ours / "input_output.csv").to_numpy().tolist() == links.to_numpy().tolist()
    elasticities = pd.read_csv(ours / "elasticities.csv", index_col=["method", "sector"])
    names = {"phi_k": "capital_share", "phi_l": "labor_share", "gamma": "materials_share", "epsilon": "epsilon"}
    for method, number in {"shares": 16, "two_step": 17, "one_step": 18}.items():
        for row in pd.read_csv(next(theirs.glob(f"table{number}_*"))).itertuples():
            figures, name = elasticities.loc[method, row.isic], names[row.parameter]
            assert (figures[name], figures[f"{name}_se"]) == (row.estimate, row.std_error)
