"""Fit once the rows of a large table that share their fixed effects and regressors, as products of one kind do.

Such rows have one fitted value, so the first-order conditions need only the sums of their outcomes and weights.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from estim.arrays import Floats, Ints, Mask
from estim.data.design import Term
from estim.data.expression import evaluate, evaluate_labels
from estim.data.labels import combine
from estim.estimators.gravity.variables import Rows, Variables
from estim.fixed_effects import threads
from estim.fixed_effects.partialling import NetRegressors
from estim.fixed_effects.preconditioner import CoupledLevels
from estim.fixed_effects.regression import LARGE, Estimate, Regression
from estim.fixed_effects.sparsity import Sparsity

MOST_LEFT = 0.6  # of the rows; merging fewer would not pay
ODD = np.uint64(0x9E3779B97F4A7C15)  # multiplying by it makes a hash depend on the order of the columns


class LikeRows(NamedTuple):
    """Sets of rows that differ in nothing that the model sees, other than their outcomes and weights."""

    of_row: Ints  # its set
    examples: Ints  # of each set, the position in the table of one row

    @classmethod
    def find(cls, variables: Variables, rows: Rows, terms: Sequence[Term], n_jobs: int) -> Self | None:
        """None unless the regressors would be large, and many of `rows` are alike."""
        size = len(variables.table) if isinstance(rows, slice) else len(rows)
        if 8 * size * len(terms) <= LARGE or any(map(variables.is_dummy, terms)):
            return None
        keys = dict.fromkeys(key for effect in variables.formula.effects for key in effect.keys)
        groups, count = combine(variables.keys[key].take(rows) for key in keys) if keys else (np.zeros(size, int), 1)
        if count > MOST_LEFT * size:
            return None
        hashes = np.zeros(size, dtype=np.uint64)
        for column in _columns(variables, rows, terms, groups):
            _add_to_hashes(hashes, column, n_jobs)
        of_row, distinct = pd.factorize(hashes)
        del hashes
        if len(distinct) > MOST_LEFT * size:
            return None
        examples = np.empty(len(distinct), dtype=np.intp)
        examples[of_row] = np.arange(size)
        for column in _columns(variables, rows, terms, groups):  # unequal rows can share a hash, however seldom
            if not _is_constant_within(column, of_row, examples, n_jobs):
                return None
        return cls(of_row, examples if isinstance(rows, slice) else rows[examples])

    def sums(self, by_row: Floats | None) -> Floats:
        """Of each set. None stands for ones."""
        return np.bincount(self.of_row, by_row).astype(float, copy=False)


def _columns(variables: Variables, rows: Rows, terms: Sequence[Term], groups: Ints) -> Iterator[np.ndarray]:
    """All that makes up a row's fitted value, one column at a time."""
    yield groups
    for text, is_number in dict.fromkeys((text, level is None) for term in terms for text, level in term.factors):
        yield (evaluate(text, variables.table) if is_number else evaluate_labels(text, variables.table).codes)[rows]
    for values in [*variables.slope_variables.values(), variables.offset]:
        if values is not None:
            yield values[rows]


def _add_to_hashes(hashes: np.ndarray, column: np.ndarray, n_jobs: int) -> None:
    def add(part: slice) -> None:
        hashes[part] = hashes[part] * ODD + pd.util.hash_array(column[part])

    threads.each_slice(add, len(column), n_jobs)


def _is_constant_within(column: np.ndarray, of_row: Ints, examples: Ints, n_jobs: int) -> bool:
    of_set = column[examples]
    return all(threads.each_slice(lambda part: (of_set[of_row[part]] == column[part]).all(), len(column), n_jobs))


class MergedRows(NamedTuple):
    """The outcome and the weight of each used row, of which several share a cell. Without weights, each is one."""

    y: Floats
    weights: Floats | None

    def take(self, rows: Mask) -> "MergedRows":
        """Some of the rows."""
        return MergedRows(self.y[rows], None if self.weights is None else self.weights[rows])

    def weighted(self, by_row: Floats) -> Floats:
        """Values times the rows' weights."""
        return by_row if self.weights is None else by_row * self.weights

    def residuals(self, regression: Regression, estimate: Estimate, cell: Ints) -> Floats:
        """The weighted residual of each row."""
        fitted = _per_weight(regression.y - estimate.residuals, regression).take(cell)
        return self.weighted(np.subtract(self.y, fitted, out=fitted))

    def apart(self, regression: Regression, estimate: Estimate, cell: Ints) -> tuple[Regression, Estimate, Ints]:
        """The same three with a cell for each row, as draws and the jackknife need them."""
        layout, source = regression.layout.with_own_cells(cell)
        x = regression.regressors.x.take(source, axis=1)
        y, weights = layout.place(self.weighted(self.y)), layout.place(self.weights)
        unmerged = replace(
            regression,
            layout=layout,
            regressors=replace(regression.regressors, layout=layout, x=x),
            y=y,
            weights=weights,
            offset=None if regression.offset is None else regression.offset[source],
            sparsity=Sparsity(CoupledLevels.find(layout, y)),
        )
        in_place = estimate.partialled is regression.regressors.x
        own = estimate._replace(
            mu=weights * _per_weight(estimate.mu, regression)[source],
            net=NetRegressors(layout, x if in_place else estimate.partialled.take(source, axis=1)),
            residuals=layout.place(self.residuals(regression, estimate, cell)),
        )
        return unmerged, own, layout.cell


def _per_weight(values: Floats, regression: Regression) -> Floats:
    return np.divide(values, regression.weights, out=np.zeros(len(values)), where=regression.weights > 0)
