"""Solve the thousands of small systems of a jackknife, on which LAPACK takes three times as long."""

import numpy as np

from estim.arrays import Floats, Ints
from estim.fixed_effects.strips import WIDE, WIDTH, aligned, padded
from estim.fixed_effects.views import as_strips, kernel, row

SET_ASIDE = 1e-7  # an eigenvalue of I − P_gg below this is a direction that the cluster alone determines
CLEAR = 0.9995  # an eigenvalue of P_gg below this is clear of one


def undo_leverage(leverage: Floats, right: Floats, least: float = SET_ASIDE) -> tuple[Floats, Floats]:
    """(I − leverage)⁺·right for a stack of symmetric matrices.

    Also returns, as rows, the eigenvectors that were set aside because their eigenvalue is at most `least`.
    """
    count, size, columns = right.shape
    systems = aligned(count, size, padded(size + columns))
    complement, solution = systems[:, :, :size], systems[:, :, size : size + columns]
    np.subtract(np.eye(size), leverage, out=complement)
    solution[:] = right
    doubtful = _may_be_singular(leverage)
    values, vectors = np.linalg.eigh(complement[doubtful])
    complement[doubtful] = np.eye(size)
    eliminate(systems.reshape(count * size, systems.shape[2]), size)
    inverse_values = 1 / np.where(values > least, values, np.inf)
    solution[doubtful] = vectors @ (inverse_values[:, :, None] * (vectors.mT @ right[doubtful]))
    return solution, vectors.mT[values <= least]


def _may_be_singular(leverage: Floats) -> Ints:
    """The matrices that may have an eigenvalue near one, and so need the slow eigendecomposition."""
    count, size, _ = leverage.shape
    entries = leverage.reshape(count, size * size)
    large = np.flatnonzero(~(np.vecdot(entries, entries) < CLEAR**2))  # the Frobenius norm bounds the eigenvalues
    try:
        np.linalg.cholesky(CLEAR * np.eye(size) - leverage[large])
    except np.linalg.LinAlgError:
        return large
    return large[:0]


@kernel
def eliminate(systems: Floats, size: int) -> None:
    """Turn the B of each [A | B] into A⁻¹B, by Gauss-Jordan elimination. A is positive definite, so needs no pivots.

    The `systems` lie one below the other, and have `size` rows each.
    """
    strips = len(row(systems, 0)) // WIDTH
    (by_strip,) = as_strips(WIDE, (systems,))
    for system in range(len(systems) // size):
        first = system * size
        for column in range(size):
            pivot, scale = row(by_strip, first + column), 1 / systems[first + column, column]
            for at in range(column // WIDTH, strips):
                pivot[at] *= scale
            for other in range(first, first + size):
                factor = systems[other, column] if other != first + column else 0.0
                for at in range(column // WIDTH, strips):
                    by_strip[other, at] -= factor * pivot[at]
