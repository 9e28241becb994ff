"""Known technologies come back from simulated data, and other packages agree."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import estim
from estim.estimators.production import second_stage
from estim.estimators.production.exit import ExitProbit


@pytest.fixture(scope="module")
def large():
    return estim.simulate.production(firms=2000, seed=1)


@pytest.mark.parametrize(("design", "lp_limit"), [(1, [0.00, 1.11]), (2, [0.60, 0.40]), (3, [0.47, 0.58])])
def test_the_three_designs(design, lp_limit, fit):
    """ACF finds the truth beside a spurious root near (1, 0). LP is consistent in design 2 alone."""
    panels = [estim.simulate.production(design=design, seed=seed) for seed in range(4)]
    fits = [fit(panel, "acf") for panel in panels]
    assert np.mean([each.params for each in fits], axis=0) == pytest.approx([0.6, 0.4], abs=0.02)
    assert np.mean([fit(panel, "lp").params for panel in panels], axis=0) == pytest.approx(lp_limit, abs=0.03)
    for each in fits:
        assert each.roots.persistence[0] == pytest.approx(0.7, abs=0.05)
        assert (each.roots.log_labor - 1).abs().min() < 0.05
        assert "several roots" in each.notes[0]


@pytest.mark.parametrize(
    "options",
    [
        *({"method": method} for method in ("op", "lp", "acf", "wooldridge", "wooldridge_iv")),
        {"method": "wooldridge", "law": "ar1"},
        {"method": "gnr", "share": "log_materials_share"},
    ],
    ids=str,
)
def test_elasticities_productivity_and_markups(options, large, fit):
    panel = estim.simulate.production(design="gross_output", firms=2000) if "share" in options else large
    result, truth = fit(panel, **options), pd.Series(panel.attrs["truth"] | ({"rho": 0.7} if "law" in options else {}))
    assert result.params.index.tolist() == truth.index.tolist()
    assert (abs(result.params - truth) < 3 * result.bse).all()
    assert result.bse.max() < 0.025
    assert result.returns_to_scale == pytest.approx(1, abs=0.04)
    error = result.productivity - panel.set_index(["firm", "year"]).productivity
    assert error.std() < 0.03
    assert abs(error.mean()) < 0.1


def test_a_markup_is_the_elasticity_over_the_share_net_of_noise(large, fit):
    """A price-taker who hires e^u times the planned labour has the markup e^(−0.4 u), with sd(u) = 0.37."""
    logs = np.log(fit(large, share="log_labor_share").markups["log_labor"])
    assert (logs.mean(), logs.std()) == pytest.approx((0, 0.4 * 0.37), abs=0.008)


def test_translog(fit):
    panel = estim.simulate.production(design=2, firms=3000, seed=1)
    labor, capital = panel.log_labor, panel.log_capital
    panel["log_output"] += 0.03 * labor**2 - 0.05 * labor * capital + 0.02 * capital**2
    elasticities = np.column_stack([0.6 + 0.06 * labor - 0.05 * capital, 0.4 - 0.05 * labor + 0.04 * capital])
    result = fit(panel, "acf", translog=True)
    assert result.params.index[2:].tolist() == ["log_labor^2", "log_labor:log_capital", "log_capital^2"]
    assert (abs(result.params - [*elasticities.mean(axis=0), 0.03, -0.05, 0.02]) < 3 * result.bse).all()
    b_l, b_k, b_ll, b_lk, b_kk = result.params
    centred = np.column_stack([labor - labor.mean(), capital - capital.mean()])
    np.testing.assert_allclose(result.elasticities, centred @ [[2 * b_ll, b_lk], [b_lk, 2 * b_kk]] + [b_l, b_k])


@pytest.mark.parametrize("method", ["op", "lp", "acf", "wooldridge", "wooldridge_iv"])
def test_several_inputs_and_a_control(method, large, fit):
    rng = np.random.default_rng(0)
    energy, land, age = (pd.Series(rng.normal(0, 0.4, len(large))).rolling(2, min_periods=1).sum() for _ in range(3))
    output = large.log_output + 0.2 * energy + 0.1 * land - 0.3 * age
    panel = large.assign(energy=energy, land=land, age=age, log_output=output)
    result = fit(panel, method, free=["log_labor", "energy"], state=["log_capital", "land"], controls="age")
    truth = {"log_labor": 0.6, "energy": 0.2, "log_capital": 0.4, "land": 0.1, "age": -0.3}
    assert result.params.to_dict() == pytest.approx(truth, abs=0.04)


@pytest.mark.parametrize("method", ["lp", "acf", "wooldridge", "wooldridge_iv"])
def test_year_dummies_take_up_year_effects(method, large, fit):
    dummies = pd.get_dummies(large.year, prefix="in")
    panel = large.join(dummies).assign(log_output=large.log_output + 0.3 * np.sin(large.year))
    result = fit(panel, method, controls=list(dummies))
    assert result.params.iloc[:2].tolist() == pytest.approx([0.6, 0.4], abs=0.04)
    assert list(result.omitted) == ["in_2001", "in_2002"]
    assert fit(panel, method, controls="C(year)").params.tolist() == pytest.approx(result.params.tolist(), abs=1e-7)


def test_the_exit_correction_removes_selection_bias(fit):
    """Firms with more capital survive worse draws, so among survivors capital looks less productive."""
    panel = estim.simulate.production(firms=12_000, years=4, seed=1)
    capital = panel.groupby("firm").log_capital.shift()  # the threshold must be known a year ahead
    survives = panel.productivity + 0.5 * (capital - capital.mean()) > -0.3
    survivors = panel[(survives | (panel.year == 2001)).groupby(panel.firm).cummin()]
    plain, corrected = (fit(survivors, "op", exit=exit).params["log_capital"] for exit in (False, True))
    assert plain < 0.36
    assert corrected == pytest.approx(0.4, abs=0.015)


def test_the_probit_is_that_of_statsmodels():
    from statsmodels.discrete.discrete_model import Probit

    rng = np.random.default_rng(0)
    terms = np.vstack([np.ones(500), rng.normal(size=(2, 500))])
    exits, at_risk, counts = terms[1] + rng.normal(size=500) > 1, rng.random(500) < 0.9, rng.integers(3, size=500)
    rows = np.repeat(np.arange(500), counts * at_risk)
    expected = Probit(exits[rows], terms.T[rows]).fit(disp=False).params
    assert ExitProbit(terms, exits, at_risk).fit(counts.astype(float)) == pytest.approx(expected, abs=1e-8)


def test_two_states_against_a_plain_implementation(panel, fit):
    def regress(y, x):
        return np.linalg.lstsq(x, y)[0]

    linear = np.column_stack([np.ones(len(panel)), panel[["log_capital", "log_land", "log_materials"]]])
    x = np.column_stack([panel.log_labor, *(linear[:, i] * linear[:, j] for i in range(4) for j in range(i + 1))])
    gamma = regress(panel.log_output, x)
    rows = panel.assign(phi=x[:, 1:] @ gamma[1:], e=panel.log_output - x @ gamma)
    pairs = rows.merge(rows.assign(year=rows.year + 1), on=["firm", "year"], suffixes=("", "_lag"))

    def errors(b):
        now, lag = (pairs[f"phi{t}"] - pairs[[f"log_capital{t}", f"log_land{t}"]] @ b for t in ("", "_lag"))
        terms = np.vander(lag, 4)
        return now - terms @ regress(now, terms) + pairs.e

    states = optimize.least_squares(errors, [0.4, 0.1], ftol=1e-15, xtol=1e-15, gtol=1e-15).x
    result = fit(panel, state=["log_capital", "log_land"])
    assert result.params.tolist() == pytest.approx([gamma[0], *states], abs=1e-6)


def test_the_system_is_linearmodels_gmm_on_stacked_equations(panel, fit):
    from linearmodels.iv import IVGMM
    from scipy.linalg import block_diag

    pairs = panel.merge(panel.assign(year=panel.year + 1), on=["firm", "year"], suffixes=("", "_lag"))
    now, lag = (pairs.assign(one=1)[["one", f"log_capital{t}", f"log_materials{t}"]] for t in ("", "_lag"))
    inputs = pairs[["log_labor", "log_capital"]].to_numpy()
    x = np.hstack([np.vstack([inputs, inputs]), block_diag(now, lag)])
    z = block_diag(now.join(pairs.log_labor), lag.join(pairs[["log_labor_lag", "log_capital"]]))
    firms = np.tile(pairs.firm, 2)
    model = IVGMM(np.tile(pairs.log_output, 2), None, x, z, weight_type="clustered", clusters=firms)
    expected = model.fit(cov_type="clustered", clusters=firms)
    result = fit(panel, "wooldridge", degree=1)
    assert result.params.tolist() == pytest.approx(expected.params.iloc[:2].tolist(), abs=1e-8)
    assert result.diagnostics.hansen_j.item() == pytest.approx(expected.j_stat.stat, rel=1e-6)


def test_further_instruments_reject_a_wrong_law_of_motion(large, fit):
    """Capital that also raises next year's output makes k_{t−1} an invalid instrument."""
    wrong = large.assign(log_output=large.log_output + 0.2 * large.groupby("firm").log_capital.shift())
    wrong["log_materials"] += wrong.log_output - large.log_output
    assert fit(large, "acf").roots.hansen_p[0] > 0.01
    assert fit(wrong, "acf").roots.hansen_p[0] < 1e-6


def test_a_search_on_some_rows_finds_the_same_roots(fit, monkeypatch):
    panel = estim.simulate.production(design=2)
    expected = fit(panel, "acf").roots
    monkeypatch.setattr(second_stage, "SEARCH_ROWS", 2000)
    pd.testing.assert_frame_equal(fit(panel, "acf").roots, expected, atol=1e-7)


def test_factor_shares_by_hand():
    levels = {"revenue": [100, 200], "wages": [20, 30], "capital": [100, 150], "materials": [50, 100]}
    firms = np.log(pd.DataFrame(levels)).assign(firm=["a", "b"], year=2000, rate=0.2)
    columns = {"output": "revenue", "free": ["wages", "materials"], "state": "capital"}
    for user_cost in (0.2, "rate"):
        with pytest.warns(estim.EstimWarning, match="fewer than 30 firms"):
            result = estim.production(firms, method="shares", user_cost=user_cost, **columns)
        assert result.params.to_dict() == pytest.approx({"wages": 0.2, "materials": 0.6, "capital": 0.2, "sigma": 6})
        assert result.diagnostics["revenue_elasticity[materials]"].item() == pytest.approx(0.5)
        assert result.to_parameters().sigma == pytest.approx(6)
    with pytest.warns(estim.EstimWarning):
        result = estim.production(firms, method="shares", user_cost=0.4, **columns)
    assert "sigma" not in result.params
    assert "costs are 1 times revenue" in result.omitted["sigma"]
