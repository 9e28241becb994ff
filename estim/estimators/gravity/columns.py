"""Move the columns of a gravity equation from the rows of its table to the cells of the engine."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from estim.arrays import Floats, Ints
from estim.data.design import Term
from estim.errors import InputError
from estim.estimators.gravity.merged_rows import LikeRows, MergedRows
from estim.estimators.gravity.options import GravityOptions
from estim.estimators.gravity.variables import Rows, Variables, require_room
from estim.fixed_effects import threads
from estim.fixed_effects.arrangement import lay_out
from estim.fixed_effects.layout import Layout
from estim.fixed_effects.regression import LARGE, Columns
from estim.fixed_effects.strips import aligned

LARGEST = 1e150  # value of a regressor


class Placed(NamedTuple):
    """The `columns` of a regression on its `layout`, and the `cell` of each row."""

    layout: Layout
    columns: Columns
    cell: Ints
    merged: MergedRows | None

    @classmethod
    def of(cls, variables: Variables, rows: Rows, terms: Sequence[Term], options: GravityOptions) -> Self:
        """From some `rows` of the table. Rows that are alike share a cell, if that saves much memory."""
        y, weights = variables.y[rows], None if variables.weights is None else variables.weights[rows]
        needs_each_row = options.uses_jackknife or options.bias_correction or options.engine == "pyfixest"
        alike = None if needs_each_row else LikeRows.find(variables, rows, terms, options.n_jobs)
        if alike is None:
            layout = _layout(variables, rows, len(y), len(terms), options.n_jobs)
            outcome = y if weights is None else y * weights
            return cls(layout, _columns(variables, rows, terms, layout, [outcome, weights, None]), layout.cell, None)
        merged = MergedRows(np.array(y), None if weights is None else np.array(weights))  # the user's may change
        layout = _layout(variables, alike.examples, len(y), len(terms), options.n_jobs)
        sums = [alike.sums(merged.weighted(y)), alike.sums(weights), None if weights is None else alike.sums(None)]
        examples, cell = alike.examples, layout.cell[alike.of_row]
        del alike
        return cls(layout, _columns(variables, examples, terms, layout, sums), cell, merged)


def _layout(variables: Variables, rows: Rows, all_rows: int, regressors: int, n_jobs: int) -> Layout:
    size = all_rows if isinstance(rows, slice) else len(rows)
    effects = variables.formula.effects
    keys = {key: variables.keys[key].take(rows) for effect in effects for key in effect.keys}
    slopes = {name: values[rows] for name, values in variables.slope_variables.items()}
    layout = lay_out(effects, keys, slopes, size, time="year", n_jobs=n_jobs)
    require_room(all_rows, regressors, layout.size)
    return layout


def _columns(
    variables: Variables, rows: Rows, terms: Sequence[Term], layout: Layout, sums: Sequence[Floats | None]
) -> Columns:
    """`sums` are the weighted outcome, the weight and the count of each of `rows`. None stands for ones."""
    dummy = variables.dummies(terms, rows)
    x = aligned(len(terms), layout.size, zeros=dummy is not None)
    if dummy is not None:
        x[dummy[dummy >= 0], layout.cell[dummy >= 0]] = 1

    def place_regressor(k: int) -> Floats:
        values = variables.regressor(terms[k], rows)
        # The sum of squares is the quicker test, and nearly always settles it.
        if not (np.einsum("i,i", values, values) < LARGEST**2 or np.abs(values).max() < LARGEST):
            raise InputError(f"The regressor {terms[k].name} is too large to compute with. Rescale it.")
        return layout.place(values, x[k])

    given = sums[:2] if variables.weights is None else sums  # without the user's weights, a cell's weight is its count
    tasks = [partial(place_regressor, k) for k, term in enumerate(terms) if not variables.is_dummy(term)]
    tasks += [partial(layout.place, each, layout.empty()) for each in given]  # the quickest last, to even out the end
    n_jobs = 1 if x.nbytes > LARGE else layout.n_jobs  # each thread holds a few columns of the table's length
    placed = threads.run_all(tasks, layout.size, n_jobs)[-len(given) :]
    offset = None if variables.offset is None else layout.place(variables.offset[rows])
    return Columns(x, placed[0], placed[1], offset, counts=placed[-1])
