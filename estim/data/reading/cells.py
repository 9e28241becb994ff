"""From columns of text to numbers and labels. A column is numbers only if all of it is, and nothing is lost by it."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from estim.arrays import Mask
from estim.data.reading.options import Options
from estim.errors import InputError, warn

Column: TypeAlias = Any  # an array of pyarrow

SHEET_ERRORS = ["#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!"]
# Among numbers only. A dash is not here: statistical tables also use it for zero.
_WORDS = ["na", "n/a", "n.a.", "n.a", "nan", "<na>", "null", "none", "missing"]
MISSING = [
    *(spell(word) for word in _WORDS for spell in (str.lower, str.upper, str.title)),
    *("NaN", ".", "..", "...", "…", ":", r"\N", *SHEET_ERRORS),
    *(f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"),  # Stata's
]
_TRUE, _FALSE = ["TRUE", "True", "true"], ["FALSE", "False", "false"]
_SPACES = " '’\u00a0\u2009\u202f"  # between thousands, with either decimal mark
_FLOAT_CODE = r"^(0|[1-9]\d*)\.(0|\d*[1-9])$"  # as pandas writes codes that a blank has turned into floats
_PROBE = 500  # cells that are tried before a whole column is
_LARGE = 50_000  # rows from which threads pay


def _pattern(decimal: str) -> str:
    group = "," if decimal == "." else "."
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{group}{_SPACES}]\d{{3}})+"
    return rf"^[-+−]?(?:(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?|(?i:inf|infinity))$"


NUMBER = {decimal: _pattern(decimal) for decimal in ".,"}


def to_frame(headers: Sequence[str], columns: Sequence[Any], convert: Callable[[str, Any], Column]) -> pd.DataFrame:
    """Convert each column. One without a header is left out if it is empty, and is otherwise named by its place."""
    if len(columns) and len(columns[0]) > _LARGE:
        with ThreadPoolExecutor(pa.cpu_count()) as pool:
            tasks = [pool.submit(copy_context().run, convert, *pair) for pair in zip(headers, columns, strict=True)]
            columns = [task.result() for task in tasks]
    else:
        columns = [convert(*pair) for pair in zip(headers, columns, strict=True)]
    kept = [at for at, column in enumerate(columns) if headers[at] or column.null_count < len(column)]
    frame = pd.DataFrame({at: _to_pandas(columns[at]) for at in kept}, copy=False)
    frame.columns = [headers[at] or f"column_{at + 1}" for at in kept]
    return frame


def _to_pandas(column: Column) -> pd.Series:
    if pa.types.is_int64(column.type) and column.null_count and (pc.max(pc.abs(column)).as_py() or 0) > 2**53:
        return column.to_pandas(types_mapper={pa.int64(): pd.Int64Dtype()}.get)  # floats would merge long codes
    if pa.types.is_boolean(column.type) and column.null_count:
        column = column.cast(pa.float64())
    if _is_number(column):
        return pd.Series(np.require(column.to_numpy(zero_copy_only=False), requirements="W"), copy=False)
    return column.to_pandas().copy()


def _is_number(column: Column) -> bool:
    return pa.types.is_integer(column.type) or pa.types.is_floating(column.type)


def blank_rows(columns: Sequence[Column]) -> Mask:
    """The rows in which every cell is empty or only spaces."""
    blank = np.ones(len(columns[0]), dtype=bool)
    for column in columns:
        if blank.any():
            empty = column.is_null() if _is_number(column) else pc.utf8_is_space(column).fill_null(True)
            blank &= empty.to_numpy(zero_copy_only=False)
    return blank


def without(column: Column, values: Sequence[Any]) -> Column:
    """The column with nulls in place of `values`."""
    found = pc.is_in(column, pa.array(values, column.type))
    return pc.if_else(found, pa.scalar(None, column.type), column) if pc.any(found).as_py() else column


@dataclass
class Cells:
    """How the cells of one file are read.

    sample: its first rows with all their columns, which may show the decimal mark where one column does not.
    usual_point: whether 1.234 has a decimal point unless the file shows otherwise.
    """

    name: str
    options: Options
    sample: Sequence[Sequence[str]] = ()
    usual_point: bool = True

    def convert(self, header: str, column: Column) -> Column:
        """Numbers, truth values or labels."""
        if _is_number(column):
            return column
        if self.options.missing:
            column = without(pc.utf8_trim_whitespace(column), self.options.missing)
        if column.null_count == len(column) and not self.options.is_identifier(header):
            return pa.nulls(len(column), pa.float64())
        numbers = None if self.options.is_identifier(header) else self._numbers(header, column)
        return self.labels(header, column) if numbers is None else numbers

    def amounts(self, headers: Sequence[str], positions: Sequence[int]) -> tuple[list[int], str]:
        """The columns whose first cells can only be amounts, never codes, and their decimal mark.

        pyarrow may parse these itself, which saves a third of the time.
        """
        marks = list(self.options.decimal or self._shown_marks)
        if len(marks) != 1 or self.options.missing:
            return [], "."
        mark = f"[{marks[0]}]"
        plain, sure = rf"^-?(0|[1-9]\d*)({mark}\d+)?([eE][-+]?\d+)?$", rf"^(0|-\d+|\d{{5,}}){mark}|{mark}\d{{5}}"
        starts = {at: self._sampled(at) for at in positions if not self.options.is_identifier(headers[at])}
        found = [at for at, start in starts.items() if _all(pc.match_substring_regex(start, plain))]
        return [at for at in found if pc.any(pc.match_substring_regex(starts[at], sure)).as_py()], marks[0]

    def labels(self, header: str, column: Column) -> Column:
        """Text as typed, less outer spaces. NA is a label too, unless all the others are numeric codes.

        Codes that were all written as floats lose their ".0", as they would in a frame.
        """
        typed = pc.unique(column).drop_null()
        levels = pc.utf8_trim(pc.utf8_trim_whitespace(typed), "\0\u200b\ufeff")
        if not _all(pc.string_is_ascii(levels)):
            levels = pc.replace_substring(_normalized(levels, "NFC"), "\u00a0", " ")
        levels = without(levels, ["", *SHEET_ERRORS, *self.options.missing])
        codes = without(levels, MISSING)
        as_typed = header.casefold() in {name.strip().casefold() for name in self.options.text}
        if not as_typed and _all(pc.match_substring_regex(codes, _FLOAT_CODE)):
            levels = pc.replace_substring_regex(codes, r"\.0$", "")
        elif _all(pc.utf8_is_digit(codes)):
            levels = codes
        else:
            self._report_near_twins(header, pc.unique(levels).drop_null())
        return column if levels.equals(typed) else levels.take(pc.index_in(column, typed))

    def _numbers(self, header: str, column: Column) -> Column | None:
        """None if the column is text."""
        start = _tidy(column[:_PROBE])
        if (
            start.null_count < len(start)
            and not pc.any(pc.match_substring_regex(start, r"^[-+−.,]?\d|^(?i:-?inf)")).as_py()
        ):
            return _truths(column) if _truths(start) is not None else None
        numbers = _cast(column)
        if numbers is None or not pc.any(pc.is_finite(numbers)).as_py():
            if _all(pc.equal(column, "NA")) and not column.null_count:
                return None  # Namibia's own file
            column = _tidy(column)
            numbers = _cast(column)
        if _has_leading_zeros(column):
            return None
        if numbers is not None and pa.types.is_integer(numbers.type):
            return numbers
        decimal = self._decimal(header, column, plain=numbers is not None)
        if decimal is None:
            return _truths(column)
        if numbers is None or decimal == ",":
            column = _plain(column, decimal)
            numbers = _cast(column)
        else:
            self._report_merged_codes(header, start)
        too_long = numbers is None or (pc.max(numbers).as_py() or 0) >= 2**63
        return None if too_long and _all(pc.utf8_is_digit(column)) else numbers

    def _decimal(self, header: str, column: Column, *, plain: bool) -> str | None:
        """The column's decimal mark, or None if it is not all numbers. Python can read a `plain` one as it is."""
        given = self.options.decimal
        if plain and (given == "." or not (given or _reads(column[:_PROBE], ",") is not False)):
            return "."
        marks = [mark for mark in given or ".," if (plain and mark == ".") or _reads(column, mark) is not False]
        if not marks:
            if plain:
                raise InputError(
                    f"In {self.name}, {header!r} has decimal points. Leave out decimal=',', or list it in text=."
                )
            self._report_stray_text(header, column)
        if len(marks) < 2:
            return marks[0] if marks else None
        doubtful = column.filter(pc.match_substring_regex(column, "[.,]"))
        if len(self._shown_marks) == 1:
            return self._shown_marks[0]
        if not len(doubtful) or (plain and self.usual_point and not self._shown_marks):
            return "."
        example = doubtful[0].as_py()
        raise InputError(
            f"In {self.name}, {example!r} in the column {header!r} may be {example.replace(',', '.')} or "
            f"{re.sub('[.,]', '', example)}. Say which mark is the decimal one: decimal='.' or decimal=','."
        )

    @cached_property
    def _shown_marks(self) -> list[str]:
        """The decimal marks that some column of the sample can only be read with."""
        shown = set()
        for at in range(max(map(len, self.sample), default=0)):
            column = self._sampled(at)
            marks = [mark for mark in ".," if _reads(column, mark)]
            if len(marks) == 1 and not _has_leading_zeros(column):
                shown.add(marks[0])
        return sorted(shown)

    def _sampled(self, at: int) -> Column:
        return _tidy(pa.array([row[at] for row in self.sample if at < len(row)], pa.large_string()))

    def _report_stray_text(self, header: str, column: Column) -> None:
        """Amounts with a few cells of text. Whole numbers among words are likelier codes, and pass in silence."""
        fits = [pc.match_substring_regex(column, NUMBER[mark]) for mark in self.options.decimal or ".,"]
        numeric = max(fits, key=lambda found: pc.sum(found).as_py())
        if pc.mean(numeric).as_py() > 0.5 and not _all(pc.utf8_is_digit(column.filter(numeric))):
            row = pc.index(numeric, False).as_py()
            stray = column[row].as_py()
            warn(
                f"In {self.name}, {header!r} was read as text because of {stray!r:.40} in row {row + 1:,} of the data. "
                f"Correct the cell, or pass missing=[{stray!r:.40}] if it means that, or text=[{header!r}] for codes."
            )

    def _report_merged_codes(self, header: str, start: Column) -> None:
        if _all(pc.match_substring_regex(start, r"^\d{2,4}(\.\d{1,4})?$")):
            codes = [code for code in pc.unique(start).drop_null().to_pylist() if not float(code).is_integer()]
            if twins := _twins(codes, list(map(float, codes))):
                warn(f"In {self.name}, {header!r} has {twins}, read as one number. For codes, pass text=[{header!r}].")

    def _report_near_twins(self, header: str, levels: Column) -> None:
        folded = pc.utf8_lower(pc.utf8_rtrim(_normalized(levels, "NFKC"), "."))
        if len(pc.unique(folded)) < len(levels):
            twins = _twins(levels.to_pylist(), folded.to_pylist())
            warn(
                f"In {self.name}, {header!r} has {twins}, which count as two labels. If they are one, spell it one way."
            )


def _normalized(texts: Column, form: Literal["NFC", "NFKC"]) -> Column:
    """Not by pyarrow, whose older releases split accents from their letters under either form."""
    if _all(pc.string_is_ascii(texts)):
        return texts
    return pa.array([text and unicodedata.normalize(form, text) for text in texts.to_pylist()], texts.type)


def _twins(texts: list[str], keys: list[Any]) -> str | None:
    """The first two texts with one key, in words."""
    first: dict[Any, str] = {}
    pairs = ((first.setdefault(key, text), text) for text, key in zip(texts, keys, strict=True))
    return next((f"both {one!r:.60} and {other!r:.60}" for one, other in pairs if one != other), None)


def _all(flags: Column) -> bool | None:
    """None if there is nothing but nulls."""
    return pc.all(flags).as_py()


def _tidy(column: Column) -> Column:
    return without(pc.utf8_trim_whitespace(column), ["", *MISSING])


def _reads(column: Column, decimal: str) -> bool | None:
    return _all(pc.match_substring_regex(_tidy(column), NUMBER[decimal]))


def _plain(column: Column, decimal: str) -> Column:
    """Numbers as Python writes them."""
    marks = _SPACES + ("," if decimal == "." else ".")
    for old, new in [*((mark, "") for mark in marks), (",", "."), ("−", "-")]:
        column = pc.replace_substring(column, old, new)
    return column


def _cast(column: Column) -> Column | None:
    for kind in (pa.int64(), pa.float64()):
        try:
            column[:_PROBE].cast(kind)  # a cast that fails is slow, so fail early
            return column.cast(kind)
        except pa.ArrowInvalid:
            continue
    return None


def _has_leading_zeros(column: Column) -> bool:
    """As in 010121 or 01.11. The comparisons, which pass over 0 and 0.5, spare most cells the slower pattern."""
    if (pc.max(pc.binary_length(column)).as_py() or 0) < 2:
        return False
    suspects = column.filter(pc.and_(pc.greater_equal(column, "00"), pc.less(column, "1")))
    return bool(pc.any(pc.match_substring_regex(suspects, r"^0[\dxX]")).as_py())


def _truths(column: Column) -> Column | None:
    column = _tidy(column)
    if not _all(pc.is_in(column.drop_null(), pa.array(_TRUE + _FALSE, column.type))):
        return None
    return pc.equal(pc.utf8_lower(column), "true")
