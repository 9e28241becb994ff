import numpy as np
import pandas as pd
import pytest

import estim

IMPORTS = pd.DataFrame(
    [
        (1, 2000, "DEU", "steel", 20),
        (1, 2000, "DEU", "steel", 10),
        (1, 2000, "CHN", "chips", 10),
        (2, 2000, "CHN", "chips", 5),
        (1, 2001, "CHN", "chips", 500),
        (3, 2001, "DEU", "steel", 8),
    ],
    columns=["firm", "year", "exporter", "product", "trade"],
)
EXPORTS = pd.DataFrame(
    [
        ("DEU", "steel", 2000, 100),
        ("DEU", "steel", 2001, 120),
        ("CHN", "chips", 2000, 40),
        ("CHN", "chips", 2001, 80),
        ("CHN", "steel", 2001, 999),
    ],
    columns=["exporter", "product", "year", "trade"],
)


def test_supply_weights_world_exports_by_the_base_years_import_shares():
    supply = estim.export_supply(IMPORTS, EXPORTS, base_years=2000)
    assert supply[["firm", "year"]].to_numpy().tolist() == [[1, 2000], [1, 2001], [2, 2000], [2, 2001]]
    assert np.exp(supply["log_supply"]).tolist() == pytest.approx([85, 110, 40, 80])


def test_supply_matches_a_merge_in_any_row_order():
    rng = np.random.default_rng(0)
    varieties = pd.MultiIndex.from_product([list("ABCD"), range(9), [1, 2, 3]], names=["exporter", "product", "year"])
    exports = varieties.to_frame(index=False).assign(trade=rng.lognormal(size=len(varieties)))
    imports = exports.sample(300, replace=True, random_state=1).assign(firm=rng.integers(40, size=300))
    base = imports.query("year < 3").drop(columns="year")
    base["share"] = base.pop("trade") / imports.query("year < 3").groupby("firm")["trade"].transform("sum").to_numpy()
    merged = base.merge(exports.query("year >= 2")).eval("supply = share * trade")
    supply = estim.export_supply(imports, exports.sample(frac=1, random_state=2), base_years=[1, 2])
    expected = np.log(merged.groupby(["firm", "year"])["supply"].sum())
    pd.testing.assert_series_equal(supply.set_index(["firm", "year"])["log_supply"], expected, check_names=False)


def test_sales_to_home_and_domestic_sales_are_left_out():
    buyers = ["USA", "FRA", EXPORTS["exporter"]]
    bilateral = pd.concat(EXPORTS.assign(importer=buyer) for buyer in buyers)
    supply = estim.export_supply(IMPORTS, bilateral, base_years=2000, home="FRA")
    pd.testing.assert_frame_equal(supply, estim.export_supply(IMPORTS, EXPORTS, base_years=2000))


def test_varieties_without_exports_are_reported():
    with pytest.warns(estim.EstimWarning, match=r"2 rows of imports \(33.3% of their value\).*empty in 1 firm-year"):
        supply = estim.export_supply(IMPORTS, EXPORTS.drop(3), base_years=2000)
    assert np.exp(supply["log_supply"]).tolist() == pytest.approx([85, 90, 40, np.nan], nan_ok=True)


@pytest.mark.parametrize(
    ("exports", "options", "message"),
    [
        (EXPORTS, {"base_years": None}, "runs from 2000 to 2001"),
        (EXPORTS, {"base_years": 1999}, "Unknown year '1999'"),
        (EXPORTS, {"home": "FRA"}, "give exports the column importer"),
        (EXPORTS.assign(importer="USA"), {}, "name that country as home"),
        (EXPORTS.assign(importer="FRA"), {"home": "FR"}, "Did you mean 'FRA'"),
        (EXPORTS.iloc[[0, 0, 1]], {}, "is repeated"),
        (EXPORTS.assign(exporter=EXPORTS["exporter"].str[:2]), {}, "same codes"),
        (EXPORTS.assign(trade=-1), {}, "'trade' must be at least 0"),
        (EXPORTS.eval("year = year - 9"), {}, "no year from 2000 on"),
    ],
)
def test_bad_input_is_refused_by_name(exports, options, message):
    with pytest.raises(estim.InputError, match=message):
        estim.export_supply(IMPORTS, exports, **{"base_years": 2000} | options)
