"""Invert the Hessian of the fixed effects, which is singular because some of them are redundant."""

import numpy as np
from scipy.linalg import lapack

from estim.arrays import Floats, Ints, Mask
from estim.estimators.gravity.pair_grid import REDUNDANT
from estim.fixed_effects.views import kernel, row

CLEARLY_INDEPENDENT = 1e-5  # what is left of a dummy beside the earlier ones, as a share of its sum of squares
IN_CACHE = 128  # rows


def generalized_inverse(matrix: Floats, squares: Floats, redundant: Mask | None = None) -> Floats:
    """Of a positive semidefinite matrix, which is overwritten, by pivoted Cholesky. Only its lower triangle is read.

    Its rank is judged against `squares`, the diagonal before anything was partialled out. If the columns that are
    known to be `redundant` leave the others clearly independent, no pivots are needed, which is quicker.
    """
    scale = np.divide(1, np.sqrt(np.abs(squares)), out=np.zeros(len(matrix)), where=squares > 0)
    if redundant is not None and len(kept := np.flatnonzero(~redundant & (scale > 0))):
        reduced = _scaled_part(matrix.T, kept, scale[kept]).T
        factor, failed = lapack.dpotrf(reduced, lower=True, overwrite_a=True, clean=False)
        if not failed and factor.diagonal().min() ** 2 > CLEARLY_INDEPENDENT:
            place, scale = np.zeros(len(matrix), dtype=np.intp), np.where(redundant, 0, scale)
            place[kept] = np.arange(len(kept))
            return _scaled_part(_inverse_from_factor(factor), place, scale, out=matrix.T)
    matrix *= scale
    matrix *= scale[:, None]
    if not matrix.diagonal().max(initial=0) > REDUNDANT:
        return np.zeros(matrix.shape)
    factor, pivots, rank, _ = lapack.dpstrf(np.asfortranarray(matrix), tol=REDUNDANT, lower=True, overwrite_a=True)
    # The redundant columns stand aside as an identity, so that the factor is inverted where it lies.
    factor[rank:], aside = 0, np.arange(rank, len(matrix))
    factor[aside, aside] = 1
    inverse, place = _inverse_from_factor(factor), np.argsort(pivots)
    inverse[aside, aside] = 0
    return _scaled_part(inverse, place, scale)


def _inverse_from_factor(factor: Floats) -> Floats:
    inverse = lapack.dpotri(factor, lower=True, overwrite_c=True)[0].T
    for start in range(0, len(inverse), IN_CACHE):  # LAPACK fills one triangle
        strip = slice(start, start + IN_CACHE)
        inverse[strip, strip] = np.triu(inverse[strip, strip]) + np.triu(inverse[strip, strip], 1).T
        inverse[strip.stop :, strip] = inverse[strip, strip.stop :].T
    return inverse


def _scaled_part(matrix: Floats, chosen: Ints, scale: Floats, out: Floats | None = None) -> Floats:
    """The `chosen` rows and columns, each times its `scale`."""
    part = np.empty((len(chosen), len(chosen))) if out is None else np.ascontiguousarray(out)
    take_scaled(np.ascontiguousarray(matrix), chosen, scale, part)
    return part


@kernel
def take_scaled(matrix: Floats, chosen: Ints, scale: Floats, part: Floats) -> None:
    """The loop of `_scaled_part`, for which numpy needs four passes."""
    for i in range(len(chosen)):
        source, factor = row(matrix, chosen[i]), scale[i]
        for j in range(len(chosen)):
            part[i, j] = source[chosen[j]] * scale[j] * factor
