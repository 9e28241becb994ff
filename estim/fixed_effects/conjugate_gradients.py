"""The iterations of conjugate gradients, compiled: in numpy they cost more than the passes over the data.

Every vector is padded with zeros to a whole number of wide strips.
"""

from typing import NamedTuple

from estim.arrays import Floats
from estim.fixed_effects.kernels import Batches, Cells
from estim.fixed_effects.preconditioner import Diagonal
from estim.fixed_effects.products import Shape, add_at_once, add_in_turn
from estim.fixed_effects.strips import WIDE, WIDTH, absolute, larger, total
from estim.fixed_effects.views import as_strips, either, kernel, row, shared

MOST_PRODUCTS = 5_000
RIDGE = 1e-14  # of the diagonal: fixed effects are redundant, and rounding must not push along their redundancy
SOLUTION, RESIDUAL, DIRECTION, IMAGE, SLOPE_IMAGE, SCALE = VECTORS = range(6)  # the rows of the state
SOLVED, STUCK, START = 0.0, -1.0, -2.0  # in place of r′M⁻¹r, which is positive on the way


class System(NamedTuple):
    """H, and its preconditioner M."""

    weights: Floats
    inverse: Floats
    slope_rows: Floats  # of H
    squares: Floats  # the diagonal of A′WA
    diagonal: Diagonal
    slopes: Floats  # M⁻¹ for the slopes


@kernel
def iterate(
    cells: Cells, batches: Batches, shape: Shape, system: System, state: Floats, tolerance: float, room: Floats
) -> float:
    """Step from a `state` that holds the residual and the scale. Returns `SOLVED`, `STUCK`, or else r′M⁻¹r."""
    remaining, add_product = START, either(shape.at_once, add_at_once, add_in_turn)
    for _ in range(MOST_PRODUCTS + 1):
        remaining = step(system, state, tolerance, remaining)
        if remaining <= 0:
            break
        add_product(
            cells, batches, shape, system.weights, system.inverse, row(state, DIRECTION), room, row(state, IMAGE)
        )
    return remaining


@shared
def step(system: System, state: Floats, tolerance: float, last: float) -> float:
    """Move along the direction d, and turn it to M⁻¹r + (r′M⁻¹r / `last`) d. Returns r′M⁻¹r, `SOLVED` or `STUCK`.

    Unless this is the `START`, the image comes as the effects' own block of H times d. It is left as zeros.
    """
    between, coupled = system.diagonal.between, system.diagonal.coupled
    levels, slopes, strips = len(system.diagonal.squares), len(system.slopes), len(system.squares) // WIDTH
    vectors, slope_rows, squares, own = as_strips(WIDE, (state, system.slope_rows, system.squares, system.diagonal.own))
    solution, residual = row(vectors, SOLUTION), row(vectors, RESIDUAL)
    direction, image = row(vectors, DIRECTION), row(vectors, IMAGE)
    curvature, length = 0.0, 0.0
    if last != START:
        for k in range(slopes):  # a slope's row of H is its column too
            slope, products = state[DIRECTION, levels + k], 0.0
            for at in range(strips):
                image[at] += slope * slope_rows[k, at]
                products += slope_rows[k, at] * direction[at]
            state[SLOPE_IMAGE, k] = total(products)
        for k in range(slopes):
            state[IMAGE, levels + k] = state[SLOPE_IMAGE, k]
        for at in range(strips):
            image[at] += RIDGE * squares[at] * direction[at]
            curvature += direction[at] * image[at]
        if not total(curvature) > 0:
            return STUCK
        length = last / total(curvature)

    excess, inverse_tolerance = 0.0, 1 / tolerance
    for at in range(strips):
        solution[at] += length * direction[at]
        residual[at] -= length * image[at]
        excess = larger(excess, absolute(residual[at]) * inverse_tolerance - vectors[SCALE, at])
    if total(excess) == 0:
        return SOLVED

    for at in range(len(own) // WIDTH):  # the image now takes M⁻¹r
        image[at] = own[at] * residual[at]
    for at in range(len(between)):
        state[IMAGE, coupled.one[at]] += between[at] * state[RESIDUAL, coupled.two[at]]
        state[IMAGE, coupled.two[at]] += between[at] * state[RESIDUAL, coupled.one[at]]
    for k in range(slopes):
        state[IMAGE, levels + k] = 0.0
        for other in range(slopes):
            state[IMAGE, levels + k] += system.slopes[k, other] * state[RESIDUAL, levels + other]
    products = 0.0
    for at in range(strips):
        products += residual[at] * image[at]
    remaining = total(products)
    for at in range(strips):
        direction[at], image[at] = image[at] + remaining / last * direction[at], 0.0
    return remaining if remaining > 0 else STUCK
