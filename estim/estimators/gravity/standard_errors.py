"""The covariance of a gravity fit: V = q W⁻¹ Ω W⁻¹, with Ω from the scores x̃e and a small-sample factor q."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from estim.arrays import Floats, Ints
from estim.data.labels import Labels, combine, renumber
from estim.errors import InputError, listing
from estim.estimators.adjustment import Adjustment
from estim.estimators.covariance import (
    Cluster,
    cluster_codes,
    cluster_keys,
    country_codes,
    intersections,
    repair,
    unordered_pairs,
)
from estim.estimators.gravity.equation import Equation
from estim.estimators.gravity.options import GravityOptions
from estim.fixed_effects import kernels, threads
from estim.fixed_effects.effect_values import used_levels
from estim.fixed_effects.hessian import cross_products

FEW_CLUSTERS = 30


class Covariance(NamedTuple):
    """The covariance of the slopes, with what a fit says about it."""

    matrix: Floats
    description: str
    clusters: dict[str, int]
    df: float | None
    notes: list[str]
    adjustment: Adjustment | None = None


class _ScoreVariance(NamedTuple):
    variance: Floats  # Ω
    description: str
    clusters: dict[str, int]  # in each dimension
    counts: Sequence[int | None]  # of each equation's clusters, in the dimension with the fewest


class _Scores:
    """Scores x̃e by row; or by group of the largest effect, where no cluster splits one and its cells lie together."""

    def __init__(
        self,
        equations: Sequence[Equation],
        keys: Mapping[str, Labels],
        columns: set[str],
        inflated: Sequence[Floats] | None = None,
    ) -> None:
        self.equations, self.keys, self.inflated = equations, keys, inflated
        largest = [
            next((each.keys for each in equation.regression.layout.effects if not each.place), {})
            for equation in equations
        ]
        self.groups = None
        if columns and all(columns <= set(own) for own in largest):
            self.groups = [
                equation.regression.layout.group_sums(equation.regression.weights) > 0 for equation in equations
            ]
            pieces = list(zip(largest, self.groups, strict=True))
            self.keys = {
                name: Labels(np.concatenate([own[name].codes[used] for own, used in pieces]), largest[0][name].levels)
                for name in columns
            }
        self.ends = np.cumsum(
            [used.sum() for used in self.groups] if self.groups else [len(equation.cell) for equation in equations]
        )

    def split(self, values: Any) -> list[Any]:
        return np.split(values, self.ends[:-1])

    def sums(self, codes: Ints, size: int = 0) -> Floats:
        """By cluster, with no matrix of scores, which would be as large as the regressors."""
        size = size or int(codes.max()) + 1
        pieces = [self._sums_of(at, own.astype(np.int32, copy=False), size) for at, own in enumerate(self.split(codes))]
        return np.concatenate(pieces)

    @cached_property
    def _row_residuals(self) -> list[Floats]:
        if self.inflated is None:
            return [equation.row_residuals() for equation in self.equations]
        return [own.take(equation.cell) for equation, own in zip(self.equations, self.inflated, strict=True)]

    def _group_scores(self, at: int) -> Floats:
        estimate = self.equations[at].estimate
        if self.inflated is None:
            return estimate.net.fitted_scores(estimate.residuals)
        return estimate.net.group_scores(self.inflated[at])

    def _sums_of(self, at: int, clusters: Ints, size: int) -> Floats:
        equation = self.equations[at]
        sums = np.zeros((len(equation.names), size))
        if self.groups:
            for k, scores in enumerate(self._group_scores(at)):
                sums[k] = np.bincount(clusters, scores[self.groups[at]], size)
            return sums
        residuals, partialled = self._row_residuals[at], equation.estimate.partialled

        def add_up(k: int) -> None:
            kernels.cluster_sums(partialled[k], residuals, equation.cell, clusters, sums[k])

        threads.each_regressor(add_up, partialled, equation.regression.layout.n_jobs)
        return sums


def sandwich(
    equations: Sequence[Equation],
    keys: Mapping[str, Labels],
    options: GravityOptions,
    *,
    inflated: Sequence[Floats] | None = None,
) -> Covariance:
    """V = q W⁻¹ Ω W⁻¹, for the slopes of all equations together.

    Parameters
    ----------
    equations : sequence of Equation
        One, or one for each group of `by`.
    keys : mapping
        The identifiers on the used rows of all equations in turn.
    options : GravityOptions
        Its `cluster`, `dyadic` and `small_sample` choose Ω and q.
    inflated : sequence of arrays, optional
        Residuals corrected for leverage, which stand in on one side of a clustered Ω.

    Returns
    -------
    Covariance
    """
    if options.dyadic:
        scores = _dyadic(equations, keys)
    elif cluster_keys(options.cluster):
        scores = _clustered(equations, keys, options.cluster, inflated)
    else:
        scores = _robust(equations)

    factors, freedom = _factors(equations, keys, options, scores.counts)
    bread = block_diagonal([np.sqrt(factor) * each.bread for factor, each in zip(factors, equations, strict=True)])
    matrix = bread @ scores.variance @ bread.T
    matrix = (matrix + matrix.T) / 2

    notes = []
    if _repair_in_place(matrix, equations):
        notes.append("The covariance had negative eigenvalues, which were set to zero. Read its errors with care.")
    if few := [f"{name} ({size})" for name, size in scores.clusters.items() if size < FEW_CLUSTERS]:
        notes.append(f"There are few clusters of {listing(few)}, so the errors are likely to be too small.")
    low, high = f"{min(factors):.6g}", f"{max(factors):.6g}"
    factor = low if low == high else f"{low} to {high}"
    description = f"{scores.description}; small-sample factor {factor} ({options.small_sample})"
    uses_t = (options.estimator == "log_ols" or options.dyadic) and options.small_sample != "none"
    return Covariance(matrix, description, scores.clusters, float(freedom) if uses_t else None, notes)


def _robust(equations: Sequence[Equation]) -> _ScoreVariance:
    """Ω = Σ e² x̃x̃′ over the rows."""
    blocks = [
        cross_products(each.regression.layout, each.estimate.partialled, each.squared_residuals()) for each in equations
    ]
    return _ScoreVariance(block_diagonal(blocks), "robust", {}, [None] * len(equations))


def _clustered(
    equations: Sequence[Equation], keys: Mapping[str, Labels], cluster: Cluster, inflated: Sequence[Floats] | None
) -> _ScoreVariance:
    """Ω = Σ s_g s_g′ over the clusters; with several dimensions, less their overlaps (Cameron et al. 2011)."""
    columns = {name for names in cluster_keys(cluster) for name in names}
    scores = _Scores(equations, keys, columns)
    left = scores if inflated is None else _Scores(equations, keys, columns, inflated)
    clusters = cluster_codes(cluster, scores.keys)
    groupings = intersections(list(clusters.values()))
    variance = np.sum([sign * _product(left, scores, groups) for sign, groups in groupings], axis=0)

    sizes = {name: int(codes.max()) + 1 for name, codes in clusters.items()}
    description = "clustered by " + " and ".join(f"{name} ({size:,})" for name, size in sizes.items())
    counts = [min(sizes.values())]
    if len(equations) > 1:
        by_equation = zip(*(scores.split(codes) for codes in clusters.values()), strict=True)
        counts = [min(int(np.count_nonzero(np.bincount(codes))) for codes in each) for each in by_equation]
    return _ScoreVariance(variance, description, sizes, counts)


def _product(left: _Scores, right: _Scores, groups: Ints) -> Floats:
    sums = right.sums(groups)
    return (sums if left is right else left.sums(groups)) @ sums.T


def _dyadic(equations: Sequence[Equation], keys: Mapping[str, Labels]) -> _ScoreVariance:
    """Ω = Σ g_c g_c′ − Σ h_ij h_ij′, for the rows of each country c and of each pair (Fafchamps and Gubert 2007)."""
    scores = _Scores(equations, keys, set())
    exporter, importer, countries = country_codes(keys, "dyadic=True")
    # A domestic row counts once for its country and for no pair: its second share goes to a spare cluster.
    foreign = exporter != importer
    as_exporter = scores.sums(exporter, countries)
    as_importer = scores.sums(np.where(foreign, importer, countries), countries + 1)[:, :-1]
    by_country = as_exporter + as_importer
    codes, pairs = renumber(unordered_pairs(exporter, importer, countries), countries**2)
    by_pair = scores.sums(np.where(foreign, codes, len(pairs)), len(pairs) + 1)[:, :-1]
    variance = by_country @ by_country.T - by_pair @ by_pair.T
    description = f"dyadic ({countries:,} countries)"
    return _ScoreVariance(variance, description, {"country": countries}, [countries] * len(equations))


def _repair_in_place(matrix: Floats, equations: Sequence[Equation]) -> bool:
    """Each equation's block on its own, so that no group's errors depend on the others. Says if any changed."""
    repaired, first = False, 0
    for equation in equations:
        own = slice(first, first + len(equation.names))
        information = 1 / np.diag(equation.bread @ equation.regression.regressors.basis.T)
        matrix[own, own], changed = repair(matrix[own, own], information)
        repaired |= changed
        first = own.stop
    return repaired


def small_sample_factor(convention: str, rows: int, parameters: int, clusters: int | None) -> float:
    """q = n/(n−K) if robust, and G/(G−1)·(n−1)/(n−K) if clustered.

    Parameters
    ----------
    convention : {"ppmlhdfe", "fixest", "none"}
        Under "none", q = 1.
    rows, parameters : int
        n and K. ppmlhdfe takes K = 1, which leaves n/(n−1) and G/(G−1).
    clusters : int or None
        G, in the dimension with the fewest.

    Returns
    -------
    float
    """
    if convention == "none":
        return 1.0
    if clusters is None:
        return rows / (rows - parameters)
    return clusters / (clusters - 1) * (rows - 1) / (rows - parameters)


def _factors(
    equations: Sequence[Equation], keys: Mapping[str, Labels], options: GravityOptions, counts: Sequence[int | None]
) -> tuple[list[float], int]:
    """Each equation's q, and the fewest degrees of freedom."""
    factors, freedom, first = [], [], 0
    for equation, clusters in zip(equations, counts, strict=True):
        rows, parameters = len(equation.cell), 1
        if options.small_sample == "fixest" and not options.dyadic:
            own = {name: column.take(slice(first, first + rows)) for name, column in keys.items()}
            dimensions = [combine(own[name] for name in names)[0] for names in cluster_keys(options.cluster)]
            parameters = len(equation.names) + sum(_absorbed(equation, dimensions))
        first += rows
        if clusters == 1 or (rows <= parameters and options.small_sample != "none"):
            raise InputError(
                f"Too little is left for the errors of {listing(equation.names, 3) or 'the fit'}: {rows:,} rows in "
                f"{'one cluster' if clusters == 1 else f'a model of {parameters:,} parameters'}."
            )
        factors.append(small_sample_factor(options.small_sample, rows, parameters, clusters))
        freedom.append(rows - parameters if clusters is None else clusters - 1)
    return factors, min(freedom)


def _absorbed(equation: Equation, clusters: Sequence[Ints]) -> Iterator[int]:
    """What fixest counts: a constant, and the other levels and all slopes of each effect that no cluster nests."""
    layout = equation.regression.layout
    yield int(layout.absorbed)
    for placed, levels in zip(layout.effects, used_levels(equation.regression), strict=True):
        codes, count = layout.codes(placed, equation.cell), int(levels.sum())
        yield count * len(placed.slopes)
        yield 0 if any(nested(codes, cluster) for cluster in clusters) else count - 1


def nested(inner: Ints, outer: Ints) -> bool:
    """Whether each group of `inner` lies within one group of `outer`."""
    of_group = np.zeros(int(inner.max()) + 1, dtype=outer.dtype)
    of_group[inner] = outer
    return bool((of_group[inner] == outer).all())


def block_diagonal(blocks: Sequence[Floats]) -> Floats:
    """Square matrices along a diagonal. scipy.linalg has this, but takes longer to import than a fit takes."""
    ends = np.cumsum([len(block) for block in blocks])
    matrix = np.zeros((ends[-1], ends[-1]))
    for block, end in zip(blocks, ends, strict=True):
        matrix[end - len(block) : end, end - len(block) : end] = block
    return matrix
