import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import estim
from estim import InputError

MATRIX = ["exporter", "importer", "trade"]


@pytest.mark.parametrize("header", ["{}", "X{}", "{0} [YR{0}]", "gdp{}", "GDP_{}"])
def test_years_across_the_columns(header, read):
    table = read(f"country,{header.format(2005)},{header.format(2006)}\nNA,1.5,..\nNO,3,4\n", wide_years="gdp")
    expected = {"country": ["NA", "NA", "NO", "NO"], "year": [2005, 2006] * 2, "gdp": [1.5, np.nan, 3, 4]}
    assert_frame_equal(table, pd.DataFrame(expected))


def test_several_stubs_with_different_years(read):
    table = read("firm,y2005,y2006,k2006\n01,1,2,3\n", wide_years=["y", "k"])
    assert_frame_equal(table, pd.DataFrame({"firm": "01", "year": [2005, 2006], "y": [1, 2], "k": [np.nan, 3]}))


@pytest.mark.parametrize(
    "content", [",NA,NO\nNA,1,2\nNO,3,4\n", "from/to,NO,NA\nNO,4,3\nNA,2,1\n", "Flows\n\n;na;no\nNA;1;2\nNO;3;4\n"]
)
def test_a_square_matrix_is_aligned_by_label(content, read):
    flows = read(content, matrix=MATRIX).set_index(MATRIX[:2]).trade
    assert flows.to_dict() == {("NA", "NA"): 1, ("NA", "NO"): 2, ("NO", "NA"): 3, ("NO", "NO"): 4}


def test_matrices_by_year_with_numeric_codes_and_from_a_frame(read):
    flows = read("year,code,004,008\n2005,004,1,2\n2005,008,3,4\n2006,004,5,6\n2006,008,7,8\n", matrix=MATRIX)
    assert flows.set_index(["year", *MATRIX[:2]]).trade[2006, "008", "004"] == 7
    square = pd.DataFrame([[1, 2], [3, 4]], index=["A", "B"], columns=["A", "B"])
    assert estim.read(square, matrix=MATRIX).iloc[1].tolist() == ["A", "B", 2]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (",A,B,C\nA,1,2,3\nB,4,5,6\n", {"matrix": MATRIX}, "a column and no row: C"),
        (",A,B\nA,1,2\nB,4,5\nC,6,7\n", {"matrix": MATRIX}, "a row and no column: C"),
        ("c,x,y\nA,1,2\nB,4,5\n", {"matrix": MATRIX}, "not a square matrix"),
        (",A,B\nA,1,2\nB,4,5\n", {"matrix": ["a", "b"]}, "three names"),
        ("c,x,y\nA,1,2\n", {"wide_years": "gdp"}, "no column such as gdp2006 or 2006"),
        ("c,2006,X2006\nA,1,2\n", {"wide_years": "gdp"}, "more than one column for 2006"),
        ("year,2005,2006\n1,1,2\n", {"wide_years": "gdp"}, "two columns named 'year'"),
    ],
)
def test_refusals(content, options, message, read):
    with pytest.raises(InputError, match=message):
        read(content, **options)
