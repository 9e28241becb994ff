"""Tables that know their columns' types, such as Parquet files and frames. Numbers are widened to 64 bits."""

import contextlib
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from estim.data.labels import label
from estim.data.reading.cells import Cells
from estim.data.reading.columns import Column, to_frame
from estim.data.reading.dates import as_dates
from estim.data.reading.layout import SAMPLE, header_names
from estim.data.reading.options import Options
from estim.data.reading.unpacking import File
from estim.errors import InputError

Read = tuple[pd.DataFrame, list[str]]

_SURE_DIGITS = 6  # single precision keeps every decimal number of this many digits


def from_arrow(names: list[str], load: Callable[[list[str]], list[Column]], name: str, options: Options) -> Read:
    """The wanted ones of the columns `names`, which `load` fetches."""
    headers = header_names(names, len(names))
    positions = options.positions(headers) if names else []
    columns = load([names[at] for at in positions])
    return to_frame([headers[at] for at in positions], columns, partial(_convert, Cells(name, options))), headers


def is_polars(value: Any) -> bool:
    """Whether `value` is a polars frame. Asking does not import polars."""
    return type(value).__module__.startswith("polars.") and hasattr(value, "lazy")


def from_frame(table: Any, name: str, options: Options) -> Read:
    """A pandas or polars frame. An index that holds more than row numbers becomes columns."""
    if is_polars(table):
        lazy = table.lazy()
        names = lazy.collect_schema().names()
        return from_arrow(names, lambda names: lazy.select(names).collect().to_arrow().columns, name, options)
    if any(table.index.names) or options.matrix or not all(str(row).isdecimal() for row in table.index[:SAMPLE]):
        table = table.rename_axis([level or "" for level in table.index.names]).reset_index(allow_duplicates=True)
    table = table.rename(columns=label)
    if table.columns.has_duplicates:
        repeated = table.columns[table.columns.duplicated()][0]
        raise InputError(f"{name} has more than one column named {repeated!r}. Rename or drop one.")
    return from_arrow(list(table), lambda names: [_to_arrow(table[name]) for name in names], name, options)


def _to_arrow(column: pd.Series) -> Column:
    try:
        return pa.array(column)
    except pa.ArrowException:  # numbers mixed with text
        return pa.array(column.map(label, na_action="ignore"))


def _convert(cells: Cells, header: str, column: Column) -> Column:
    kind, types, options = column.type, pa.types, cells.options
    if types.is_dictionary(kind):  # its order of levels is kept
        series = column.cast(pa.dictionary(pa.int32(), _plain_type(kind.value_type))).to_pandas()
        absent = [level for level in series.cat.categories if label(level) in ("", *options.missing)]
        return pa.array(series.cat.remove_categories(absent))
    if types.is_binary(kind):  # some databases export their text so
        with contextlib.suppress(pa.ArrowInvalid):
            return cells.labels(header, column.cast(pa.large_string()))
    if _plain_type(kind) == pa.large_string():
        return cells.labels(header, column.cast(pa.large_string()))
    if options.dates_as_text and (types.is_date(kind) or types.is_timestamp(kind)):
        return pa.array(as_dates(column.to_pandas()), pa.large_string())
    if types.is_decimal(kind):  # through text, since the direct cast may miss the nearest float
        column = column.cast(pa.string()).cast(pa.float64())
    elif kind == pa.float32():
        column = _widened(cells.without_missing(column))
    elif types.is_floating(kind) or types.is_null(kind):
        column = column.cast(pa.float64())
    elif types.is_integer(kind):
        with contextlib.suppress(pa.ArrowInvalid):  # unsigned, and too large
            column = column.cast(pa.int64())
    else:
        return column
    column = cells.without_missing(column)
    if not options.is_identifier(header):
        return column
    positions, levels = pd.factorize(column.to_pandas(integer_object_nulls=True))
    return pa.array(map(_as_code, levels), pa.large_string()).take(pa.array(positions, mask=positions < 0))


def _widened(column: Column) -> Column:
    """Single precision made double. Short decimals, as codes and rates are, stay what was typed: 10.1 and not
    10.100000381. A column with longer ones was calculated, and keeps its bits.
    """
    for part in (column[:SAMPLE], column):
        values = pc.unique(part).drop_null()
        digits = pc.replace_substring_regex(values.cast(pa.string()), r"e.*|\D", "")
        if (pc.max(pc.binary_length(pc.utf8_trim(digits, "0"))).as_py() or 0) > _SURE_DIGITS:
            return column.cast(pa.float64())
    return values.cast(pa.string()).cast(pa.float64()).take(pc.index_in(column, values))


def _as_code(value: Any) -> str:
    """A code as it was typed, also if it has passed through single precision."""
    if isinstance(value, float) and not value.is_integer() and abs(value) < 1e7 and float(np.float32(value)) == value:
        short = f"{value:.{_SURE_DIGITS}g}"
        return short if np.float32(short) == np.float32(value) and "e" not in short else label(value)
    return label(value)


def _plain_type(kind: Any) -> Any:
    return pa.large_string() if kind in (pa.string(), pa.string_view()) else kind


def read_parquet(file: File, options: Options) -> Read:
    """The table in a Parquet file, and all of its headers."""
    import pyarrow.parquet

    parquet = pyarrow.parquet.ParquetFile(file.stream())
    about = parquet.metadata
    unpacked = sum(about.row_group(at).total_byte_size for at in range(about.num_row_groups))
    file.require_size(max(unpacked, about.num_rows * about.num_columns))
    names = _stored_names(parquet.schema_arrow)
    return from_arrow(names, lambda names: parquet.read(names).select(names).columns, file.name, options)


def read_arrow(file: File, options: Options) -> Read:
    """The table in an Arrow (Feather) file, and all of its headers."""
    import pyarrow.ipc

    reader, batches, size = pyarrow.ipc.open_file(file.stream()), [], 0
    for at in range(reader.num_record_batches):
        batches.append(reader.get_batch(at))
        size += batches[-1].nbytes
        file.require_size(size)
    table = pa.Table.from_batches(batches, reader.schema)
    return from_arrow(_stored_names(table.schema), lambda names: table.select(names).columns, file.name, options)


def _stored_names(fields: Any) -> list[str]:
    """pandas stores an index without a name as a column. Row numbers are of no use; labels may head a matrix."""
    return [each.name for each in fields if not (each.name == "__index_level_0__" and pa.types.is_integer(each.type))]
