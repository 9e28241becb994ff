"""The jackknife's own linear algebra, against numpy's."""

import numpy as np
import pytest

from estim.estimators.gravity.inversion import generalized_inverse
from estim.estimators.gravity.pair_grid import PairHessians
from estim.estimators.gravity.small_matrices import undo_leverage


def leverages(rng, count, size, largest):
    vectors = np.linalg.qr(rng.normal(size=(count, size, size)))[0]
    values = rng.uniform(0, 0.9, (count, size))
    values[:, 0] = largest
    return (vectors * values[:, None, :]) @ vectors.mT


@pytest.mark.parametrize("size", [1, 2, 7, 8, 9, 21])
@pytest.mark.parametrize("columns", [1, 3, 20])
@pytest.mark.parametrize("largest", [0.5, 0.999, 0.99999, [0.5, 1, 0.2, 1]])
def test_undoing_a_leverage_is_the_pseudoinverse(size, columns, largest):
    rng = np.random.default_rng(size)
    leverage, right = leverages(rng, 4, size, largest), rng.normal(size=(4, size, columns))
    values, vectors = np.linalg.eigh(np.eye(size) - leverage)
    inverse = (vectors / np.where(values > 1e-9, values, np.inf)[:, None, :]) @ vectors.mT
    solution, set_aside = undo_leverage(leverage, right)
    np.testing.assert_allclose(solution, inverse @ right, rtol=1e-8, atol=1e-10)
    assert len(set_aside) == np.count_nonzero(np.equal(largest, 1))


def flows(exporters, importers, years):
    """With pairs, years of a country and a whole country that are absent."""
    rng = np.random.default_rng(years)
    mu = rng.lognormal(size=(exporters, importers, years)) * (rng.random((exporters, importers, years)) < 0.8)
    mu[0, 1] = mu[1, :, 0] = mu[2] = 0
    return mu


def dense_hessians(mu):
    totals = np.maximum(mu.sum(axis=2), 1e-300)[:, :, None, None]
    return mu[:, :, :, None] * np.eye(mu.shape[2]) - mu[:, :, :, None] * mu[:, :, None, :] / totals


@pytest.mark.parametrize("shape", [(3, 5, 2), (9, 6, 11), (13, 13, 5)])
@pytest.mark.parametrize("columns", [0, 1, 32, 65])
def test_products_with_the_pairs_hessians_are_the_dense_ones(shape, columns):
    mu = flows(*shape)
    matrix = np.random.default_rng(0).normal(size=(*shape[1:], columns))
    expected = np.einsum("ijts,jsc->itc", dense_hessians(mu), matrix)
    np.testing.assert_allclose(PairHessians(mu).times(matrix), expected, atol=1e-12)


def test_the_upper_triangle_of_a_product_is_whole():
    hessians, matrix = PairHessians(flows(13, 13, 7)), np.random.default_rng(0).normal(size=(13, 7, 91))
    upper, whole = (hessians.times(matrix, upper=upper).reshape(91, 91) for upper in (True, False))
    np.testing.assert_array_equal(np.triu(upper), np.triu(whole))


def test_the_inverse_sums_are_generalised_inverses_also_where_years_are_not_linked():
    mu = flows(5, 6, 4)
    mu[3, :3, :2] = mu[3, 3:, 2:] = 0
    sums, inverses = dense_hessians(mu).sum(axis=1), PairHessians(mu).inverse_sums()
    np.testing.assert_allclose(sums @ inverses @ sums, sums, atol=1e-12)
    np.testing.assert_allclose(inverses @ sums @ inverses, inverses, atol=1e-12)


@pytest.mark.parametrize("known", [None, [0, 7, 150], [7], range(200)])
def test_a_generalised_inverse_whatever_is_known_of_the_redundancy(known):
    columns = np.random.default_rng(0).normal(size=(300, 200)) * np.logspace(-2, 2, 200)
    columns[:, 0], columns[:, 7], columns[:, 150] = 0, columns[:, 8] - columns[:, 9], columns[:, 149]
    matrix = columns.T @ columns
    redundant = None if known is None else np.isin(np.arange(200), known)
    inverse = generalized_inverse(np.asfortranarray(np.tril(matrix)), matrix.diagonal(), redundant)
    np.testing.assert_allclose(columns @ inverse @ matrix, columns, atol=1e-8)
