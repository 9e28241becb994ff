"""Identifiers. A label is always text, so sector 311, 311.0 and "311" are one sector."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from estim.arrays import Ints, Mask


def label(value: Any) -> str:
    """The text of one identifier, without outer spaces."""
    if type(value) is str:
        return value.strip()
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value).strip()


def as_labels(values: Any) -> list[str]:
    """One identifier or several, as a list of labels."""
    several = isinstance(values, Iterable) and not isinstance(values, str)
    return [label(value) for value in (values if several else [values])]


def locate(labels: Iterable[Any], known: Iterable[Any]) -> Ints:
    """The position of each label in `known`, or -1. Case is ignored where no label matches exactly."""
    exact = {label(name): position for position, name in enumerate(known)}
    names = [label(name) for name in labels]
    positions = np.array([exact.get(name, -1) for name in names], dtype=np.intp)
    if (positions < 0).any():
        folded: dict[str, int] = {}
        for name, position in exact.items():
            folded[name.casefold()] = -1 if name.casefold() in folded else position
        for missed in np.flatnonzero(positions < 0):
            positions[missed] = folded.get(names[missed].casefold(), -1)
    return positions


def case_twins(labels: Sequence[str]) -> list[str]:
    """The labels that another one equals but for case."""
    counts = Counter(map(str.casefold, labels))
    return [] if len(counts) == len(labels) else [name for name in labels if counts[name.casefold()] > 1]


def union(*groups: Iterable[str]) -> list[str]:
    """The sorted labels of several columns. A later column adds none that differs only in case."""
    labels = list(groups[0])
    for group in map(list, groups[1:]):
        labels += [name for name, position in zip(group, locate(group, labels), strict=True) if position < 0]
    return sorted(labels)


@dataclass(frozen=True, eq=False)
class Labels:
    """A column of identifiers, encoded: row r holds `levels[codes[r]]`, or nothing where its code is -1."""

    codes: Ints
    levels: list[str]

    @classmethod
    def encode(cls, column: pd.Series) -> "Labels":
        """Levels come in the column's own order (numbers by value), whatever the order of the rows."""
        codes, values = _factorize(column)
        if column.dtype.kind in "iu":  # distinct numbers have distinct labels
            return cls(codes.astype(np.min_scalar_type(-len(values) - 1), copy=False), list(map(str, values)))
        return cls.of(codes, values)

    @classmethod
    def of(cls, codes: Ints, values: Sequence[Any]) -> "Labels":
        """From distinct `values` in their order, and the position of each row's among them."""
        names = [label(value) for value in values]
        levels = [name for name in dict.fromkeys(names) if name]
        if len(levels) < len(names):  # blanks, or values that differ only in outer spaces
            position = {name: index for index, name in enumerate(levels)}
            codes = np.array([*(position.get(name, -1) for name in names), -1])[codes]
        return cls(codes.astype(np.min_scalar_type(-len(levels) - 1), copy=False), levels)

    @property
    def missing(self) -> Mask:
        """The rows that have no label."""
        return self.codes < 0

    def take(self, rows: Ints | Mask | slice) -> "Labels":
        """The labels of some rows."""
        return Labels(self.codes[rows], self.levels)

    def positions(self, known: Iterable[Any]) -> Ints:
        """For each row, the position of its label in `known`, or -1."""
        return np.append(locate(self.levels, known), -1)[self.codes]

    def to_categorical(self) -> pd.Categorical:
        """The labels as a pandas column."""
        return pd.Categorical.from_codes(self.codes, self.levels, validate=False)


def _factorize(column: pd.Series) -> tuple[Ints, list[Any]]:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "i" and len(column):
        numbers = column.to_numpy()
        low, high = int(numbers.min()), int(numbers.max())
        if high - low < 4 * len(numbers):  # years and codes: counting beats hashing
            above = np.empty(len(numbers), dtype=np.min_scalar_type(low - high - 1))
            codes, present = renumber(np.subtract(numbers, low, above, dtype=np.intp, casting="unsafe"), high - low + 1)
            return codes, (present + low).tolist()
    codes, values = pd.factorize(column)
    try:
        order = values.argsort()
    except TypeError:  # numbers mixed with text
        order = values.map(label).argsort()
    rank = np.full(len(values) + 1, -1, dtype=np.min_scalar_type(-len(values) - 1))
    rank[order] = np.arange(len(values))
    return rank.take(codes), values[order].tolist()


def renumber(codes: Ints, size: int) -> tuple[Ints, Ints]:
    """Codes below `size`, numbered again without gaps, and the old code of each new one."""
    if size > 4 * len(codes) + 1000:
        new, old = pd.factorize(codes, sort=True)
        return new.astype(np.int32), old
    seen = np.zeros(size, dtype=bool)
    for some in [codes[::11], codes] if len(codes) > 11 * size else [codes]:  # a sample often shows that all occur
        seen[some.astype(np.intp, copy=False)] = True
        if seen.all():
            return codes.astype(np.int32, copy=False), np.arange(size)
    return (np.cumsum(seen, dtype=np.int32) - 1).take(codes), np.flatnonzero(seen)


def combine(columns: Iterable[Labels]) -> tuple[Ints, int]:
    """Number the distinct combinations of several columns without blanks, in sorted order; and count them."""
    codes, present = renumber(*combine_with_gaps(columns, 2**31))
    return codes, len(present)


def combine_with_gaps(columns: Iterable[Labels], limit: int = 2**62) -> tuple[Ints, int]:
    """Numbers in that order but with gaps, and a size that they stay below. Gaps close where it would pass `limit`."""
    first, *others = columns
    codes, size = first.codes, len(first.levels)
    for column in others:
        if size * len(column.levels) >= limit:
            codes, present = renumber(codes, size)
            size = len(present)
        size *= len(column.levels)
        codes = np.multiply(codes, len(column.levels), dtype=np.int32 if size < 2**31 else np.int64)
        codes += column.codes
    return codes, size
