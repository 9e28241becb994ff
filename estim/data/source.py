"""Where a table comes from: a frame, a path, or `{file, where, columns}`."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from estim.data.labels import Labels, as_labels, locate
from estim.data.reading import read
from estim.errors import InputError, unknown


@dataclass(frozen=True)
class Source:
    """A file, the rows to take from it, and the file's names for our columns."""

    file: Path
    where: Mapping[str, Any] = field(default_factory=dict)
    columns: Mapping[str, str] = field(default_factory=dict)
    options: Mapping[str, Any] = field(default_factory=dict)  # of `read`

    @classmethod
    def of(cls, table: "str | os.PathLike[str] | Mapping[str, Any]", folder: Path = Path()) -> "Source":
        """From a path or a mapping, as a spec in `folder` gives it."""
        if not isinstance(table, Mapping):
            return cls(folder / table)
        options = dict(table)
        file = folder / options.pop("file")
        return cls(file, options.pop("where", {}), options.pop("columns", {}), options)

    def load(self, wanted: Iterable[str] | None = None) -> pd.DataFrame:
        """The table under our column names. With `wanted`, other columns need not be read."""
        frame = read(self.file, **self.options)
        for theirs in self.columns.values():
            if theirs not in frame:
                raise unknown("column", theirs, frame.columns, self.file.name)
        frame = frame.assign(**{ours: frame[theirs] for ours, theirs in self.columns.items()})
        for name, values in self.where.items():
            if name not in frame:
                raise unknown("column", name, frame.columns, self.file.name)
            column, chosen = Labels.encode(frame[name]), as_labels(values)
            positions = locate(chosen, column.levels)
            if (positions < 0).any():
                raise unknown(name, chosen[positions.argmin()], column.levels, self.file.name)
            frame = frame[np.isin(column.codes, positions)]
        return frame


TableLike: TypeAlias = pd.DataFrame | str | os.PathLike[str] | Mapping[str, Any] | Source


def is_file(value: Any) -> bool:
    """Whether `value` points to a table on disk."""
    return isinstance(value, str | os.PathLike | Source) or (isinstance(value, Mapping) and "file" in value)


def to_frame(table: TableLike, name: str, wanted: Iterable[str] | None = None) -> pd.DataFrame:
    """Any table as a DataFrame. `wanted` lists the columns that the caller may use; it may get more."""
    if isinstance(table, pd.DataFrame):
        return table
    if is_file(table):
        return (table if isinstance(table, Source) else Source.of(table)).load(wanted)
    raise InputError(f"{name} must be a DataFrame or the path of a table, not {type(table).__name__}.")
