"""A user's table, checked column by column. Every refusal names the table, the column and the rows."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from estim.arrays import Floats, Ints, Mask
from estim.data import checksums
from estim.data.bounds import FINITE, in_words, outside
from estim.data.labels import Labels, combine, label, locate
from estim.data.reading.spellings import MISSING
from estim.data.source import TableLike, all_headers, to_frame
from estim.errors import InputError, counted, unknown

USUAL_KEYS = ("firm", "country", "parent", "host", "exporter", "importer", "sector", "year")
ROWS_SHOWN = 3


class Table:
    """Read access to `source`, called `name` in messages. The user's frame is neither copied nor changed.

    `keys` must be present, filled in and unique together. `wanted` lists every other column that the caller
    may ask for, so that a file's other columns need not be read; None reads them all.
    """

    def __init__(
        self, source: TableLike, name: str, *, keys: Sequence[str] = (), wanted: Iterable[str] | None = None
    ) -> None:
        self.name = name
        self.keys = tuple(keys)
        self.frame = to_frame(source, name, None if wanted is None else [*keys, *wanted, *USUAL_KEYS])
        self._headers = self.frame.columns.tolist()
        self._positions: dict[str, int] = {}
        self._columns: dict[int, pd.Series] = {}
        self._labels: dict[str, Labels] = {}
        self._checksums = checksums.record_of(name)
        if not len(self.frame):
            raise InputError(f"{name} has no rows.")
        if keys:
            self.require_unique(keys)

    def __len__(self) -> int:
        return len(self.frame)

    def __contains__(self, column: str) -> bool:
        return self._position(column) >= 0

    def with_columns(self, columns: Mapping[str, Floats]) -> "Table":
        """This table with some columns replaced."""
        headers = {self.column(name).name if name in self else name: values for name, values in columns.items()}
        frame = self.frame.copy(deep=False)
        for header, values in headers.items():
            frame[header] = values
        table = Table(frame, self.name)
        table.keys, table._labels = self.keys, {key: self._labels[key] for key in self.keys if key not in columns}
        return table

    def column(self, name: str) -> pd.Series:
        """A column as it came. Headers match up to case and outer spaces."""
        position = self._position(name)
        if position < 0:
            error = unknown("column", name, all_headers(self.frame), self.name)
            if name in self.keys:
                mapped = f"{{ file = ..., columns = {{ {name} = ... }} }}"
                raise InputError(f"{error} If it has another name, rename it, or give the table as {mapped}.")
            raise error
        if self._headers.count(self._headers[position]) > 1:
            raise InputError(f"{self.name} has more than one column named {name!r}. Rename or drop one.")
        if position not in self._columns:  # pandas takes long to hand one out
            self._columns[position] = self.frame[self._headers[position]]
        return self._columns[position]

    def is_numeric(self, name: str) -> bool:
        """Whether a column holds numbers."""
        column = self.column(name)
        if column.dtype == object:
            return pd.api.types.infer_dtype(column) in ("integer", "floating", "mixed-integer-float", "boolean")
        return pd.api.types.is_numeric_dtype(column)

    def labels(self, name: str, *, blank: bool = False) -> Labels:
        """A column of identifiers. Empty cells are refused unless `blank`."""
        if name not in self._labels:
            self._labels[name] = self.encode(self.column(name))
        if not blank:
            self.refuse(self._labels[name].missing, f"{name!r} is empty", "Fill it in or drop the rows.")
        return self._labels[name]

    @staticmethod
    def encode(column: pd.Series) -> Labels:
        """How `labels` encodes a column. A subclass may have a quicker way."""
        return Labels.encode(column)

    def labels_of_rows(self, names: Iterable[str], rows: Ints) -> dict[str, Labels]:
        """Columns of identifiers on `rows`, where they must be filled in."""
        used = np.zeros(len(self), dtype=bool)
        used[rows] = True
        columns = {name: self.labels(name, blank=True) for name in names}
        for name, column in columns.items():
            self.refuse(column.missing & used, f"{name!r} is empty", "Fill it in, or fit again without those rows.")
        return {name: column.take(rows) for name, column in columns.items()}

    def numbers(self, name: str, within: str | None = FINITE, *, blank: bool = False) -> Floats:
        """A column in double precision, not to be written to. Empty cells are refused, or are NaN if `blank`."""
        column = self.column(name)
        if not pd.api.types.is_numeric_dtype(column):
            parsed = pd.to_numeric(column.astype(object), errors="coerce")
            cells = Labels.encode(column)
            text = parsed.isna().to_numpy() & ~np.append(np.isin(cells.levels, MISSING), True)[cells.codes]
            self.refuse(text, f"{name!r} is not a number", "Correct the cells or leave them empty.", show=name)
            column = parsed
        if isinstance(column.dtype, np.dtype):  # it has no empty cell but NaN, which pandas would take long to seek
            values = column.to_numpy(dtype=float)
        else:
            values = column.to_numpy(dtype=float, na_value=np.nan)
        if self._checksums is not None and name not in self._checksums:
            self._checksums[name] = checksums.checksum(values)
        if not blank:
            self.refuse(np.isnan(values), f"{name!r} is empty", "Fill it in or drop the rows.")
        if within is not None:
            wrong = outside(values, within) & ~np.isnan(values)
            self.refuse(wrong, f"{name!r} must be {in_words(within)} but is not", "Correct or drop them.", show=name)
        return values

    def require_unique(self, keys: Sequence[str], remedy: str = "") -> None:
        """Refuse rows that share their `keys`."""
        codes, count = combine(self.labels(key) for key in keys)
        if count < len(self):
            if not remedy and "year" in self and "year" not in keys:
                remedy = "Keep one year (in a spec, where = { year = ... }), or add the rows up."
            repeated = np.bincount(codes)[codes] > 1
            self.refuse(repeated, f"({', '.join(keys)}) is repeated", remedy or "Add the rows up or keep one of each.")

    def refuse(self, rows: Mask, problem: str, remedy: str, *, show: str | None = None) -> None:
        """Raise if any of `rows` is true, naming the first few by their keys and their value of `show`."""
        if rows.any():
            positions = np.flatnonzero(rows)
            where = f"{counted(len(positions), 'row')}: {self.describe(positions, show)}"
            raise InputError(f"In {self.name}, {problem} in {where}{'' if where.endswith('...') else '.'} {remedy}")

    def describe(self, positions: Ints, show: str | None = None) -> str:
        """'(exporter=CAN, importer=USA), ...' for the first few rows."""
        keys = [key for key in self.keys or USUAL_KEYS if key in self]
        columns = {name: self.column(name) for name in [*keys, *([show] if show else [])]}
        rows = []
        for position in positions[:ROWS_SHOWN]:
            cells = [f"{name}={label(column.iloc[position])}" for name, column in columns.items()]
            rows.append(f"({', '.join(cells if keys else [f'index {self.frame.index[position]}', *cells])})")
        return ", ".join(rows) + (", ..." if len(positions) > ROWS_SHOWN else "")

    def _position(self, name: str) -> int:
        if name not in self._positions:
            is_exact = name in self._headers
            self._positions[name] = self._headers.index(name) if is_exact else int(locate([name], self._headers)[0])
        return self._positions[name]
