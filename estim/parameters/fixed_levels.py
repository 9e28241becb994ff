"""Regressors that a fit has only in interactions, because a fixed effect holds their level."""

from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np

from estim.arrays import Ints
from estim.data.design import Term
from estim.data.expression import columns_in, evaluate
from estim.data.labels import combine
from estim.data.table import Table

FIRST_ROWS = 100_000


def held_regressors(
    terms: Iterable[Term], effects: Mapping[str, Sequence[str]], data: Table, rows: Ints | slice, keys: Collection[str]
) -> dict[str, str]:
    """Each such column or expression, with the first of the `effects` within whose groups it never varies.

    `effects` gives the columns of each bilateral fixed effect, and `keys` those that only identify a row.
    """
    alone, interacted = set[str](), dict[str, str]()
    for term in terms:
        parts = {name: f"`{name}`" for name in term.columns if name not in keys}
        parts |= {text: text for text, level in term.factors if level is None and _is_of_keys(text, keys)}
        if len(term.factors) > 1 or (len(term.columns) > 1 and term.factors[0][0] not in parts):
            interacted |= parts
        else:
            alone.update(parts)
    held: dict[str, str] = {}
    candidates = {name: text for name, text in interacted.items() if name not in alone}
    for effect, columns in effects.items() if candidates else ():
        groups, count = combine(data.labels(name, blank=True).take(rows) for name in columns)
        for name, text in candidates.items():
            is_words = name != text and not data.is_numeric(name)
            values = (data.labels(name, blank=True).codes if is_words else evaluate(text, data))[rows]
            # In a large table, the first rows nearly always show that it varies.
            if all(_is_constant(values[some], groups[some], count) for some in (slice(FIRST_ROWS), slice(None))):
                held.setdefault(name, effect)
    return held


def _is_constant(values: np.ndarray, groups: Ints, count: int) -> bool:
    of_group = np.zeros(count)
    of_group[groups] = values
    return np.array_equal(of_group[groups], values)


def _is_of_keys(expression: str, keys: Collection[str]) -> bool:
    """As in I(exporter != importer)."""
    columns = columns_in(expression)
    return len(columns) > 1 and all(name in keys for name in columns)
