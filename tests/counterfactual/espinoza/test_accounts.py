"""The tables, their accounts, and what is refused."""

import numpy as np
import pandas as pd
import pytest

import estim
from estim import counterfactual as cf


def test_accounts_and_calibration_of_the_worked_example(example):
    accounts = cf.Espinoza(**example).accounts()
    assert accounts.groups["revenue"].tolist() == pytest.approx([200, 100, 100, 150])
    assert accounts.national[["gnp", "spending", "deficit"]].tolist() == pytest.approx([732, 760, 28])
    calibration = accounts.calibration
    assert calibration["sigma"][["1", "2", "T"]].tolist() == pytest.approx([4, 5, 2])
    np.testing.assert_allclose(calibration.iloc[:2, :4], [[0.2, 0.4, 0.2, 0.2], [0.1, 0.3, 0.4, 0.2]])
    np.testing.assert_allclose(calibration["consumption_share"], np.array([200, 120, 40, 400]) / 760)


def test_customs_flows_are_scaled_to_census_totals(example, solve):
    expected = solve(example, "all")
    example["producers"] = example["producers"].assign(
        census_imports=[45, 33, 28, 67], census_exports=[69.1, 60, 30.9, 120]
    )
    for name, partner in (("purchases", "exporter"), ("sales", "importer")):
        table = example[name]
        table["trade"] *= np.where(table[partner] == 0, 1, 0.3 + 0.2 * table["parent"] + table["sector"])
    pd.testing.assert_frame_equal(solve(example, "all").countries, expected.countries, rtol=1e-10)


def test_inputs_are_taken_out_of_census_home_sales(example, solve):
    expected = solve(example, "all")
    example["sales"].loc[[0, 6], "trade"] += [30.9, 29.1]
    example["sectors"]["intermediate_share"] = [30.9 / 170.9, 29.1 / 99.1, np.nan, np.nan]
    pd.testing.assert_frame_equal(solve(example, "all").countries, expected.countries, rtol=1e-10)


def test_domestic_firms_without_final_home_sales_leave_productivity_unidentified(example, solve):
    example["sales"].loc[7, "trade"] += 60
    example["sectors"]["intermediate_share"] = [0, 0.9, np.nan, np.nan]
    outcome = solve(example, "productivity")
    assert outcome.tables["identification"].loc["productivity"].tolist() == [1, 1]
    assert "no final goods there, for (sector=2)" in " ".join(outcome.notes)


def test_linkages_in_money_are_rescaled_with_a_note(example, solve):
    expected = solve(example, "all")
    example["input_output"]["value"] *= 70 * example["input_output"]["sector"]
    outcome = solve(example, "all")
    assert outcome.welfare.item() == pytest.approx(expected.welfare.item(), rel=1e-12)
    assert "rescaled" in outcome.notes[-1]


def test_rows_of_zeros_are_absent_rows(example, solve):
    expected = solve(example, "all")
    example["producers"].loc[4] = [1, 2, 0, 0, 0]
    example["sales"].loc[99] = [2, 1, 0, 0]
    pd.testing.assert_frame_equal(solve(example, "all").countries, expected.countries)


def test_row_order_labels_and_units_change_nothing(solve):
    tables = estim.simulate.espinoza(inputs_per_firm=3, benchmarks=2, seed=4)
    names = {"HOME": "MEX", "C01": "ZZ", "C03": "AA", "S01": "999", "S04": "011"}
    other = {"home": "mex", "benchmarks": ["ZZ", "C02"]}
    for name in ("producers", "purchases", "sales", "input_output", "sectors"):
        table = tables[name].sample(frac=1, random_state=0).replace(names)
        money = table.select_dtypes(float).columns.drop("firms", errors="ignore")
        other[name] = table.assign(**{column: 1e9 * table[column] for column in money})
    for rule in ("paper", "mean"):
        first, second = (solve(each, "all", route="shocks", rule=rule) for each in (tables, other))
        np.testing.assert_allclose(second.countries, first.countries, rtol=1e-10)
        np.testing.assert_allclose(second.sectors, first.sectors.rename(names).sort_index(), rtol=1e-9)


@pytest.mark.parametrize(
    ("table", "row", "column", "value", "message"),
    [
        ("producers", 3, "wage_bill", 500, r"markup is not above one.*sector=2"),
        ("sectors", 2, "wage_bill", 200, r"markup is not above one.*sector=T"),
        ("input_output", 0, "value", 0.1, r"sum to one, but sum to 0.8.*standardized, sector=1"),
        ("input_output", [6, 7], "value", 0, r"sum to zero.*specific, sector=1"),
        ("input_output", 2, "input", "N", r"Unknown input 'N'"),
        ("purchases", 6, "parent", 2, r"purchases, the group \(sector, parent\) is not in producers.*parent=2"),
        ("sales", 3, "sector", 7, r"sales, the group.*sector=7"),
        ("purchases", 0, "input_type", "special", r"'input_type' is unknown.*special"),
        ("purchases", 0, "trade", -1, r"'trade' must be at least 0"),
        ("purchases", 0, "exporter", 1, r"is repeated"),
        ("producers", 1, "firms", 0, r"no firms for \(sector=1, parent=1\)"),
        ("producers", 0, "firms", 0, r"no domestic firms.*sector=1"),
        ("sales", [3, 4, 5], "trade", 0, r"sales has nothing for \(sector=1, parent=1\)"),
        ("sectors", 0, "final_imports", np.nan, r"'final_imports' is empty.*sector=1"),
        ("sectors", 3, "exports", 5, r"nontradable sector has exports"),
        ("sectors", 2, "kind", "nontradable", r"exactly one of kind nontradable"),
    ],
)
def test_tables_that_do_not_add_up_are_refused_by_name(example, table, row, column, value, message):
    example[table].loc[row, column] = value
    with pytest.raises(estim.InputError, match=message):
        cf.Espinoza(**example)


@pytest.mark.parametrize(
    ("argument", "message"),
    [({"home": 9}, "Unknown home '9'"), ({"benchmarks": ["FIN"]}, "benchmarks must name a country")],
)
def test_unknown_countries_are_refused(example, argument, message):
    with pytest.raises(estim.InputError, match=message):
        cf.Espinoza(**example | argument)


def test_several_years_need_a_baseline(example):
    example["purchases"] = pd.concat([example["purchases"].assign(year=year) for year in (2013, 2018)])
    with pytest.raises(estim.InputError, match="Choose the baseline with year="):
        cf.Espinoza(**example)


def test_a_second_spelling_of_home_does_not_make_firms_foreign():
    tables = estim.simulate.espinoza(firm_records=True, seed=0)
    tables["producers"].loc[0, "parent"] = "Home"
    with pytest.raises(estim.InputError, match="HOME, Home in producers differ only in case"):
        cf.Espinoza(**tables)
