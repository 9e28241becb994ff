"""Published gravity estimates, on their real data."""

import functools
import json

import numpy as np
import pytest

import estim

EFFECTS = {"pair_id, with all intra-national pairs merged into one level": "merged_pair"}
CLUSTERS = {"pair_id": "pair_id", "exporter x importer": "exporter^importer"}
THREE_WAY = "exporter^year + importer^year + exporter^importer"


@functools.cache
def prepared(path):
    data = estim.read(path)
    data["intl"] = (data.exporter != data.importer).astype(int)
    if "mfn_tariff" in data:
        data["ln_mfn"] = np.log1p(data.mfn_tariff).where(data.intl == 1, 0)
    if "pair_id" in data:
        data = data[data.year % 4 == 2].assign(
            ln_dist=lambda rows: np.log(rows.dist), smctry=lambda rows: 1 - rows.intl
        )
        data["ln_dist_intra"] = data.ln_dist * data.smctry
        data["intra"] = data.exporter.where(data.intl == 0, "abroad")
        data["merged_pair"] = data.pair_id.where(data.intl == 1, "0")
        for year in data.year.unique():
            data[f"intl_{year}"] = data.intl * (data.year == year)
            data[f"ln_dist_{year}"] = data.ln_dist * data[f"intl_{year}"]
    return data


def sample(reference, case):
    data = prepared(reference / "data" / case["data"])
    filters = {"exporter != importer": "intl == 1", "year = 2006": "year == 2006", "trade > 0": "trade > 0"}
    for words, query in (filters | {"MANUF": "category == 'MANUF'"}).items():
        data = data.query(query) if words in case["sample"] else data
    return data


def load(reference, name):
    return json.loads((reference / "reference" / f"gravity-{name}.json").read_text())


@pytest.mark.parametrize("number", range(21))
def test_published_specification(reference, number):
    cases = load(reference, "published")["ppml"]
    assert len(cases) == 21
    case = cases[number]
    effects = " + ".join(EFFECTS.get(name, name.replace(" x ", "^")) for name in case["fixed_effects"])
    formula = f"trade ~ {' + '.join(name for name in case['terms'] if name != 'Intercept')} | {effects or 0}"
    cluster = next((ours for words, ours in CLUSTERS.items() if words in case["standard_errors"]), None)
    fit = estim.ppml(formula, sample(reference, case), cluster=cluster, singletons="keep")

    assert fit.nobs == case["n_used"]
    assert next(iter(fit.clusters.values()), None) == case["clusters"]
    for name, values in case["terms"].items():
        assert fit.params[name] == pytest.approx(values["pyfixest"], abs=2e-7)
        assert fit.bse[name] == pytest.approx(values["pyfixest_se"], rel=2e-6)
        if "published_decimals" in case:
            assert fit.params[name] == pytest.approx(values["published"], abs=10.0 ** -case["published_decimals"])


def test_every_kind_of_error_and_reset(reference):
    expected = load(reference, "equilibrium")["variances"]
    data = prepared(reference / "data/agtpa_panel.csv.gz").query("intl == 1")
    fit = estim.ppml("trade ~ log(dist) + cntg + lang + clny | exporter^year + importer^year", data, cluster="pair_id")
    kinds = {
        "robust": {},
        "directed_pair": {"cluster": "exporter^importer"},
        "unordered_pair": {"cluster": "pair_id"},
        "exporter_importer": {"cluster": ["exporter", "importer"]},
        "exporter_importer_year": {"cluster": ["exporter", "importer", "year"]},
        "dyadic": {"dyadic": True},
    }
    for name, options in kinds.items():
        other = fit.with_covariance(small_sample="none", **options)
        np.testing.assert_allclose(other.bse, expected[f"se_{name}"], rtol=1e-6, err_msg=name)
    assert fit.reset_test().pvalue == pytest.approx(expected["reset_p"], abs=1e-6)


def test_sum_of_lags(reference):
    """Yotov et al. (2016), chapter 1, table 3: 0.993 (0.094), and 0.4750 (0.1095) with border-by-year terms."""
    data, total = prepared(reference / "data/agtpa_panel.csv.gz"), "rta + rta_lag4 + rta_lag8 + rta_lag12"
    for extra, published, digits in [
        ("", [0.993, 0.094], 3),
        ("+ i(year, exporter != importer, ref=2006)", [0.475, 0.1095], 4),
    ]:
        fit = estim.ppml(f"trade ~ {total} {extra} | exporter^year + importer^year + pair_id", data, cluster="pair_id")
        assert fit.combination(total).iloc[0, :2].tolist() == pytest.approx(published, abs=10.0**-digits)


def test_weidner_zylkin_example(reference):
    expected = load(reference, "equilibrium")
    data = prepared(reference / "data/weidner_zylkin_fta.csv.gz").query("category == 'MANUF'")
    three, formula = expected["three_way_bias"], f"trade ~ fta | {THREE_WAY}"
    fit = estim.ppml(formula, data, cluster="exporter^importer", bias_correction="analytical")
    assert fit.uncorrected["fta"] == pytest.approx(three["beta"], abs=5e-8)
    assert fit.params["fta"] == pytest.approx(three["beta"] - three["bias"], abs=5e-8)
    assert fit.bse["fta"] == pytest.approx(three["corrected_se"], abs=5e-8)

    half = sorted(data.exporter.unique())[::2]
    jackknife = estim.ppml(formula, data, bias_correction="jackknife", splits=half)
    assert jackknife.params["fta"] == pytest.approx(three["jackknife"], abs=5e-7)

    formula = "trade ~ ln_distw + contig + colony + comlang_off + comleg + fta | exporter^year + importer^year"
    two = estim.ppml(formula, data, bias_correction="analytical")
    np.testing.assert_allclose(two.params, expected["two_way_errors"]["beta"], atol=5e-8)
    np.testing.assert_allclose(two.bse, expected["two_way_errors"]["corrected_se"], atol=5e-8)
