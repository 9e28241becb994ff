"""Conjugate gradients on a large layout, with several threads at work on each product.

A product takes less time than it takes to wake a thread, so the helpers stay awake between products and watch a
counter. Each chunk has its own image, and the leader adds those up in order, so no result depends on the threads.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import intrinsic

from estim.arrays import Floats, Ints
from estim.fixed_effects import conjugate_gradients as cg
from estim.fixed_effects import threads
from estim.fixed_effects.kernels import Batches, Cells
from estim.fixed_effects.layout import Layout
from estim.fixed_effects.products import Shape, add_at_once, add_in_turn
from estim.fixed_effects.strips import WIDE, WIDTH, aligned
from estim.fixed_effects.views import View, as_strips, either, kernel, part, row

UNTAKEN, UNFINISHED, PAUSED, PRODUCTS = COUNTERS = range(4)  # the first two count the chunks of the present product
PATIENCE = 1_000_000  # looks at a counter, about half a millisecond; a thread that must wait longer had better sleep
BETWEEN_PAUSES = 20  # products, after which Python can see a Ctrl-C


class _Team(NamedTuple):
    """What the threads share."""

    counters: Ints
    firsts: Ints  # the first batch of each chunk, and the end
    images: Floats  # of each chunk


def solve(layout: Layout, system: cg.System, state: Floats, tolerance: float) -> float:
    """What `cg.iterate` does on one thread."""
    chunks = layout.chunks
    batches = chunks[0]._replace(bounds=np.concatenate([[0], *(chunk.bounds[1:] for chunk in chunks)]))
    firsts = np.cumsum([0, *(len(chunk.bounds) - 1 for chunk in chunks)])
    team = _Team(np.zeros(len(COUNTERS), dtype=np.int64), firsts, aligned(len(chunks), state.shape[1]))
    remaining = cg.START

    def work(leads: bool) -> float:
        problem = layout.cells, batches, layout.shape, system, state, tolerance
        return iterate_together(*problem, remaining, team, leads, layout.room())

    while remaining not in (cg.SOLVED, cg.STUCK) and team.counters[PRODUCTS] < cg.MOST_PRODUCTS:
        team.counters[PAUSED] = 0
        remaining = threads.with_helpers(work, len(chunks), layout.n_jobs)
    return remaining


@kernel
def iterate_together(
    cells: Cells,
    batches: Batches,
    shape: Shape,
    system: cg.System,
    state: Floats,
    tolerance: float,
    remaining: float,
    team: _Team,
    leads: bool,
    room: Floats,
) -> float:
    """Take chunks of each product until any thread calls a pause. The one that `leads` takes the steps in between."""
    counters, chunks, waited = team.counters, len(team.images), 0
    add_product = either(shape.at_once, add_at_once, add_in_turn)
    vectors, images = as_strips(WIDE, (state, team.images))
    while waited < PATIENCE:
        if _read(counters, UNTAKEN) > 0:
            chunk = _add(counters, UNTAKEN, -1) - 1
            if chunk >= 0:  # or else another thread was quicker
                bounds = part(batches.bounds, team.firsts[chunk], team.firsts[chunk + 1] + 1)
                own, image = Batches(bounds, batches.places, batches.x), row(team.images, chunk)
                add_product(cells, own, shape, system.weights, system.inverse, row(state, cg.DIRECTION), room, image)
                _add(counters, UNFINISHED, -1)
                waited = 0
        elif leads and _read(counters, UNFINISHED) == 0:
            for chunk in range(chunks):
                for at in range(len(row(state, 0)) // WIDTH):
                    vectors[cg.IMAGE, at] += images[chunk, at]
                    images[chunk, at] = 0.0
            remaining = cg.step(system, state, tolerance, remaining)
            counters[PRODUCTS] += 1
            if remaining <= 0:
                break
            _write(counters, UNFINISHED, chunks)
            _write(counters, UNTAKEN, chunks)
            if counters[PRODUCTS] % BETWEEN_PAUSES == 0 or _read(counters, PAUSED):
                break
        elif _read(counters, PAUSED):
            break
        else:
            waited += 1
    _write(counters, PAUSED, 1)
    return remaining


def _counter(builder: Any, arguments: Any) -> Any:
    return builder.gep(builder.extract_value(arguments[0], 0), [arguments[1]])


@intrinsic
def _read(typing: Any, counters: View, index: Any) -> Any:
    """A counter, after which this thread sees all that its last writer had written before it."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_counter(builder, arguments), "seq_cst", align=8)

    return types.int64(counters, types.int64), write


def _atomic(operation: str) -> Any:
    """A change to a counter that no other thread can interrupt. It returns the value before."""

    def typer(typing: Any, counters: View, index: Any, value: Any) -> Any:
        def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.atomic_rmw(operation, _counter(builder, arguments), arguments[2], "seq_cst")

        return types.int64(counters, types.int64, types.int64), write

    return intrinsic(typer)


_add, _write = _atomic("add"), _atomic("xchg")
