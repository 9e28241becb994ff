import csv
import re

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

from estim import EstimWarning, InputError
from estim.data.reading import delimited

pytestmark = pytest.mark.filterwarnings("error::estim.EstimWarning")


def text(frame, **options):
    return frame.to_csv(index=False, **{"lineterminator": "\n"} | options)


def grouped(frame, group, decimal):
    marks = str.maketrans({",": group, ".": decimal})
    return frame.assign(trade=[f"{value:,.2f}".translate(marks) for value in frame.trade])


SAVED = {
    "plain": text,
    "semicolons": lambda frame: text(frame, sep=";"),
    "tabs": lambda frame: text(frame, sep="\t"),
    "bars": lambda frame: text(frame, sep="|"),
    "spaces": lambda frame: text(frame, sep=" ", na_rep="NA"),
    "all quoted": lambda frame: text(frame, quoting=csv.QUOTE_ALL),
    "decimal comma": lambda frame: text(frame, sep=";", decimal=","),
    "quoted decimal comma": lambda frame: text(frame, decimal=","),
    "thousands commas": lambda frame: text(grouped(frame, ",", ".")),
    "thousands points": lambda frame: text(grouped(frame, ".", ","), sep=";", decimal=","),
    "thousands spaces": lambda frame: text(grouped(frame, "\u202f", ","), sep=";", decimal=","),
    "thousands apostrophes": lambda frame: text(grouped(frame, "'", "."), sep=";"),
    "windows lines": lambda frame: text(frame, lineterminator="\r\n"),
    "old mac lines": lambda frame: text(frame, lineterminator="\r"),
    "no last newline": lambda frame: text(frame).rstrip(),
    "utf-8 mark": lambda frame: text(frame).encode("utf-8-sig"),
    "utf-16": lambda frame: text(frame, sep="\t").encode("utf-16"),
    "utf-16 without a mark": lambda frame: text(frame).encode("utf-16-be"),
    "decomposed accents": lambda frame: text(frame).replace("ô", "o\u0302"),
    "titles": lambda frame: "Trade flows, 2005-2006\nSource,Customs\n\n" + text(frame),
    "padded titles": lambda frame: "Trade flows,,,,,,\n,,,,,,\n" + text(frame),
    "a line for Excel": lambda frame: "sep=;\n" + text(frame, sep=";"),
    "empty rows": lambda frame: text(frame).replace("\nNO,", "\n\n,,,,,,\n  \nNO,") + "\n,,,,,,\n",
    "trailing separators": lambda frame: text(frame).replace("\n", ",\n"),
    "trailing separators in the data": lambda frame: text(frame).replace("\n", ",\n").replace(",\n", "\n", 1),
    "spaces around cells": lambda frame: text(frame, sep=";").replace(";", " ; "),
}


@pytest.fixture(params=["small", "large"])
def any_size(request, monkeypatch):
    """Large files take a quicker path, which a lower threshold opens to small ones."""
    if request.param == "large":
        monkeypatch.setattr(delimited, "_LARGE_BYTES", 0)


@pytest.mark.parametrize("form", SAVED)
def test_each_way_of_saving_gives_the_clean_table(form, clean, read, any_size):
    assert_frame_equal(read(SAVED[form](clean)), clean, check_exact=True)


@pytest.mark.parametrize("spelling", ["", " ", "NA", "n/a", "N.A.", "NaN", "NULL", ".", "..", ".a", "#N/A", "#DIV/0!"])
def test_the_usual_spellings_of_a_missing_number(spelling, clean, read, any_size):
    assert_frame_equal(read(text(clean, na_rep=spelling)), clean)


@pytest.mark.parametrize("code", [-999, "-", "x"])
def test_other_spellings_can_be_named(code, clean, read, any_size):
    assert_frame_equal(read(text(clean, na_rep=str(code)), missing=code), clean)


def test_identifiers_stay_as_typed(read):
    table = read("iso2,sector,isic,id,x\nNA,311,01.10,12345678901234567890,1\nNA,312,01.1,12345678901234567891,NA\n")
    assert table.iloc[0, :4].tolist() == ["NA", "311", "01.10", "12345678901234567890"]
    assert table.x.isna().tolist() == [False, True]
    assert read("code,x\n10,1\n20,2\n", text="code").code.tolist() == ["10", "20"]


def test_what_only_shows_far_down_a_column_counts(read, any_size):
    start = "code,share,value\n" + "11,0.5,0.25\n" * 700
    table = read(start + '011,NA,"1,234.5"\n')
    assert table.code.iloc[[0, -1]].tolist() == ["11", "011"]
    np.testing.assert_array_equal(table.iloc[-1, 1:].astype(float), [np.nan, 1234.5])


def test_a_row_of_missing_numbers_is_still_a_row(read, any_size):
    assert len(read("x,y\n0.5,0.25\nNA,NA\n0.1,0.2\n")) == 3


def test_a_guessed_code_page_is_reported_and_another_script_refused(clean, read):
    with pytest.warns(EstimWarning, match="Windows-1252, which gives .Côte.*encoding="):
        assert_frame_equal(read(text(clean).encode("cp1252")), clean)
    assert_frame_equal(read(text(clean).encode("cp1252"), encoding="cp1252"), clean)
    russian = "country,x\nРоссия,1\n".encode("cp1251")
    with pytest.raises(InputError, match=r"encoding=.*cp1251"):
        read(russian)
    assert read(russian, encoding="cp1251").country[0] == "Россия"


@pytest.mark.parametrize(("cell", "decimal"), [("1,234", ","), ("1.234", ".")])
def test_a_mark_that_may_be_either_is_asked_about(cell, decimal, read):
    content = f"country;x\nA;{cell}\nB;12\n"
    with pytest.raises(InputError, match=r"'x' may be 1\.234 or 1234.*decimal="):
        read(content)
    assert read(content, decimal=decimal).x[0] == 1.234
    assert read(content, decimal=",.".replace(decimal, "")).x[0] == 1234


def test_another_column_can_show_the_decimal_mark(read):
    assert read("x;y\n1.234;0,5\n12;0,25\n").x.tolist() == [1234, 12]


def test_notes_below_are_left_out_with_a_warning_and_a_total_is_asked_about(clean, read):
    with pytest.warns(EstimWarning, match=r"Left out 1 line.*skip_footer=2"):
        assert_frame_equal(read(text(clean) + "\nSource: customs\n"), clean)
    assert_frame_equal(read(text(clean) + "\nSource: customs\n", skip_footer=2), clean)
    with pytest.raises(InputError, match=r"'Total'.*skip_footer=1"):
        read(text(clean) + "Total,,,,99,,\n")
    assert_frame_equal(read(text(clean) + "Total,,,,99,,\n", skip_footer=1), clean)


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("c,x\nA,1.5\nB,about 2\nC,2.5\n", "'x' was read as text because of 'about 2' in row 2"),
        ("c,x\nA,1.5\nB,(2.5)\nC,2.5\n", "'x' was read as text because of '(2.5)'"),
        ("c,x\nUSA,1\nusa,2\n", "both 'USA' and 'usa'"),
        ("isic,x\n10.1,1\n10.10,2\n", "pass text=['isic']"),
    ],
)
def test_doubtful_cells_are_reported(content, warning, read):
    with pytest.warns(EstimWarning, match=re.escape(warning)):
        read(content)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        ("c,x\nA,1\nKorea, Rep.,2\nB,3\n", {}, "Line 3 of table.csv has 3 cells, and the header has 2"),
        ("c,x,y\nA,1,2\nB,1\nC,1,2\n", {}, "Line 3 of table.csv has 2 cells"),
        ('c,x\nA,1\n"B,2\nC,3\n', {}, "Line 3 of table.csv opens a quote"),
        ("A,1.5\nB,2.5\n", {}, "Cannot find the header"),
        (bytes(range(256)), {}, "is not a text, Excel, Stata, Parquet or R file"),
        ("trade,x\n1,2\n", {"usecols": ["trde"]}, "Did you mean 'trade'?"),
        ("trade,x\n1,2\n", {"skip": 9}, "skip=9"),
        ("trade,x\n1,2\n", {"encoding": "utf9"}, "Unknown encoding"),
        ("trade,x\n1,2\n", {"sep": ";;"}, "sep must be one character"),
        ("trade,x\n1,2\n", {"sheet": "a"}, "not a workbook"),
    ],
)
def test_refusals_name_the_cause(content, options, message, read):
    with pytest.raises(InputError, match=re.escape(message)):
        read(content, **options)


def test_only_the_columns_asked_for_are_read(read):
    table = read("Country ;doubtful;X\nA;1,234;1\n;2,345;\n", usecols=["country", "x"])
    assert (list(table), len(table)) == (["Country", "X"], 2)


def test_the_table_can_be_changed_in_place(clean, read, any_size):
    table = read(text(clean))
    table.loc[0, ["exporter", "trade", "rta"]] = ["X", 1.0, 5]
    assert table.loc[0, "rta"] == 5


def test_a_damaged_file_raises_only_our_errors(clean, read, recwarn):
    rng = np.random.default_rng(1)
    for form in rng.choice(list(SAVED), 100):
        content = SAVED[form](clean.head(6))
        content = bytearray(content.encode() if isinstance(content, str) else content)
        for at in rng.integers(len(content), size=3):
            content[at] = rng.choice(list(b'\n\r",;\0\xff.- '))
        try:
            assert len(read(bytes(content))) < 12
        except InputError as error:
            assert "damaged or cut short" not in str(error)  # the words for an error that we did not foresee


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["311.0", "311.5", "20.0"], {}, ["311", "311.5", "20"]),
        (["311.0", "20.0"], {"text": "sector"}, ["311.0", "20.0"]),
        (["311.0", "311"], {}, ["311.0", "311"]),  # a group and its first class
        (["10.0", "10.10", "10.1"], {}, ["10.0", "10.10", "10.1"]),
        (["01.0", "11.0"], {}, ["01.0", "11.0"]),
    ],
)
def test_codes_that_were_written_as_floats_are_the_same_codes(read, cells, options, expected):
    table = read("sector,trade\n" + "".join(f"{cell},1\n" for cell in cells), **options)
    assert table["sector"].tolist() == expected
