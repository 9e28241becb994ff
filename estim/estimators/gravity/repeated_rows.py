"""Find rows that are in a table twice, as a careless merge leaves them."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from estim.arrays import Floats, Ints, Mask
from estim.data.labels import Labels, combine_with_gaps, renumber
from estim.data.source import all_headers
from estim.data.table import Table
from estim.errors import counted, listing


def repeated_rows_note(table: Table, keys: Mapping[str, Labels], y: Floats, outcome: Sequence[str]) -> str | None:
    """A warning if rows share their `keys`, unless the table holds finer data, such as several products a pair.

    Parameters
    ----------
    table : Table
        The fit's table.
    keys : mapping
        The pair, the year and the sector where the table has them, and the columns of the fixed effects.
    y : array
        The outcome.
    outcome : list of str
        The columns that the outcome is made of.
    """
    columns = [_blank_as_a_level(column) for column in keys.values()]
    if not keys or _tell_rows_apart(columns, len(table)):
        return None
    cell, size = combine_with_gaps(columns)
    if not len(again := _again(cell)):
        return None
    is_filled = ~np.logical_or.reduce([column.missing for column in keys.values()])
    rows = np.flatnonzero(pd.Series(cell, copy=False).isin(again).to_numpy() & is_filled)
    codes, shared = renumber(cell[rows], size)
    is_copy = _are_copies(codes, y[rows])
    copies = rows[is_copy]
    is_exception = 2 * len(shared) < len(table) - len(again)
    has_unread_columns = len(all_headers(table.frame)) > table.frame.shape[1]
    others = [column for name, column in table.frame.items() if name not in keys and name not in outcome]
    repeated: Ints
    if {"exporter", "importer"} <= set(keys) and 2 * len(copies) > np.count_nonzero(y[rows]):
        repeated = rows  # mostly the very same flows, whatever else tells them apart
    elif {"exporter", "importer"} <= set(keys) and (is_exception or not has_unread_columns):
        repeated = _not_told_apart(rows, codes, [column for column in others if _may_identify(column)])
    else:
        repeated = _not_told_apart(copies, _refined(codes[is_copy], pd.Series(y[copies])), others)
    if not len(repeated):
        return None
    return (
        f"{counted(len(repeated), 'row')} share their {listing(keys)} with another row, as after a merge that repeats "
        f"rows. Each counts as a flow of its own, so keep one of each or add them up: {table.describe(repeated)}"
    )


def _tell_rows_apart(columns: Sequence[Labels], rows: int) -> bool:
    """Whether the first few columns alone do, such as the pair and the year. All together can take far longer."""
    sizes = np.cumprod([float(len(column.levels)) for column in columns])
    enough = int(np.searchsorted(sizes, rows)) + 1
    return enough < len(columns) and not len(_again(combine_with_gaps(columns[:enough])[0]))


def _again(codes: Ints) -> Ints:
    """Every occurrence of a code after its first. Where nearly all differ, sorting is far quicker than hashing."""
    ordered = np.sort(codes.astype(np.promote_types(codes.dtype, np.int32), copy=False))
    return ordered[1:][ordered[1:] == ordered[:-1]]


def _blank_as_a_level(column: Labels) -> Labels:
    return Labels(column.codes.astype(np.int32) + 1, ["", *column.levels]) if column.missing.any() else column


def _is_repeated(codes: Ints) -> Mask:
    return np.bincount(codes)[codes] > 1


def _refined(codes: Ints, column: pd.Series) -> Ints:
    """The groups of `codes`, split by the values of `column`."""
    try:
        own, values = pd.factorize(column, use_na_sentinel=False)
    except TypeError:  # cells that hold lists
        return codes
    size = (int(codes.max(initial=0)) + 1) * len(values)
    return renumber(codes.astype(np.int64) * len(values) + own, size)[0]


def _are_copies(cell: Ints, y: Floats) -> Mask:
    """The rows that share both their cell and their flow. Zeros and small counts do so by chance, and are left out."""
    is_flow, is_copy = np.isfinite(y) & (y != 0), np.zeros(len(y), dtype=bool)
    groups = _refined(cell[is_flow], pd.Series(y[is_flow]))
    by_chance = 2 * len(pd.unique(y[is_flow])) <= groups.max(initial=0) + 1
    is_copy[is_flow] = False if by_chance else _is_repeated(groups)
    return is_copy


def _may_identify(column: pd.Series) -> bool:
    """Whether a column could be a code, such as a product's, and not a measurement."""
    if not pd.api.types.is_float_dtype(column):
        return True
    values = column.dropna().to_numpy(dtype=float)
    return bool((values == np.round(values)).all()) or 4 * len(pd.unique(values)) <= len(values)


def _not_told_apart(rows: Ints, groups: Ints, columns: Sequence[pd.Series]) -> Ints:
    """Those of `rows` that still share their group once it is split by each of `columns`."""
    for column in columns:
        if not len(rows):
            break
        groups = _refined(groups, column.iloc[rows])
        shared = _is_repeated(groups)
        rows, groups = rows[shared], groups[shared]
    return rows
