"""Read a file into a DataFrame."""

import os
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from estim.errors import InputError

IDENTIFIERS = ("exporter", "importer", "country", "sector", "firm", "parent", "host", "input", "product")


def read(path: str | os.PathLike[str], *, usecols: Iterable[str] | None = None) -> pd.DataFrame:
    """Read a CSV (also gzipped), Stata or Parquet file. `usecols` keeps only those columns."""
    path = Path(path)
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    if path.suffix == ".dta":
        frame = pd.read_stata(path)
    elif path.suffix == ".parquet":
        frame = pd.read_parquet(path)
    else:
        text = dict.fromkeys(IDENTIFIERS, str)
        frame = pd.read_csv(path, keep_default_na=False, na_values=[""], dtype=text, float_precision="round_trip")
    return frame if usecols is None else frame[[name for name in frame if name in set(usecols)]]
