import numpy as np
import pandas as pd
import polars as pl
import pytest

from estim import InputError
from estim import counterfactual as cf
from estim.data.digest import digest
from estim.data.source import to_frame
from estim.data.table import Table


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "flows.csv"
    path.write_text("o;d;Year;value;doubtful\n4;8;2005;1;1,234\n4;8;2006;2;1,234\n8;4;2006;3;1,234\n")
    return path


def test_rows_are_picked_and_columns_renamed_without_reading_the_others(file):
    source = {"file": file, "where": {"year": 2006, "exporter": [8]}, "columns": {"exporter": "O", "trade": "value"}}
    for frame in (to_frame(source, "flows", ["trade"]), to_frame(source | {"usecols": ["d"]}, "flows")):
        assert frame[["exporter", "trade"]].to_numpy().tolist() == [["8", 3]]
        assert "doubtful" not in frame


def test_a_misspelt_name_is_matched_against_columns_that_were_not_read(file):
    with pytest.raises(InputError, match="Did you mean 'value'"):
        Table(file, "flows", wanted=["valeu"]).numbers("valeu")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"wher": {}}, "Did you mean 'where'"),
        ({"where": {"yaer": 2006}}, "Did you mean 'Year'"),
        ({"where": {"year": 2016}}, "Did you mean '2006'"),
        ({"where": {"year": 2005, "o": 8}}, "No row of flows.csv meets all"),
        ({"where": "year == 2006"}, "where maps a column to a value"),
        ({"columns": {"trade": "valeu"}}, "Did you mean 'value'"),
        ({"columns": ["trade"]}, "columns maps our names"),
    ],
)
def test_refusals(keys, message, file):
    with pytest.raises(InputError, match=message):
        to_frame({"file": file, **keys}, "flows", [])


def test_headers_and_codes_match_across_tables_up_to_case_and_spaces():
    flows = pd.DataFrame({"exporter": list("AABB"), "importer": list("ABAB"), "trade": [9.0, 1, 2, 7]})
    costs = pd.DataFrame({"exporter": ["A"], "importer": ["B"], "trade_cost": [1.2]})

    def welfare(flows, costs):
        return cf.solve(cf.Armington(flows), {"theta": 4}, cf.Scenario().scale(trade_cost=costs)).welfare

    untidy = pl.from_pandas(flows.assign(importer=[" a", "b ", " a", "b "]).rename(columns=str.upper))
    changed = welfare(untidy, costs.assign(exporter=" a ").rename(columns=lambda name: f" {name.title()}"))
    pd.testing.assert_series_equal(changed, welfare(flows, costs))


def test_missing_numbers_in_a_frame_of_text():
    table = Table(pd.DataFrame({"x": ["1.5", "NA", " . ", None], "y": ["1", "2", "-", "4"]}), "data")
    np.testing.assert_array_equal(table.numbers("x", blank=True), [1.5, np.nan, np.nan, np.nan])
    with pytest.raises(InputError, match="y=-"):
        table.numbers("y", blank=True)


def test_the_digest_of_a_frame_follows_its_values_and_not_their_storage():
    frame = pd.DataFrame({"firm": ["b", "a", None], "x": [1, 2, 3]})
    assert digest(frame) == digest(frame.astype({"firm": "category", "x": "Float32"}))
    others = [frame, frame[::-1], frame.assign(x=[1, 2, 4]), frame.fillna("a"), frame.rename(columns={"x": "y"})]
    assert len(set(map(digest, others))) == len(others)


def test_a_key_under_another_name_is_told_how_to_map_it(file):
    with pytest.raises(InputError, match=r"Unknown column 'exporter' in flows.*columns = \{ exporter = "):
        Table(file, "flows", keys=["exporter"], wanted=[])
