"""When each pair is treated: its cohort, and the time since its entry."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from estim.arrays import Ints, Mask
from estim.data.expression import evaluate
from estim.data.panel import Panel, PanelTable

NEVER = np.iinfo(np.int64).max  # the entry of a pair that is never treated


@dataclass(frozen=True)
class Timing:
    """A treatment in a panel. Arrays go by row, and periods are counted as `Panel` counts them."""

    panel: Panel
    treated: Mask
    entry: Ints  # the first treated period of the row's pair
    always_treated: Mask  # the pair has no usable row before its entry
    leaves_treatment: Mask

    @classmethod
    def read(cls, table: PanelTable, treatment: str, usable: Mask) -> Self:
        """From an expression that is 0 or 1. A row that is not `usable` still tells when its pair entered."""
        values, panel = evaluate(treatment, table), table.panel
        table.refuse(
            ~np.isnan(values) & (values != 0) & (values != 1),
            f"the treatment {treatment} is neither 0 nor 1",
            "An event study needs a treatment that is switched on, such as treatment='depth > 0'.",
            show=treatment if treatment in table else None,
        )

        def first(rows: Mask, sign: int = 1) -> Ints:
            """The first period of each row's pair among `rows`, or with a negative `sign` the last."""
            periods = np.full(panel.count, NEVER)
            np.minimum.at(periods, panel.series[rows], sign * panel.periods[rows])
            return sign * periods[panel.series]

        entry = first(values == 1)
        always_treated = (entry < NEVER) & (first(usable & (values == 0)) > entry)
        leaves = ~always_treated & (first(values == 0, -1) > entry)
        return cls(panel, values == 1, entry, always_treated, leaves)

    @property
    def event_time(self) -> Ints:
        """Periods since entry, which are negative before it. It means nothing for a pair that is never treated."""
        return self.panel.periods - np.where(self.entry < NEVER, self.entry, 0)

    @property
    def just_before(self) -> Mask:
        """The rows in the panel's last period before their pair's entry."""
        periods = np.sort(pd.unique(self.panel.periods))
        previous = periods[np.maximum(np.searchsorted(periods, self.entry) - 1, 0)]
        return (self.entry < NEVER) & ~self.treated & (self.panel.periods == previous)

    def pairs(self, rows: Mask | Ints) -> int:
        """How many pairs these rows belong to."""
        return len(np.unique(self.panel.series[rows]))

    def labels(self, periods: Ints) -> list[Any]:
        """Periods as the table spells them, and as integers if it has whole numbers."""
        column = self.panel.table.labels(self.panel.time)
        row = np.zeros(len(column.levels), dtype=np.intp)
        row[column.codes] = np.arange(len(column.codes))
        spelled = pd.Series(column.levels, self.panel.periods[row]).groupby(level=0).first()
        is_whole = all(level.removeprefix("-").isdecimal() for level in column.levels)
        return [int(label) if is_whole else label for label in spelled[periods]]
