"""Encode a long column of short labels, such as ISO codes. pandas takes over twice as long, and a tenth of a fit."""

import numpy as np
import pandas as pd

from estim.arrays import Ints
from estim.data.labels import Labels
from estim.fixed_effects.views import kernel

LEAST_ROWS = 20_000
LONGEST = 7  # bytes, which with their count fit in one integer
MOST_LABELS = 4_000
SLOT_BITS = 14  # of the hash table
ODD = 0x1E3779B97F4A7C15  # multiplying by it mixes all of a word into its first bits


def encode(column: pd.Series) -> Labels:
    """The same as `Labels.encode`, which it leaves any other column to."""
    if len(column) < LEAST_ROWS or getattr(column.dtype, "storage", None) != "pyarrow" or column.dtype.type is not str:
        return Labels.encode(column)
    text = column.array.__arrow_array__()
    text = text.chunk(0) if text.num_chunks == 1 else text.combine_chunks()
    if text.null_count or str(text.type) != "large_string":
        return Labels.encode(column)
    offsets, letters = text.buffers()[1], memoryview(text.buffers()[2] or b"")
    ends = np.frombuffer(offsets, np.int64, len(text) + 1, 8 * text.offset)
    codes, first_rows = np.empty(len(text), dtype=np.int16), np.empty(MOST_LABELS, dtype=np.intp)
    slots = np.zeros((2**SLOT_BITS, 2), dtype=np.int64)
    count = number_in_turn(np.frombuffer(letters, np.uint8), ends, slots, codes, first_rows)
    if count < 0:
        return Labels.encode(column)
    spans = zip(ends[first_rows[:count]].tolist(), ends[first_rows[:count] + 1].tolist(), strict=True)
    values = np.array([str(letters[first:last], "utf-8") for first, last in spans], dtype=object)
    order = values.argsort()
    distinct = Labels.of(order.argsort(), values[order].tolist())
    recode(codes, distinct.codes.astype(np.int16))
    return Labels(codes, distinct.levels)


@kernel
def number_in_turn(letters: Ints, ends: Ints, slots: Ints, codes: Ints, first_rows: Ints) -> int:
    """Number the labels as they appear, and count them. Returns −1 if they are too many, or one is too long."""
    count, last_slot = 0, len(slots) - 1
    for row in range(len(codes)):
        first, length = ends[row], ends[row + 1] - ends[row]
        if length > LONGEST:
            return -1
        word = 1  # so that no word is zero, as an empty slot is
        for at in range(LONGEST):  # the compiler unrolls a loop of known length
            if at == length:
                break
            word = word * 256 + letters[first + at]
        slot = ((word * ODD) >> (64 - SLOT_BITS)) & last_slot
        while slots[slot, 0] != word and slots[slot, 0] != 0:
            slot = (slot + 1) & last_slot
        if slots[slot, 0] == 0:
            if count == len(first_rows):
                return -1
            slots[slot, 0], slots[slot, 1], first_rows[count] = word, count, row
            count += 1
        codes[row] = slots[slot, 1]
    return count


@kernel
def recode(codes: Ints, new: Ints) -> None:
    """Replace each code by its `new` one."""
    for row in range(len(codes)):
        codes[row] = new[codes[row]]
