"""Let a kernel treat a strip of neighbouring cells as one number, which the processor's vector instructions hold.

numba vectorises a loop by itself only if it is long, and a pair's years are too few. `views.as_strips` makes an index
take a whole strip, and here +, − and × act on each of its cells. A strip of one cell is a plain float, so one kernel
serves both layouts. The arithmetic exists only inside kernels: each function writes the LLVM code of its call.
"""

import ctypes
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typeconv import Conversion
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model, type_callable

from estim.arrays import Floats

WIDTH = 8  # cells, which fill one line of the processor's cache
WIDE, SINGLE = (True,), ()  # whether strips have that width or one cell. The compiler knows a tuple's length
DOUBLE, INTEGER = ir.DoubleType(), ir.IntType(64)
FAST, IN_ORDER = ("fast",), ("contract",)  # whether LLVM may rearrange an expression
LOWEST, HIGHEST = -600.0, 600.0  # exponents; the exponential of the lowest counts as zero
TAYLOR = [1 / math.factorial(power) for power in range(14)]  # of exp on ±ln(2)/2, to the last digit


def aligned(*shape: int, zeros: bool = True) -> Floats:
    """An array that starts where a line of the cache does. Strips that straddle two lines take twice as long."""
    size = math.prod(shape)
    room = np.zeros(size + WIDTH) if zeros else np.empty(size + WIDTH)
    first = -(ctypes.addressof(ctypes.c_char.from_buffer(room.data)) // 8) % WIDTH  # numpy's own way is slower
    return room[first : first + size].reshape(shape)


def padded(size: int) -> int:
    """The least size from `size` on that is a whole number of wide strips."""
    return size + -size % WIDTH


class Strip(types.Type):
    """The values of `width` cells. A float stands for the same value in each."""

    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"Strip({width})")

    def can_convert_from(self, typing: Any, other: Any) -> Any:
        return Conversion.safe if other == types.float64 else None


@register_model(Strip)
class _StripModel(models.PrimitiveModel):
    def __init__(self, manager: Any, strip: Strip) -> None:
        super().__init__(manager, strip, ir.VectorType(DOUBLE, strip.width))


@lower_cast(types.Float, Strip)
def _repeat(context: Any, builder: Any, source: Any, strip: Strip, value: Any) -> Any:
    repeated = context.get_value_type(strip)(ir.Undefined)
    for cell in range(strip.width):
        repeated = builder.insert_element(repeated, value, INTEGER(cell))
    return repeated


def _define(function: Callable[..., Any], instruction: str) -> None:
    def typer(left: Any, right: Any) -> Any:
        strip = next((each for each in (left, right) if isinstance(each, Strip)), None)
        return strip and strip(strip, strip)

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments, flags=FAST)

    type_callable(function)(lambda typing: typer)
    lower_builtin(function, Strip, Strip)(write)


for _function in ("add", "sub", "mul"):
    _define(getattr(operator, _function), f"f{_function}")
    _define(getattr(operator, f"i{_function}"), f"f{_function}")


def _filled(like: Any, number: float) -> Any:
    return like([like.element(number)] * like.count) if isinstance(like, ir.VectorType) else like(number)


def _choose(builder: Any, left: Any, comparison: str, right: Any, chosen: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered(comparison, left, right, flags=FAST), chosen, otherwise)


@intrinsic
def total(typing: Any, strip: Any) -> Any:
    """The sum of a strip's cells."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if not isinstance(strip, Strip):
            return arguments[0]
        sums, width = arguments[0], strip.width
        while (width := width // 2) > 0:  # each half is added to the other
            cells = ir.VectorType(ir.IntType(32), width)
            halves = (builder.shuffle_vector(sums, sums, cells([*range(first, first + width)])) for first in (0, width))
            sums = builder.fadd(*halves, flags=IN_ORDER)
        return builder.extract_element(sums, INTEGER(0))

    return types.float64(strip), write


@intrinsic
def larger(typing: Any, left: Any, right: Any) -> Any:
    """The larger of the two in each cell."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _choose(builder, arguments[0], ">", arguments[1], *arguments)

    strip = left if isinstance(left, Strip) else right
    return strip(strip, strip), write


@intrinsic
def absolute(typing: Any, strip: Any) -> Any:
    """The absolute value in each cell."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (value,), opposite = arguments, builder.fneg(arguments[0])
        return _choose(builder, value, ">", opposite, value, opposite)

    return strip(strip), write


@intrinsic
def exp(typing: Any, strip: Any) -> Any:
    """exp(u) = 2ⁿ exp(u − n ln 2), with the last factor from its series. numba's exp takes one cell at a time."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (u,) = arguments
        integers = ir.VectorType(INTEGER, strip.width) if isinstance(strip, Strip) else INTEGER

        def number(value: float) -> Any:
            return _filled(u.type, value)

        def times_plus(left: Any, right: Any, addend: Any) -> Any:
            return builder.fadd(builder.fmul(left, right, flags=IN_ORDER), addend, flags=IN_ORDER)

        capped = _choose(builder, u, "<", number(HIGHEST), u, number(HIGHEST))
        rounder = 1.5 * 2**52 + 1023  # adding it leaves n + 1023, the exponent's bits of 2ⁿ, in the last places
        rounded = times_plus(capped, number(1 / math.log(2)), number(rounder))
        twos = builder.fsub(rounded, number(rounder), flags=IN_ORDER)
        rest = times_plus(twos, number(-math.log(2)), capped)
        terms = list(map(number, TAYLOR))
        while len(terms) > 1:  # Estrin's scheme, whose steps run side by side
            pairs = [times_plus(odd, rest, even) for even, odd in zip(terms[::2], terms[1::2], strict=False)]
            terms, rest = pairs + terms[2 * len(pairs) :], builder.fmul(rest, rest)
        power = builder.bitcast(builder.shl(builder.bitcast(rounded, integers), _filled(integers, 52)), u.type)
        return _choose(builder, u, ">", number(LOWEST), builder.fmul(terms[0], power), number(0.0))

    return strip(strip), write
