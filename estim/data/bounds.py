"""Admissible ranges, written as in a paper: "(0, 1]"."""

from numbers import Real
from typing import Any

import numpy as np

from estim.arrays import Mask
from estim.errors import InputError

FINITE = "(-inf, inf)"
POSITIVE = "(0, inf)"
NON_NEGATIVE = "[0, inf)"


def outside(values: Any, interval: str) -> Mask:
    """Where `values` leave `interval`. NaN is always outside; infinity only passes a closed end."""
    low, high = map(float, interval[1:-1].split(","))
    above = np.greater_equal(values, low) if interval[0] == "[" else np.greater(values, low)
    below = np.less_equal(values, high) if interval[-1] == "]" else np.less(values, high)
    return ~(above & below)


def require_number(name: str, value: Any, within: str = FINITE) -> float:
    """An option as a float. It is refused unless it is one number in the interval `within`."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{name} must be one number, not {value!r}.")
    if outside(value, within):
        raise InputError(f"{name} must be {in_words(within)}, not {float(value):g}.")
    return float(value)


def in_words(interval: str) -> str:
    """What completes 'must be ...'."""
    low, high = (end.strip() for end in interval[1:-1].split(","))
    if high != "inf":
        return f"in {interval}"
    if low == "-inf":
        return "a finite number"
    return f"{'at least' if interval[0] == '[' else 'above'} {low}"
