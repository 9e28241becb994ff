"""Names for the arrays that the package passes around, and their division."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]


def quotient(numerator: Any, denominator: Any, otherwise: float = np.nan) -> Floats:
    """`numerator / denominator`, and `otherwise` where the denominator is zero."""
    zero = denominator == 0
    return np.where(zero, otherwise, numerator / (denominator + zero))
