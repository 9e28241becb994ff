"""The compiled encoding of short labels is the general one."""

import numpy as np
import pandas as pd
import pytest

from estim.data.labels import Labels
from estim.estimators.gravity import short_labels


@pytest.mark.parametrize(
    "labels",
    [
        ["USA", "CAN", "usa", " USA", "", " ", "A", "A\0", "\0A", "Côte", "1234567", "010", "10"],
        ["USA", "Trinidad and Tobago"],
        ["USA", None],
        [""],
        [f"{number:x}" for number in range(3_999)],
        [f"{number:x}" for number in range(5_000)],
    ],
)
def test_it_gives_the_codes_and_levels_of_the_general_encoding(labels):
    drawn = np.random.default_rng(0).choice(np.array(labels, dtype=object), 30_000)
    whole = pd.Series(drawn, dtype="string[pyarrow]")
    for column in (whole, whole[7:], pd.concat([whole, whole[:9]])):
        quick, general = short_labels.encode(column), Labels.encode(column)
        assert quick.levels == general.levels
        np.testing.assert_array_equal(quick.codes, general.codes)
