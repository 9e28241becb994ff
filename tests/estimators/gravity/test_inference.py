"""Covariances, tests, bias corrections, fits by sector, and bootstrap draws."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import estim
from estim import counterfactual as cf
from estim.fixed_effects import sparsity

THREE_WAY = "exporter^year + importer^year + exporter^importer"
FORMULA = f"trade ~ rta + x | {THREE_WAY}"
PAIR = "exporter^importer"


@pytest.fixture
def sectors(panel):
    other = panel.assign(trade=panel.trade**0.8 * panel.w)[panel.year > 2001]
    untraded = panel[panel.exporter == panel.importer]
    tables = {"Food": panel, "Steel": other, "Haircuts": untraded}
    return pd.concat([table.assign(sector=name) for name, table in tables.items()], ignore_index=True).sample(
        frac=1, random_state=0
    )


def test_the_conventions_differ_by_the_printed_factor(panel):
    plain = estim.ppml(FORMULA, panel, cluster=PAIR, small_sample="none")
    stata, groups = plain.with_covariance(cluster=PAIR, small_sample="ppmlhdfe"), plain.clusters[PAIR]
    np.testing.assert_allclose(stata.cov_params(), plain.cov_params() * groups / (groups - 1))
    assert f"factor {groups / (groups - 1):.6g} (ppmlhdfe)" in stata.errors


def test_the_covariance_can_be_changed_after_the_fit(panel):
    fit = estim.ppml(FORMULA, panel)
    with pytest.raises(estim.InputError, match="pass the table"):
        fit.with_covariance(cluster="pair")
    changed = fit.with_covariance(cluster="pair", data=panel)
    assert changed.summary() == estim.ppml(FORMULA, panel, cluster="pair").summary()
    assert changed.with_covariance().summary() == fit.summary()
    assert "clusters of pair" in estim.bootstrap(changed, reps=2, seed=0).summary()


def test_an_indefinite_covariance_is_repaired_and_reported():
    fits = []
    for seed in range(8):
        small = estim.simulate.gravity(countries=6, years=3, seed=seed)
        small = small.assign(x=np.random.default_rng(seed).normal(size=len(small)), z=np.sin(np.arange(len(small))))
        fits.append(estim.ppml(f"trade ~ x + z | {THREE_WAY}", small, cluster=["exporter", "importer"]))
    assert any("negative eigenvalues" in fit.summary() for fit in fits)
    assert all(np.linalg.eigvalsh(fit.cov_params())[0] > -1e-15 and "few clusters" in fit.summary() for fit in fits)


def test_a_combination_equals_a_reparametrised_fit(panel):
    fit = estim.ppml(f"trade ~ rta + x:log(dist) | {THREE_WAY}", panel, cluster=PAIR)
    direct = estim.ppml(f"trade ~ rta + I(x * log(dist) - 2 * rta) | {THREE_WAY}", panel, cluster=PAIR)
    for terms in ("rta + 2 * x:log(dist)", {"rta": 1, "x:log(dist)": 2}):
        np.testing.assert_allclose(fit.combination(terms).iloc[0], direct.tidy().loc["rta"], rtol=1e-6, atol=1e-12)
    assert fit.wald_test("rta = 0.3 - 2 * x:log(dist)").statistic == pytest.approx(
        ((direct.params["rta"] - 0.3) / direct.bse["rta"]) ** 2, rel=1e-6
    )
    joint = fit.wald_test(list(fit.params.index))
    assert joint.df == 2 and joint.statistic == pytest.approx(
        fit.params @ np.linalg.solve(fit.cov_params(), fit.params)
    )


@pytest.mark.parametrize(
    ("hypothesis", "message"),
    [("rtaa", "Did you mean 'rta'"), ("rta > x", "Cannot read"), (["rta", "2 * rta"], "repeat"), ("dist", "absorbed")],
)
def test_bad_hypotheses(panel, hypothesis, message):
    with pytest.raises(estim.InputError, match=message):
        estim.ppml(f"trade ~ rta + x + dist | {THREE_WAY}", panel).wald_test(hypothesis)


def test_percent_effects_and_tariff_equivalents_undo_the_coefficient(panel):
    fit = estim.ppml(FORMULA, panel)
    np.testing.assert_allclose(np.log1p(fit.percent_effects()[["lower", "upper"]] / 100), fit.conf_int())
    tariff = fit.tariff_equivalents("rta", theta=4).loc["rta"]
    assert -5 * np.log1p(tariff["percent"] / 100) == pytest.approx(fit.params["rta"])
    assert tariff["lower"] < tariff["percent"] < tariff["upper"]


def test_reset_equals_the_regression_by_hand_in_any_units(panel):
    fit = estim.ppml(FORMULA, panel, cluster=PAIR)
    by_hand = estim.ppml(
        f"trade ~ rta + x + I(log(mu)^2) | {THREE_WAY}", panel.assign(mu=fit.fittedvalues), cluster=PAIR
    )
    scaled = estim.ppml(FORMULA, panel.assign(trade=panel.trade * 1e12), cluster=PAIR)
    assert [fit.reset_test().pvalue, scaled.reset_test().pvalue] == pytest.approx(
        [by_hand.pvalues.iloc[2]] * 2, rel=1e-5
    )


def test_a_fit_by_sector_is_each_sector_alone_with_joint_errors(sectors):
    fit = estim.ppml(FORMULA, sectors, by="sector", cluster=PAIR)
    assert set(fit.omitted) == {"sector::Haircuts:rta", "sector::Haircuts:x"}
    assert fit.nobs + len(fit.dropped) == len(sectors)
    for name in ("Food", "Steel"):
        alone = estim.ppml(FORMULA, sectors[sectors.sector == name], cluster=PAIR)
        np.testing.assert_allclose(fit.tidy().filter(like=name, axis=0), alone.tidy(), rtol=1e-9)
    pd.testing.assert_series_equal(fit.predict(sectors).dropna(), fit.fittedvalues, check_names=False)

    effects = THREE_WAY.replace("er^", "er^sector^")
    pooled = estim.ppml(
        f"trade ~ i(sector, rta) + i(sector, x) | {effects}", sectors, cluster=PAIR, small_sample="none"
    )
    plain, names = fit.with_covariance(cluster=PAIR, small_sample="none"), fit.params.index
    np.testing.assert_allclose(plain.cov_params(), pooled.cov_params().loc[names, names], rtol=1e-5)
    draws = [estim.bootstrap(each, reps=3, seed=1, cluster=PAIR).draws[names] for each in (fit, pooled)]
    np.testing.assert_allclose(*draws, atol=1e-6)


@pytest.mark.parametrize("effects", [THREE_WAY, "exporter^year + importer^year", "0"])
@pytest.mark.parametrize("estimator", [estim.ppml, estim.log_ols])
def test_a_draw_is_the_weighted_fit(panel, effects, estimator):
    formula = f"trade ~ rta + x | {effects}"
    fit = estimator(formula, panel)
    counts = np.random.default_rng(0).poisson(1.0, 400).repeat(5).astype(float)
    draw = fit.sample.refit(fit, counts[fit.sample.rows])
    direct = estimator(formula, panel.assign(count=counts), weights="count")
    np.testing.assert_allclose(draw.params, direct.params, atol=1e-6)
    rows = direct.fittedvalues.index
    np.testing.assert_allclose(draw.fittedvalues[rows], direct.fittedvalues, rtol=1e-5)
    np.testing.assert_allclose(draw.predict(panel.loc[rows]), direct.fittedvalues, rtol=1e-5)


def test_the_bootstrap_redraws_the_pairs_of_the_fit(panel):
    for effect, units in [(PAIR, PAIR), ("pair", "pair"), ("year", PAIR)]:
        fit = estim.ppml(f"trade ~ rta | exporter^year + importer^year + {effect}", panel)
        assert estim.bootstrap(fit, reps=2, seed=0).units.endswith(f"clusters of {units}")


def test_the_analytical_correction_removes_most_of_the_bias():
    """The design of Weidner and Zylkin (2021): a slope of one, and errors whose variance does not follow the mean."""
    keys = pd.MultiIndex.from_product([range(14), range(14), range(4)], names=["exporter", "importer", "year"])
    data, rng, errors = keys.to_frame(index=False), np.random.default_rng(0), []
    for _ in range(60):
        x = rng.normal(0, 0.7, len(data))
        variance = np.log1p(np.exp(-2 * x))
        trade = np.exp(x - variance / 2 + np.sqrt(variance) * rng.normal(size=len(x)))
        fit = estim.ppml(f"trade ~ x | {THREE_WAY}", data.assign(x=x, trade=trade), bias_correction="analytical")
        errors.append([fit.uncorrected["x"] - 1, fit.params["x"] - 1])
    plain, corrected = np.mean(errors, axis=0)
    assert plain > 0.03 and abs(corrected) < plain / 2


@pytest.mark.parametrize("method", ["analytical", "jackknife"])
def test_corrected_estimates_feed_the_model_and_centre_the_bootstrap(panel, method):
    fit = estim.ppml(FORMULA, panel, bias_correction=method, splits=4)
    assert abs(fit.params["rta"] - fit.uncorrected["rta"]) > 1e-3
    pd.testing.assert_series_equal(fit.to_parameters(theta=4).coefficients, fit.params, check_names=False)
    used = panel.loc[fit.fittedvalues.index]
    np.testing.assert_allclose(fit.predict(used), fit.fittedvalues, rtol=1e-8)
    np.testing.assert_allclose(fit.fittedvalues.groupby(used.exporter).sum(), used.groupby("exporter").trade.sum())
    draws = estim.bootstrap(fit, reps=200, seed=0, scheme="bayesian", n_jobs=1)
    assert (abs(draws.draws.mean() - fit.params) < 0.25 * draws.bse).all()


def test_the_jackknife_does_not_depend_on_labels(panel):
    renamed = panel.assign(exporter=panel.exporter.str[::-1], importer=panel.importer.str[::-1])
    one, two = (estim.ppml(FORMULA, data, bias_correction="jackknife", splits=2).params for data in (panel, renamed))
    np.testing.assert_allclose(one, two, atol=1e-6)


def test_skipping_pairs_without_a_switch_changes_nothing(panel, monkeypatch):
    def figures():
        fit = estim.ppml(f"trade ~ rta | {THREE_WAY}", panel, bias_correction="analytical")
        draw = fit.sample.refit(fit, np.random.default_rng(0).poisson(1.0, fit.nobs).astype(float))
        return fit.sample.equations[0].regression.sparsity.varying, [*fit.params, *fit.bse, *draw.params]

    varying, skipping = figures()
    monkeypatch.setattr(sparsity.VaryingGroups, "find", lambda *_: None)
    assert varying.varies.mean() < 0.5
    np.testing.assert_allclose(skipping, figures()[1], rtol=1e-7)


def test_the_jackknife_warns_of_domestic_flows(panel):
    with pytest.warns(estim.EstimWarning, match="no domestic flows"):
        assert "domestic" in estim.ppml(FORMULA, panel, bias_correction="jackknife", splits=1).summary()
    foreign = panel[panel.exporter != panel.importer]
    assert "domestic" not in estim.ppml(FORMULA, foreign, bias_correction="jackknife", splits=1).summary()


def test_the_analytical_correction_refuses_other_models(panel):
    with pytest.raises(estim.InputError, match="jackknife"):
        estim.ppml("trade ~ rta | exporter^year + importer^year + pair", panel, bias_correction="analytical")


def test_an_offset_acts_in_the_model_with_a_coefficient_of_one(panel):
    fit = estim.ppml("trade ~ rta | exporter^year + importer^year", panel, offset="-log(dist)")
    world, parameters = cf.Armington(panel[panel.year == 2005]), fit.to_parameters(theta=4)
    farther = cf.solve(world, parameters, cf.Scenario("far").scale(dist=2))
    dearer = cf.solve(world, parameters, cf.Scenario("dear").scale(trade_cost=2 ** (1 / 4)))
    np.testing.assert_allclose(farther.welfare, dearer.welfare)


def test_hypotheses_as_people_write_them(panel):
    fit = estim.ppml("trade ~ rta + x + log(1 + dist) + I(rta == 1):w | exporter + importer", panel)
    same = [
        ("rta = x = 0", ["rta", "x"]),
        ("log(1+dist) = -1", "-log(1 + dist) / 2 - 5e-1"),
        ("rta == -x + 1e-3*I(rta == 1):w", {"rta": 1, "x": 1, "I(rta == 1):w": -1e-3}),
    ]
    for one, two in same:
        assert fit.wald_test(one).statistic == pytest.approx(fit.wald_test(two).statistic)
    assert fit.wald_test("rta = x = 0").df == 2


def test_a_level_that_one_sector_lacks_is_refused_there(sectors):
    sectors["kind"] = np.where(
        sectors.rta == 0, "none", np.where((sectors.sector == "Food") & (sectors.w > 1), "cu", "fta")
    )
    fit = estim.ppml("trade ~ kind | exporter + importer", sectors[sectors.sector != "Haircuts"], by="sector")
    assert fit.predict(sectors[sectors.sector == "Food"].assign(kind="cu")).notna().all()
    with pytest.raises(estim.InputError, match="'cu' in kind in sector Steel"):
        fit.predict(sectors[sectors.sector == "Steel"].assign(kind="cu"))


@pytest.mark.parametrize("errors", [{"cluster": "exporter"}, {"cluster": ["exporter", "importer"]}, {"dyadic": True}])
def test_no_sector_changes_the_errors_of_another(panel, errors):
    rng, fewer = np.random.default_rng(0), panel[panel.exporter != panel.exporter[0]]
    tables = [
        rows.assign(sector=at, trade=rows.trade * rng.lognormal(size=len(rows)))
        for at, rows in enumerate([panel, fewer] * 6)
    ]
    formula = "trade ~ rta + x | exporter + importer"
    alone = np.concatenate([estim.ppml(formula, table, **errors).bse for table in tables])
    np.testing.assert_allclose(estim.ppml(formula, pd.concat(tables), by="sector", **errors).bse, alone, rtol=1e-7)


def test_reset_uses_the_clusters_that_the_correction_implies(panel):
    implied, spelled = (estim.ppml(FORMULA, panel, bias_correction="analytical", cluster=each) for each in (None, PAIR))
    assert implied.reset_test().pvalue == spelled.reset_test().pvalue


def test_normal_draws_fit_their_effects_again(panel, tmp_path):
    def spread(fit):
        return estim.bootstrap(fit, lambda draw: draw.fittedvalues[:5], reps=5, seed=0, scheme="normal").bse

    fits = [estim.ppml(f"trade ~ log({units} * dist) | exporter + importer", panel) for units in (1, 1e6)]
    assert (spread(fits[0]) > 0).all()
    np.testing.assert_allclose(spread(fits[0]), spread(fits[1]), rtol=1e-5)
    fits[0].save(tmp_path / "fit.json")
    with pytest.raises(estim.ConvergenceError, match="need the data"):
        spread(estim.load(tmp_path / "fit.json"))


def test_a_pair_left_out_of_a_draw_keeps_a_fitted_baseline():
    panel = estim.simulate.gravity(countries=12, years=13, noise=0, zeros=0)
    fit = estim.ppml("trade ~ rta | exporter^year + importer^year + exporter^importer[year]", panel)
    world, dearer = (
        cf.Armington(panel[panel.year == 2010], baseline="fitted"),
        cf.Scenario("dear").scale(trade_cost=1.1),
    )
    draws = estim.bootstrap(
        fit, lambda draw: cf.solve(world, draw.to_parameters(theta=4), dearer).welfare, reps=6, seed=0
    )
    assert len(draws.draws) > 3 and draws.bse.max() < 1e-6


def test_the_bootstrap_warns_where_its_default_may_not_suit(panel):
    renamed = panel.rename(columns={"exporter": "o", "importer": "d"})
    for fit, message in [
        (estim.ppml("trade ~ rta | o + d", renamed), "single rows"),
        (estim.ppml(FORMULA, panel, dyadic=True), "country"),
    ]:
        with pytest.warns(estim.EstimWarning, match=message):
            estim.bootstrap(fit, reps=2, seed=0)


def test_a_blank_key_cannot_become_a_cluster(panel):
    fit = estim.ppml("trade ~ rta | exporter + importer", panel.assign(year=panel.year.where(panel.index > 3)))
    for attempt in (fit.with_covariance, lambda cluster: estim.bootstrap(fit, cluster=cluster)):
        with pytest.raises(estim.InputError, match="empty in some rows"):
            attempt(cluster="year")


def test_a_plain_fit_imports_neither_of_scipys_slow_parts():
    estim.ppml("trade ~ rta | exporter", estim.simulate.gravity(countries=5))  # compiling would load them
    fit = "estim.ppml('y ~ x | g', pd.DataFrame({'y': [1, 2, 4, 3, 9], 'x': [0, 1, 0, 1, 2], 'g': list('aabbb')})).bse"
    code = f"import sys, estim, pandas as pd; {fit}; print({{'scipy.linalg', 'scipy.special'}} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
