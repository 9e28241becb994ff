"""Fingerprints of inputs, by which a later run knows them again."""

import hashlib
import json
from pathlib import Path

import pandas as pd

from estim.data.labels import Labels


def digest(table: Path | pd.DataFrame) -> str:
    """The SHA-256 of a file, or of a frame's headers and values, however pandas stores them."""
    if isinstance(table, Path):
        with table.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    total = hashlib.sha256()
    for name, column in table.items():
        if column.dtype.kind in "biuf":
            levels, values = [], column.to_numpy(dtype=float, na_value=float("nan"))
        else:
            labels = Labels.encode(column.astype(str).mask(column.isna()))
            levels, values = labels.levels, labels.codes
        total.update(json.dumps([str(name), levels]).encode() + values.astype("<f8").tobytes())
    return total.hexdigest()
