import numpy as np
import pandas as pd
import pytest

from estim import InputError
from estim.data.table import Table
from estim.estimators.firm_panel import FirmPanel


def read(frame, **options):
    table = Table(frame, "data", keys=["firm", "year"])
    return FirmPanel.read(table, {"x": table.numbers("x", None, blank=True)}, **options)


def test_a_lag_is_the_calendar_year_before_in_any_order_of_rows():
    years = [1994, 1990, 1992, 1989, 1991, 1995]
    panel, _ = read(pd.DataFrame({"firm": list("aaaaab"), "year": years, "x": 1.0}))
    assert panel.index().tolist() == [*(("a", year) for year in (1989, 1990, 1991, 1992, 1994)), ("b", 1995)]
    assert panel.earlier().tolist() == [-1, 0, 1, 2, -1, -1]
    assert panel.earlier(2).tolist() == [-1, -1, 0, 1, 3, -1]


def test_dropped_rows_have_a_reason_under_the_input_index():
    columns = {"firm": 1, "year": range(5), "x": [1, np.nan, -np.inf, 1, 1], "kind": ["b", "a", "a", None, "c"]}
    panel, dropped = read(pd.DataFrame(columns, index=list("vwxyz")), sector="kind")
    assert dropped.to_dict() == {"w": "missing", "x": "log of zero", "y": "missing"}
    assert {name: panel.rows[rows].tolist() for name, rows in panel.sectors().items()} == {"b": [0], "c": [4]}


def test_an_empty_column_is_named():
    with pytest.raises(InputError, match="'x' has no usable value"):
        read(pd.DataFrame({"firm": 1, "year": [1, 2], "x": np.nan}))
    with pytest.raises(InputError, match="'kind' has no usable value"):
        read(pd.DataFrame({"firm": 1, "year": [1, 2], "x": 1.0, "kind": None}), sector="kind")
