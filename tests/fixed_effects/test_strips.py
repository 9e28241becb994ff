"""The arithmetic on strips and the views of arrays, against numpy."""

import numpy as np
import pytest

from estim.fixed_effects import threads
from estim.fixed_effects.strips import SINGLE, WIDE, WIDTH, absolute, aligned, exp, larger, total
from estim.fixed_effects.views import as_strips, kernel, row, shifted


@kernel
def each_operation(wide, values, out):
    strips, sums = len(values) // (WIDTH if len(wide) else 1), 0.0
    values, out = as_strips(wide, (values, out))
    for at in range(strips):
        out[0, at] = exp(values[at])
        row(out, 1)[at] = larger(absolute(values[at]), 2.0) * 3.0 - values[at]
        sums += shifted(values, 1)[at - 1]
    return total(sums)


@pytest.mark.parametrize("width", [SINGLE, WIDE])
def test_each_operation_is_numpys(width):
    rng = np.random.default_rng(0)
    values = np.concatenate([rng.uniform(-599, 599, 4000), rng.normal(size=4000)])
    out = np.empty((2, len(values)))
    np.testing.assert_allclose(each_operation(width, values, out), values.sum(), rtol=1e-12)
    assert (np.abs(out[0] / np.exp(values) - 1) < 1e-15 * (1 + np.abs(values))).all()  # as exact as its argument is
    np.testing.assert_allclose(out[1], 3 * np.maximum(np.abs(values), 2) - values, rtol=1e-15)


@pytest.mark.parametrize("width", [SINGLE, WIDE])
def test_the_exponential_neither_overflows_nor_underflows(width):
    values, out = np.array([-1e300, -1e9, -750, -601, 0, 601, 1e9, 1e300]), np.empty((2, 8))
    each_operation(width, values, out)
    np.testing.assert_allclose(out[0], [0, 0, 0, 0, 1, *[np.exp(600)] * 3], rtol=1e-12)


def test_a_kernel_takes_a_read_only_array_and_refuses_one_with_gaps():
    values, out = np.ones(16), np.empty((2, 16))
    values.flags.writeable = False
    assert each_operation(WIDE, values, out) == each_operation(WIDE, values.copy(), out) == 16
    with pytest.raises(TypeError, match="contiguous"):
        each_operation(WIDE, values[::2], out)


def test_an_aligned_array_starts_on_a_line_of_the_cache():
    arrays = [aligned(3, size) for size in range(1, 40)]
    assert {array.ctypes.data % (8 * WIDTH) for array in arrays} == {0}
    assert not any(array.any() for array in arrays)


def test_threads_keep_the_order_and_raise_the_first_error(monkeypatch):
    def inverse(number):
        return 1 / number if number >= 0 else [][number]

    def nested(number):
        return threads.each(inverse, [number, 2 * number], 1, -1)

    monkeypatch.setattr(threads, "WORTH_A_THREAD", 1)
    assert threads.each(nested, [1, 2, 4], 1, -1) == [[1, 0.5], [0.5, 0.25], [0.25, 0.125]]
    with pytest.raises(IndexError):
        threads.each(inverse, [1, -1, 0, 2], 1, -1)
