"""Panels. Leads and lags go by the calendar, never by the order of rows."""

import numpy as np
import pandas as pd

from estim.arrays import Ints
from estim.data.table import Table


def whole_years(table: Table, name: str = "year") -> Ints:
    """A column of years, which must be filled in with whole numbers."""
    years = table.numbers(name)
    table.refuse(years != np.round(years), f"{name!r} is not a whole number", "Number the periods.", show=name)
    return years.astype(np.int64)


def earlier_rows(units: Ints, years: Ints, lag: int = 1) -> Ints:
    """For each row, the position of the same unit's row `lag` years earlier (later, if negative), or -1.

    No unit may have two rows in one year.
    """
    span = int(years.max() - years.min()) + abs(lag) + 1
    cells = units.astype(np.int64) * span + (years - years.min())
    return pd.Index(cells).get_indexer(cells - lag)
