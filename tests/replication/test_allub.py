import pandas as pd
import pytest
from numpy.testing import assert_allclose

import estim
from estim.replication import allub
from estim.replication import allub_published as published

COLUMNS = [("South America", "ours"), ("South America", "refined"), ("Europe", "ours")]
# The largest gaps that an independent solution of the model leaves, rounded up, for each of COLUMNS.
GAPS = {
    ("6", None): (1.57, 0.06, 0.41),
    ("7", None): (1.43, 1.20, 2.66),
    ("8", "exporter_share"): (6.71, 0.53, 0.73),
    ("8", "foreign_firm_share"): (1.40, 1.22, 2.19),
    ("8", "gdp_per_capita"): (0.025, 0.005, 0.044),
    ("8", "trade_balance"): (8.19, 0.1, 1.23),  # refined endowments are fitted to it, to four decimals
    ("9", None): (0.89, 0.15, 0.37),
    ("10", None): (0.11, 0.018, 0.065),
}


@pytest.fixture(scope="module")
def tables():
    return {caption.split(":")[0]: table for caption, table in allub.tables().items()}


@pytest.mark.parametrize(("number", "figure"), GAPS)
def test_the_tables_reproduce_from_the_printed_parameters(tables, number, figure):
    for (region, column), largest in zip(COLUMNS, GAPS[number, figure], strict=True):
        table = tables[f"{region}, Table {number}"]
        gaps = table[column] - table["paper"]
        assert ((gaps if figure is None else gaps.xs(figure, level="figure")).abs() <= largest).all()


def test_lower_trade_costs_reproduce_outside_uruguay(tables):
    table = tables["South America, Table 11 A"].drop("URY")
    assert (table["gap"].abs() <= 0.29).all() and ((table["refined"] - table["paper"]).abs() <= 0.24).all()


@pytest.mark.parametrize(
    ("name", "figure", "ours"),
    [
        ("South America, Table 11 A", "baseline:real_gdp", {"URY": 31.2}),
        ("South America, Table 11 B", "baseline:real_gdp", {"ARG": 22.6, "BRA": 6.7, "CHL": 24.9, "URY": 39.5}),
        ("South America, Table 11 C", "baseline:real_gdp", {"URY": 45.9}),
        ("South America, Table 12", "baseline:250", {"URY": 3.8, "BRA": 2.1}),
        ("Europe, Table 12", "baseline:250", {"NLD": 10.3, "ITA": 3.2}),
        ("Europe, Table 12", "autarky:100", {"NLD": 5.05, "ITA": 5.05}),
    ],
)
def test_figures_that_do_not_reproduce_are_those_of_an_independent_solution(tables, name, figure, ours):
    assert_allclose(tables[name]["refined"].xs(figure, level="figure")[list(ours)], list(ours.values()), atol=0.051)


def test_a_new_calibration_fits_the_data_better_than_the_paper(tables):
    fits = tables["Recalibration"]
    assert_allclose(fits["paper"], [0.368, 0.722], atol=5e-4)
    assert (fits["ours"] < fits["paper"] / 2).all()


@pytest.mark.parametrize("region", published.REGIONS)
def test_refined_endowments_round_to_the_printed_ones(region):
    countries = published.frame(published.COUNTRIES[region])
    assert_allclose(countries["refined_endowment"].round(2), countries["endowment"])


def test_the_shipped_spec_runs_the_experiments_of_the_tables(tables, root):
    outcomes = estim.run(root / "specs" / "allub_south_america.toml").outcomes
    for scenario, number, world in [
        ("autarky, from a world without bridge MP", "9", "no_bridge"),
        ("lower trade and MP costs", "11 B", "baseline"),
        ("lower trade costs, and MP costs in Uruguay, without bridge MP", "11 C", "no_bridge"),
    ]:
        table = tables[f"South America, Table {number}"]["ours"].xs(f"{world}:real_gdp", level="figure").drop("REGION")
        assert_allclose(100 * (outcomes[scenario].countries["real_gdp"][table.index] - 1), table, rtol=1e-8)


def test_the_paper_column_holds_every_printed_result(tables, reference):
    read = {path.stem: pd.read_csv(path) for path in (reference / "published" / "allub").glob("*.csv")}
    printed = [
        *read["moments"].query("moment != 'total_trade_over_absorption'")["model"],
        *read["experiments"]["percent_change"],
        *read["loss_ratios"]["ratio"],
        *read["firm_size"]["percent_of_firms"],
    ]
    ours = [figure for name, table in tables.items() if "Table" in name for figure in table["paper"]]
    assert_allclose(sorted(ours), sorted(printed))
