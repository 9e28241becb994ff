"""A fit that merges like rows gives all that the fit of every row gives."""

import pickle

import numpy as np
import pandas as pd
import pytest

import estim
from estim.estimators.gravity import merged_rows
from estim.fixed_effects import regression

pytestmark = pytest.mark.filterwarnings("ignore::estim.EstimWarning")

THREE_WAY = "exporter^year + importer^year + exporter^importer"


@pytest.fixture(scope="module")
def products():
    """One to six products of each flow, of two kinds; a pair that never trades, a singleton and a blank."""
    rng = np.random.default_rng(0)
    flows = estim.simulate.gravity(countries=9, years=5, seed=2)
    rows = flows.loc[flows.index.repeat(rng.integers(1, 7, len(flows)))].sample(frac=1, random_state=0)
    rows = rows.assign(
        trade=rows.trade * rng.exponential(size=len(rows)) * (rng.random(len(rows)) < 0.7),
        kind=rng.choice(["bulk", "other"], len(rows), p=[0.85, 0.15]),
        product=rng.integers(40, size=len(rows)),
        w=rng.uniform(0.5, 2, len(rows)),
    ).reset_index(drop=True)
    first, second = rows.exporter.unique()[:2]
    rows.loc[(rows.exporter == first) & (rows.importer == second), "trade"] = 0
    rows.loc[0, ["exporter", "trade"]] = "XXX", 1.0
    rows.loc[[1, 2], ["exporter", "importer", "year", "kind", "rta", "dist"]] = "YYY", first, 2001, "bulk", 0, 9.0
    rows.loc[[1, 2], "trade"] = 1.0, 2.0  # one cell, and yet no singleton
    rows.loc[3, "trade"] = np.nan
    return rows


def both(monkeypatch, estimator, formula, data, in_place=False, **options):
    every_row = estimator(formula, data, **options)
    monkeypatch.setattr(merged_rows, "LARGE", 0)
    if in_place:
        monkeypatch.setattr(regression, "LARGE", 0)
    merged = estimator(formula, data, **options)
    assert all(equation.merged is not None for equation in merged.sample.fitted)
    return merged, every_row


def assert_same(one, two):
    np.testing.assert_allclose(one.params, two.params, rtol=1e-7, atol=1e-9)
    np.testing.assert_allclose(one.bse, two.bse, rtol=1e-5)
    assert (one.nobs, one.errors, one.df_resid) == (two.nobs, two.errors, pytest.approx(two.df_resid))


@pytest.mark.parametrize("estimator", [estim.ppml, estim.log_ols])
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        (f"trade ~ rta | {THREE_WAY}", {"cluster": "exporter^importer"}),
        (f"trade ~ rta + kind | {THREE_WAY}", {"weights": "w", "small_sample": "fixest"}),
        ("trade ~ rta:log(dist) | exporter^year + importer^year", {"cluster": ["product", "exporter"]}),
        ("trade ~ rta | exporter[year] + importer", {"offset": "-log(dist)", "dyadic": True, "singletons": "keep"}),
        ("trade ~ rta + log(dist)", {"by": "year", "weights": "w"}),
    ],
)
def test_the_fit_is_that_of_every_row(products, monkeypatch, estimator, formula, options):
    merged, every_row = both(monkeypatch, estimator, formula, products, **options)
    assert_same(merged, every_row)
    pd.testing.assert_series_equal(merged.dropped, every_row.dropped)
    pd.testing.assert_series_equal(merged.fittedvalues, every_row.fittedvalues, rtol=1e-6)
    pd.testing.assert_frame_equal(merged.sample.observed(), every_row.sample.observed())
    np.testing.assert_allclose(merged.deviance, every_row.deviance, rtol=1e-8)
    pd.testing.assert_series_equal(merged.predict(products[10:60]), every_row.predict(products[10:60]), rtol=1e-6)
    assert "equations" not in vars(merged.sample)  # none of this took the rows apart


@pytest.mark.parametrize("in_place", [False, True])
@pytest.mark.parametrize("effects", [THREE_WAY, "exporter[year] + importer^year"])
def test_what_weighs_single_rows_takes_them_apart(products, monkeypatch, effects, in_place):
    formula = f"trade ~ rta | {effects}"
    merged, every_row = both(monkeypatch, estim.ppml, formula, products, in_place, weights="w", cluster="product")
    assert_same(merged.with_covariance(errors="jackknife"), every_row.with_covariance(errors="jackknife"))
    np.testing.assert_allclose(merged.reset_test().statistic, every_row.reset_test().statistic, rtol=1e-4)
    for scheme in ("cluster", "bayesian"):
        fits = pickle.loads(pickle.dumps(merged)), every_row
        one, two = (estim.bootstrap(fit, reps=4, seed=1, scheme=scheme, n_jobs=1).draws for fit in fits)
        np.testing.assert_allclose(one, two, atol=1e-5)


def test_rows_that_only_share_a_hash_are_not_merged(products, monkeypatch):
    every_row = estim.ppml(f"trade ~ rta + kind | {THREE_WAY}", products)
    monkeypatch.setattr(merged_rows, "LARGE", 0)
    monkeypatch.setattr(merged_rows.pd.util, "hash_array", lambda values: (values % 2).astype(np.uint64))
    fit = estim.ppml(f"trade ~ rta + kind | {THREE_WAY}", products)
    assert fit.sample.fitted[0].merged is None
    assert_same(fit, every_row)


def test_a_later_change_to_the_table_does_not_reach_the_fit(products, monkeypatch):
    table = products.dropna().query("trade > 0").copy()
    merged, every_row = both(monkeypatch, estim.ppml, "trade ~ rta | year", table, cluster="product")
    table.loc[:, "trade"] = 1.0
    assert_same(merged.with_covariance(), every_row.with_covariance())
