"""The estimator against other packages, its invariances, and bad input."""

import gc
import pickle
import weakref

import numpy as np
import pandas as pd
import pytest

import estim
from estim import memory
from estim.fixed_effects import layout, threads

THREE_WAY = "exporter^year + importer^year + exporter^importer"
FORMULA = f"trade ~ rta + x | {THREE_WAY}"
MODELS = [THREE_WAY, "exporter^year + importer^year + pair", "exporter^year + importer^year", "exporter", "0"]


def assert_same(one, two, rtol=1e-6):
    np.testing.assert_allclose(one.params, two.params, rtol=rtol, atol=1e-9)
    np.testing.assert_allclose(one.bse, two.bse, rtol=rtol)


def on_grid(fit):
    return fit.sample.equations[0].regression.layout.width > 1


@pytest.mark.parametrize("effects", MODELS)
def test_both_engines_agree(panel, effects):
    options = {"weights": "w", "offset": "0.1 * log(dist) * x", "cluster": "pair"}
    fits = [estim.ppml(f"trade ~ rta + x | {effects}", panel, engine=name, **options) for name in ("auto", "pyfixest")]
    assert_same(*fits)
    np.testing.assert_allclose(*(fit.fittedvalues for fit in fits), rtol=1e-5)


@pytest.mark.parametrize("cluster", [None, "group", ["origin", "destination"]])
@pytest.mark.parametrize(("ours", "theirs"), [(estim.ppml, "fepois"), (estim.log_ols, "feols")])
def test_fixest_errors_equal_those_of_pyfixest(panel, cluster, ours, theirs):
    import pyfixest

    panel = panel[panel.trade > 0].assign(group=panel.pair, origin=panel.exporter, destination=panel.importer)
    fit = ours(FORMULA, panel, cluster=cluster, small_sample="fixest")
    peer = getattr(pyfixest, theirs)(
        FORMULA,
        panel.assign(trade=np.log(panel.trade)) if theirs == "feols" else panel,
        vcov={"CRV1": "+".join(np.ravel(cluster))} if cluster else "hetero",
        demeaner=pyfixest.MapDemeaner(fixef_tol=1e-10),
    )
    assert fit.nobs == peer._N and "(fixest)" in fit.summary()
    np.testing.assert_allclose(fit.params, peer.coef(), rtol=1e-6)
    np.testing.assert_allclose(fit.bse, peer.se(), rtol=1e-4)  # pyfixest's weights are those of its last step but one
    np.testing.assert_allclose(fit.pvalues, peer.pvalue(), atol=1e-4)


def test_absorbed_effects_and_trends_equal_dummies_in_statsmodels(panel):
    import statsmodels.api as sm

    small = panel[panel.exporter.isin(panel.exporter.unique()[:6]) & panel.importer.isin(panel.exporter.unique()[:6])]
    fit = estim.ppml("trade ~ rta + x | exporter^year + importer[year] + pair[year]", small, small_sample="none")
    used = small.loc[fit.fittedvalues.index]
    trending = pd.get_dummies(used[["importer", "pair"]]).to_numpy(float)
    dummies = np.c_[
        pd.get_dummies(used.exporter + used.year.astype(str)), trending, trending * (used[["year"]] - 2003).values
    ]
    basis, values, _ = np.linalg.svd(dummies.astype(float), full_matrices=False)
    design = np.c_[used[["rta", "x"]], basis[:, values > 1e-9]]
    peer = sm.GLM(used.trade.to_numpy(), design, sm.families.Poisson()).fit(tol=1e-12, cov_type="HC0")
    np.testing.assert_allclose(fit.params, peer.params[:2], rtol=1e-6)
    np.testing.assert_allclose(fit.bse, peer.bse[:2], rtol=1e-6)
    np.testing.assert_allclose(fit.predict(used), peer.fittedvalues, rtol=1e-6)


def test_simulated_effect_is_recovered():
    fit = estim.ppml(f"trade ~ rta | {THREE_WAY}", estim.simulate.gravity(rta=0.4, noise=0, zeros=0))
    assert fit.params["rta"] == pytest.approx(0.4, abs=1e-8)
    assert fit.dropped.empty and fit.nobs == 40 * 40 * 10


@pytest.mark.parametrize("pair", ["exporter^importer", "pair"])
def test_the_grid_and_the_index_agree_on_an_unbalanced_panel(panel, pair):
    panel = panel.sample(frac=0.8, random_state=1)
    panel = panel.assign(it=panel.exporter + panel.year.astype(str), jt=panel.importer + panel.year.astype(str))
    grid = estim.ppml(f"trade ~ rta + x | exporter^year + importer^year + {pair}", panel, cluster=pair)
    indexed = estim.ppml(f"trade ~ rta + x | it + jt + {pair}", panel, cluster=pair)
    assert on_grid(grid) and not on_grid(indexed)
    assert_same(grid, indexed)
    pd.testing.assert_frame_equal(grid.fixed_effects[pair], indexed.fixed_effects[pair], atol=1e-7)


def test_repeated_rows_act_as_weights(panel):
    twice = pd.concat([panel[panel.w > 1.9], panel[panel.w > 0.7]])
    weighted = estim.ppml(FORMULA, panel.assign(w=1 * (panel.w > 1.9) + (panel.w > 0.7)), weights="w")
    np.testing.assert_allclose(estim.ppml(FORMULA, twice).params, weighted.params, rtol=1e-7)
    assert (weighted.dropped == "zero weight").sum() == (panel.w <= 0.7).sum()


@pytest.mark.parametrize("effects", [THREE_WAY, "exporter^year + importer^year", "0"])
def test_threads_change_nothing(panel, effects, monkeypatch):
    whole = estim.ppml(f"trade ~ rta + x | {effects}", panel)
    monkeypatch.setattr(threads, "WORTH_A_THREAD", 100)
    monkeypatch.setattr(layout, "CHUNK", 100)
    monkeypatch.setattr(layout, "BATCH", 64)
    assert_same(estim.ppml(f"trade ~ rta + x | {effects}", panel), whole)


def test_row_order_and_labels_change_nothing(panel):
    names = dict(zip(panel.exporter.unique(), np.random.default_rng(0).permutation(20), strict=True))
    other = panel.assign(exporter=panel.exporter.map(names), importer=panel.importer.map(names), year=-panel.year)
    fits = [estim.ppml(FORMULA, data, cluster="pair") for data in (panel, other.sample(frac=1, random_state=0))]
    assert_same(*fits)
    pd.testing.assert_series_equal(fits[0].fittedvalues, fits[1].fittedvalues.sort_index(), rtol=1e-7)


@pytest.mark.parametrize("effects", [THREE_WAY, "0"])
@pytest.mark.parametrize(("flows", "units"), [(1e-15, 1e9), (1e18, 1e-7)])
def test_units_change_nothing(panel, effects, flows, units):
    formula = f"trade ~ rta + x | {effects}"
    fit, scaled = (
        estim.ppml(formula, panel),
        estim.ppml(formula, panel.assign(trade=panel.trade * flows, x=panel.x * units)),
    )
    for name in ("params", "bse"):
        np.testing.assert_allclose(getattr(scaled, name)[-2:] * [1, units], getattr(fit, name)[-2:], rtol=1e-6)


@pytest.mark.parametrize("effects", [THREE_WAY, "0"])
def test_a_constant_in_the_offset_changes_no_slope(panel, effects):
    formula = f"trade ~ rta + x | {effects}"
    plain = estim.ppml(formula, panel, offset="w")
    for offset in ["w + 800", *["w - 800 * (year - 2003)"] * (effects != "0")]:
        shifted = estim.ppml(formula, panel, offset=offset)
        np.testing.assert_allclose(shifted.params[-2:], plain.params[-2:], rtol=1e-6)
        np.testing.assert_allclose(shifted.predict(panel), plain.predict(panel), rtol=1e-6)


def test_flows_over_twenty_orders_of_magnitude(panel):
    size = dict(zip(panel.exporter.unique(), np.logspace(0, -7, 20), strict=True))
    panel["trade"] *= panel.exporter.map(size) * panel.importer.map(size)
    fit = estim.ppml(FORMULA, panel)
    used = panel.loc[fit.fittedvalues.index].assign(fitted=fit.fittedvalues)
    for keys in (["exporter", "year"], ["importer", "year"], ["exporter", "importer"]):
        sums = used.groupby(keys)[["trade", "fitted"]].sum()
        np.testing.assert_allclose(sums.fitted, sums.trade, rtol=1e-9)


def test_a_quadratic_in_the_year_is_estimated_as_if_centred(panel):
    raw = estim.ppml("trade ~ year + I(year^2)", panel)
    centred = estim.ppml("trade ~ I(year - 2003) + I((year - 2003)^2)", panel)
    np.testing.assert_allclose(raw.tidy().iloc[2], centred.tidy().iloc[2], rtol=1e-6)


def test_dropped_rows_leave_the_fit_of_clean_data(panel):
    never = (panel.exporter == panel.exporter[0]) & (panel.importer == panel.importer[5])
    panel.loc[never, "trade"] = 0
    panel.loc[[101, 102], "x"], panel.loc[203, "pair"], panel.loc[304, "dist"] = np.nan, None, 0
    panel = panel.drop(range(11, 15))  # leaves row 10 alone in its pair
    formula, options = f"trade ~ rta + x:log(dist) | {THREE_WAY}", {"weights": "w", "cluster": "pair"}
    with pytest.warns(estim.EstimWarning, match=r"pair \(1\), x \(2\), log\(dist\) \(1\)"):
        fit = estim.ppml(formula, panel, **options)
    assert fit.dropped[[10, 101, 102, 203, 304, 5]].tolist() == ["singleton", *["missing"] * 4, "separated"]
    assert fit.nobs + len(fit.dropped) == len(panel)

    clean = estim.ppml(formula, panel.drop(fit.dropped.index), **options)
    messy = estim.ppml(formula, panel.sample(frac=1, random_state=0).set_axis([7] * len(panel)), **options)
    assert clean.dropped.empty and clean.clusters == messy.clusters == fit.clusters
    assert_same(clean, fit)
    assert_same(clean, messy)


@pytest.mark.parametrize("precision", [float, np.float32])
def test_absorbed_regressors_are_named(panel, precision):
    output, spending = (panel.groupby([key, "year"]).trade.transform("sum") for key in ("exporter", "importer"))
    panel = panel.assign(y=np.log(output), both=(1e6 * np.log(output * spending)).astype(precision), twice=2 * panel.x)
    fit = estim.ppml(f"trade ~ log(dist) + rta + y + both + x + twice + I(0 * x) + I(x + y) | {THREE_WAY}", panel)
    assert fit.omitted == {
        "log(dist)": "absorbed by exporter^importer",
        "y": "absorbed by exporter^year",
        "both": "absorbed by exporter^year and importer^year together",
        "twice": "collinear with x",
        "I(0 * x)": "zero in every used row",
        "I(x + y)": "collinear with the fixed effects and x",
    }
    assert_same(fit, estim.ppml(FORMULA, panel))


def test_two_blocs_fit_and_predict_only_within_themselves(panel):
    first = panel.exporter.unique()[::2]
    within = panel.exporter.isin(first) == panel.importer.isin(first)
    fit = estim.ppml("trade ~ log(dist) | exporter + importer", panel[within])
    exporter, importer = (
        fit.fixed_effects[key]["effect"][panel[key][within]].to_numpy() for key in ("exporter", "importer")
    )
    rebuilt = np.exp(exporter + importer + fit.params.iloc[0] * np.log(panel.dist[within]))
    np.testing.assert_allclose(rebuilt, fit.fittedvalues, rtol=1e-9)
    np.testing.assert_allclose(
        pd.Series(importer).groupby(panel.importer[within].isin(first).values).mean(), 0, atol=1e-9
    )
    with pytest.warns(estim.EstimWarning, match="link groups"):
        assert (fit.predict(panel).notna() == within).all()


def test_a_change_to_an_omitted_regressor_cannot_be_predicted(panel):
    fit = estim.ppml(f"trade ~ rta + log(dist) | {THREE_WAY}", panel)
    used = panel.loc[fit.fittedvalues.index]
    np.testing.assert_allclose(
        fit.predict(used.assign(rta=1)), fit.fittedvalues * np.exp(fit.params["rta"] * (1 - used.rta))
    )
    with pytest.warns(estim.EstimWarning, match="omitted regressor"):
        assert fit.predict(used.assign(dist=used.dist / 2)).isna().all()


@pytest.mark.parametrize("engine", ["auto", "pyfixest"])
def test_an_iteration_cap_is_an_error(panel, engine):
    with pytest.raises(estim.ConvergenceError, match=r"not converged.*\de-0"):
        estim.ppml(FORMULA, panel, max_iter=2, engine=engine)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (
            {"trade": lambda rows: rows.trade.where(rows.index != 7, -1)},
            {},
            r"negative in 1 row: \(exporter=.*trade=-1",
        ),
        ({"trade": 0}, {}, "No row is left"),
        ({"trade": np.inf}, {}, "infinite"),
        ({"x": np.nan}, {}, r"No row of data can be used.*x \(2,000\)"),
        ({"w": -1}, {"weights": "w"}, "weight 'w' is negative"),
        ({}, {"cluster": "pairs"}, "Did you mean 'pair'"),
        ({"pair": 1}, {"cluster": "pair"}, "one cluster"),
        ({}, {"cluster": "pair", "dyadic": True}, "not both"),
        ({}, {"small_sample": "stata"}, "ppmlhdfe"),
        ({}, {"columns": {"exporters": "a"}}, "Did you mean 'exporter'"),
        ({}, {"weights": np.ones(3)}, "name of a column"),
    ],
)
def test_bad_input_is_named(panel, change, options, message):
    with pytest.raises(estim.InputError, match=message):
        estim.ppml(FORMULA, panel.assign(**change), **options)


def test_a_job_too_large_for_memory_is_refused_with_its_size(panel, monkeypatch):
    monkeypatch.setattr(memory, "free_memory", lambda: 1e8)
    with pytest.raises(estim.InputError, match=r"2,000 rows and 2,000 regressors needs about 0\.3 GB"):
        estim.ppml("trade ~ i(w)", panel)


def test_a_fit_keeps_neither_the_frame_nor_its_other_columns(panel):
    wide = pd.concat([panel, pd.DataFrame(np.ones((len(panel), 200))).add_prefix("unused")], axis=1)
    fit, alive = estim.ppml(FORMULA, wide), weakref.ref(wide)
    del wide
    gc.collect()
    assert alive() is None
    assert len(pickle.dumps(fit)) == len(pickle.dumps(estim.ppml(FORMULA, panel)))


def test_a_saved_fit_predicts_and_needs_its_data_to_refit(panel, tmp_path):
    fit = estim.ppml(FORMULA, panel, cluster="pair")
    fit.save(tmp_path / "fit.json")
    loaded = estim.load(tmp_path / "fit.json")
    assert loaded.summary() == fit.summary()
    pd.testing.assert_series_equal(loaded.predict(panel), fit.predict(panel))
    with pytest.raises(estim.InputError, match="data="):
        loaded.with_covariance()
    assert_same(loaded.with_covariance(data=panel), estim.ppml(FORMULA, panel))


def test_columns_under_other_names(panel):
    names = {"exporter": "iso3_o", "importer": "iso3_d", "year": "t"}
    expected = estim.ppml(FORMULA, panel, dyadic=True)
    for formula in (FORMULA, "trade ~ rta + x | iso3_o^t + iso3_d^t + iso3_o^iso3_d"):
        fit = estim.ppml(formula, panel.rename(columns=names), dyadic=True, columns=names)
        assert_same(fit, expected)
        assert [table.index.names for table in fit.to_parameters().pair_effects.values()] == [["exporter", "importer"]]


def test_log_ols_takes_the_log_once(panel):
    assert_same(estim.log_ols(FORMULA, panel), estim.log_ols(FORMULA.replace("trade", "log(trade)"), panel))
    for outcome in ("log10(trade)", "asinh(trade)", "np.log1p(trade)", "I(log(trade))", "log(w) * trade"):
        with pytest.raises(estim.InputError, match="takes the log itself"):
            estim.log_ols(f"{outcome} ~ rta", panel)
    with pytest.raises(estim.InputError, match="negative"):
        estim.log_ols("log(trade - 1) ~ rta", panel)
    with pytest.warns(estim.EstimWarning, match="one already"):
        estim.log_ols("ln_trade ~ rta", panel.assign(ln_trade=np.log1p(panel.trade)))


def test_ppml_points_out_an_outcome_in_logs(panel):
    with pytest.warns(estim.EstimWarning, match="in levels"):
        estim.ppml("log(1 + trade) ~ rta", panel)


def test_two_spellings_of_a_code_are_pointed_out(panel):
    panel.loc[:4, "exporter"] = panel.exporter[0].lower()
    with pytest.warns(estim.EstimWarning, match="only in case"):
        assert "only in case" in estim.ppml(FORMULA, panel).summary()


def test_a_small_change_to_a_heavy_tailed_omitted_regressor_is_noticed(panel):
    panel["gdp"] = np.where(panel.exporter == panel.exporter[0], 2e13, 1e8)
    fit = estim.ppml("trade ~ rta + gdp | exporter + importer", panel)
    assert fit.predict(panel).notna().all() and fit.predict(panel.assign(gdp=2 * panel.gdp)).isna().all()
