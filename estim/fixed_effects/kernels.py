"""The loops over data. `layout.Layout` holds the cells and runs them.

Notation: the regressors X have one row each. The largest fixed effect has been concentrated out, and its groups
are runs of neighbouring cells. D holds the dummies of the other effects. A coefficient vector is (v, b): first the
levels of D, then the slopes, so that A = [D X] times it is Dv + Xb. `inverse` is one over each group's weight, or zero.

The loops go from strip to strip, as `strips` explains. A public kernel takes the cells and the batches to work on,
and last some `room` for a batch and the `sums` that it adds to.
"""

import math
from typing import NamedTuple

from estim.arrays import Floats, Ints
from estim.fixed_effects.strips import absolute, exp, larger, total
from estim.fixed_effects.views import as_strips, fetch_ahead, kernel, row, shared, shifted

OVERSHOOT = 50.0  # a fitted value that grows by this factor, beyond its outcome, shows that a Newton step went too far
EXTREME = 100.0  # an index whose exponential could overflow, once it is weighted and added up


class Cells(NamedTuple):
    """The cells of strip s have the levels in strip `levels[e, s]` of v, for each effect e.

    On a grid the strips are wide, and those of a block have consecutive levels. A block is a pair's years, or in a
    two-way model an exporter-year's importers. Off the grid, strips and blocks are single cells.
    """

    starts: Ints  # the first strip of each group, and the end
    levels: Ints
    size: int  # of v
    loadings: Floats  # for each of the last effects, the variable on which it is a slope
    wide: tuple[bool, ...]  # WIDE or SINGLE
    block: int  # its length in strips

    @property
    def blocks_are_groups(self) -> bool:
        """Whether each group is one block, as a directed pair is and a symmetric one is not."""
        return bool(self.starts[-1] == (len(self.starts) - 1) * self.block)


class Batches(NamedTuple):
    """Runs of groups that fit in the processor's cache, with the regressors."""

    bounds: Ints  # the first group of each, and the end
    places: Ints  # batch × regressor: the strip of `x` at which its values start, or −1 if they are zeros
    x: Floats


@shared
def add_index(cells: Cells, batches: Batches, batch: int, coef: Floats, u: Floats) -> None:
    """u += A·coef, on the strips of one batch."""
    first, last = cells.starts[batches.bounds[batch]], cells.starts[batches.bounds[batch + 1]]
    levels, plain, slopes = cells.levels, len(cells.levels) - len(cells.loadings), len(row(batches.places, 0))
    x, v = as_strips(cells.wide, (batches.x, coef))
    for effect in range(len(levels)):
        is_slope = not len(cells.wide) and effect >= plain
        for at in range(first, last):
            u[at] += v[levels[effect, at]] * (cells.loadings[effect - plain, at] if is_slope else 1.0)
    for k in range(slopes):
        slope, place = coef[cells.size + k], batches.places[batch, k]
        for at in range(first, last if place >= 0 else first):
            fetch_ahead((x,), place - first + at)
            u[at] += slope * x[place - first + at]


@shared
def collect(cells: Cells, first: int, last: int, u: Floats, sums: Floats) -> None:
    """sums += D′u, on the strips from `first` to `last`."""
    levels, plain = cells.levels, len(cells.levels) - len(cells.loadings)
    for effect in range(len(levels)):
        is_slope = not len(cells.wide) and effect >= plain
        for at in range(first, last):
            sums[levels[effect, at]] += u[at] * (cells.loadings[effect - plain, at] if is_slope else 1.0)


@shared
def _add_moments(cells: Cells, batches: Batches, batch: int, u: Floats, sums: Floats) -> None:
    """sums += A′u, on the strips of one batch."""
    first, last = cells.starts[batches.bounds[batch]], cells.starts[batches.bounds[batch + 1]]
    x, by_level = as_strips(cells.wide, (batches.x, sums))
    collect(cells, first, last, u, by_level)
    for k in range(len(row(batches.places, 0))):
        place = batches.places[batch, k]
        if place >= 0:
            sums[cells.size + k] += dot(first, last, shifted(x, place - first), u)


@shared
def dot(first: int, last: int, left: Floats, right: Floats) -> float:
    """The sum of products, on the strips from `first` to `last`."""
    products = 0.0
    for at in range(first, last):
        fetch_ahead((left, right), at)
        products += left[at] * right[at]
    return total(products)


@kernel
def group_sums(
    cells: Cells, batches: Batches, u: Floats, squared: bool, factors: Floats, sums: Floats, _: Floats, __: Floats
) -> None:
    """Add up `u` or its square within each group, times `factors` if there are any."""
    starts, bounds = cells.starts, batches.bounds
    u, factors = as_strips(cells.wide, (u, factors))
    for group in range(bounds[0], bounds[len(bounds) - 1]):
        in_group = 0.0
        for at in range(starts[group], starts[group + 1]):
            fetch_ahead((u, factors if len(factors) else u), at)
            value = u[at] * u[at] if squared else u[at]
            in_group += value * factors[at] if len(factors) else value
        sums[group] = total(in_group)


@kernel
def net_group_sums(
    cells: Cells, batches: Batches, x: Floats, v: Floats, factors: Floats, sums: Floats, _: Floats, __: Floats
) -> None:
    """Add up (x − Dv) times `factors` within each group."""
    starts, bounds, levels, plain = cells.starts, batches.bounds, cells.levels, len(cells.levels) - len(cells.loadings)
    x, v, factors = as_strips(cells.wide, (x, v, factors))
    for group in range(bounds[0], bounds[len(bounds) - 1]):
        in_group = 0.0
        for at in range(starts[group], starts[group + 1]):
            fetch_ahead((x, factors), at)
            net = x[at]
            for effect in range(len(levels)):
                is_slope = not len(cells.wide) and effect >= plain
                net -= v[levels[effect, at]] * (cells.loadings[effect - plain, at] if is_slope else 1.0)
            in_group += net * factors[at]
        sums[group] = total(in_group)


@kernel
def moments(cells: Cells, batches: Batches, u: Floats, factors: Floats, room: Floats, sums: Floats) -> None:
    """sums += A′u, with u times `factors` if there are any."""
    u, factors, room = as_strips(cells.wide, (u, factors, room))
    for batch in range(len(batches.bounds) - 1):
        first, last = cells.starts[batches.bounds[batch]], cells.starts[batches.bounds[batch + 1]]
        products = shifted(room, -first)
        for at in range(first, last):
            fetch_ahead((u, factors if len(factors) else u), at)
            products[at] = u[at] * factors[at] if len(factors) else u[at]
        _add_moments(cells, batches, batch, products, sums)


@kernel
def add_centered(
    cells: Cells,
    batches: Batches,
    coef: Floats,
    weights: Floats,
    inverse: Floats,
    source: Floats,
    u: Floats,
    means: Floats,
    _: Floats,
    sums: Floats,
) -> None:
    """u = source + A·coef, less the group `means` of that; and its weighted sum of squares.

    `source` may be u itself. Where it or `coef` is empty, it counts as zeros.
    """
    starts, bounds, squares = cells.starts, batches.bounds, 0.0
    weights, source, u = as_strips(cells.wide, (weights, source, u))
    for batch in range(len(bounds) - 1):
        for at in range(starts[bounds[batch]], starts[bounds[batch + 1]]):
            fetch_ahead((weights, u, source if len(source) else u), at)
            u[at] = source[at] if len(source) else 0.0
        if len(coef):
            add_index(cells, batches, batch, coef, u)
        for group in range(bounds[batch], bounds[batch + 1]):
            mean = means[group] = dot(starts[group], starts[group + 1], weights, u) * inverse[group]
            for at in range(starts[group], starts[group + 1]):
                left = u[at] = u[at] - mean
                squares += weights[at] * left * left
    sums[0] = total(squares)


@kernel
def poisson(
    cells: Cells,
    batches: Batches,
    coef: Floats,
    offset: Floats,
    weights: Floats,
    y: Floats,
    totals: Floats,
    before: Floats,
    smallest: float,
    mu: Floats,
    effect: Floats,
    room: Floats,
    sums: Floats,
) -> None:
    """μ = weights · exp(offset + A·coef + effect), where each group's `effect` makes its μ add up to its total.

    `y` is weighted too. Without `totals` there is no effect. `sums` takes the score A′(y − μ), the log likelihood,
    and two numbers that are positive if some μ overshot from `before`, and if some index is extreme.
    """
    starts, bounds, likelihood, overshoot, extreme = cells.starts, batches.bounds, 0.0, 0.0, 0.0
    offset, weights, y, before, mu, room = as_strips(cells.wide, (offset, weights, y, before, mu, room))
    for batch in range(len(bounds) - 1):
        first, last = starts[bounds[batch]], starts[bounds[batch + 1]]
        u = residual = shifted(room, -first)
        for at in range(first, last):
            u[at] = offset[at] if len(offset) else 0.0
        add_index(cells, batches, batch, coef, u)
        for at in range(first, last):
            fetch_ahead((y, weights, before, mu), at)
            index = u[at]
            likelihood += y[at] * index
            extreme = larger(extreme, absolute(index) - EXTREME)
            u[at] = weights[at] * exp(index)
        for group in range(bounds[batch], bounds[batch + 1]):
            factor, in_group = 1.0, 0.0
            if len(totals):
                for at in range(starts[group], starts[group + 1]):
                    in_group += u[at]
                factor = effect[group] = totals[group] / total(in_group) if totals[group] > 0 else 0.0
            for at in range(starts[group], starts[group + 1]):
                fitted = mu[at] = u[at] * factor
                residual[at] = y[at] - fitted
                likelihood -= fitted
                overshoot = larger(overshoot, fitted - OVERSHOOT * (before[at] + y[at] + smallest))
        _add_moments(cells, batches, batch, residual, sums)
    of_effects = total(likelihood)
    for group in range(bounds[0], bounds[len(bounds) - 1] if len(totals) else 0):
        effect[group] = math.log(effect[group]) if effect[group] > 0 else 0.0
        of_effects += totals[group] * effect[group]
    sums[len(coef)], sums[len(coef) + 1], sums[len(coef) + 2] = of_effects, total(overshoot), total(extreme)


@kernel
def slope_curvature(
    cells: Cells, batches: Batches, weights: Floats, inverse: Floats, room: Floats, sums: Floats
) -> None:
    """With x̃ = x less its group means, row k of `sums` takes Ã′Wx̃ₖ. Two more rows take Σw|xₖ| and Σw xₖ², in the
    place of slope k. `room` has a row for each regressor, and one more.
    """
    starts, bounds, places, slopes = cells.starts, batches.bounds, batches.places, len(row(batches.places, 0))
    values, weights, room, by_level = as_strips(cells.wide, (batches.x, weights, room, sums))
    for batch in range(len(bounds) - 1):
        first, last = starts[bounds[batch]], starts[bounds[batch + 1]]
        centred = shifted(room, -first)
        weighted = row(centred, slopes)
        for k in range(slopes):
            if places[batch, k] < 0:
                continue
            x, sizes, squares, spread = shifted(values, places[batch, k] - first), 0.0, 0.0, 0.0
            for group in range(bounds[batch], bounds[batch + 1]):
                mean = dot(starts[group], starts[group + 1], weights, x) * inverse[group]
                for at in range(starts[group], starts[group + 1]):
                    weight, value = weights[at], x[at]
                    centred[k, at], weighted[at] = value - mean, weight * (value - mean)
                    sizes += weight * absolute(value)
                    squares += weight * value * value
                    spread += weight * (value - mean) * (value - mean)
            collect(cells, first, last, weighted, row(by_level, k))
            for other in range(k):
                if places[batch, other] >= 0:
                    both = sums[k, cells.size + other] + dot(first, last, weighted, row(centred, other))
                    sums[k, cells.size + other] = sums[other, cells.size + k] = both
            sums[k, cells.size + k] += total(spread)
            sums[slopes, cells.size + k] += total(sizes)
            sums[slopes + 1, cells.size + k] += total(squares)


@kernel
def cluster_sums(x: Floats, residuals: Floats, cell: Ints, cluster: Ints, sums: Floats) -> None:
    """Σ x·residual by cluster. `x` goes by cell, and the rest by row."""
    for at in range(len(cell)):
        sums[cluster[at]] += x[cell[at]] * residuals[at]
