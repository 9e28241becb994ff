"""The covariance of a gravity fit: V = q W⁻¹ Ω W⁻¹, with Ω from the scores x̃e and a small-sample factor q."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from estim.arrays import Floats, Ints
from estim.data.labels import Labels, combine, renumber
from estim.errors import InputError, listing
from estim.estimators.covariance import (
    cluster_codes,
    cluster_keys,
    country_codes,
    intersections,
    repair,
    unordered_pairs,
)
from estim.estimators.gravity import kernels
from estim.estimators.gravity.effects import present
from estim.estimators.gravity.hessian import gram
from estim.estimators.gravity.part import Part

CONVENTIONS = ("ppmlhdfe", "fixest", "none")
FEW_CLUSTERS = 30


class Sandwich(NamedTuple):
    covariance: Floats
    description: str
    clusters: dict[str, int]
    df: float | None
    notes: list[str]


class _Units:
    """Scores x̃e by row; or by group of the largest effect, where no cluster splits one and its cells lie together."""

    def __init__(
        self, parts: Sequence[Part], keys: Mapping[str, Labels], columns: set[str], residuals: Sequence[Floats]
    ) -> None:
        self.parts, self.residuals, self.keys = parts, residuals, keys
        largest = [next((each.keys for each in part.regression.layout.effects if not each.place), {}) for part in parts]
        self.groups = None
        if columns and all(columns <= set(own) for own in largest):
            self.groups = [part.regression.layout.group_sums(part.regression.weights) > 0 for part in parts]
            pieces = list(zip(largest, self.groups, strict=True))
            self.keys = {
                name: Labels(np.concatenate([own[name].codes[used] for own, used in pieces]), largest[0][name].levels)
                for name in columns
            }
        self.ends = np.cumsum(
            [used.sum() for used in self.groups] if self.groups else [len(part.cell) for part in parts]
        )

    def split(self, values: Any) -> list[Any]:
        return np.split(values, self.ends[:-1])

    def sums(self, codes: Ints, size: int = 0) -> Floats:
        """By cluster, with no matrix of scores, which would be as large as the regressors."""
        size, sums = size or int(codes.max()) + 1, list[Any]()
        for at, (part, own) in enumerate(zip(self.parts, self.split(codes), strict=True)):
            for row in part.estimate.partialled:
                if self.groups:
                    scores = part.regression.layout.group_sums(row, self.residuals[at])[self.groups[at]]
                    sums.append(np.bincount(own, scores, size))
                else:
                    sums.append(np.zeros(size))
                    kernels.cluster_sums(row, self.residuals[at], part.cell, own.astype(np.int32, copy=False), sums[-1])
        return np.reshape(sums, (len(sums), size))


def sandwich(
    parts: Sequence[Part],
    keys: Mapping[str, Labels],
    options: Mapping[str, Any],
    *,
    linear: bool = False,
    inflated: Sequence[Floats] | None = None,
) -> Sandwich:
    """`keys` go by the used rows of all parts in turn. `inflated` residuals stand in on one side of Ω, if given."""
    cluster, convention = options["cluster"], options["small_sample"]
    columns = {name for names in cluster_keys(cluster) for name in names}
    residuals = [part.estimate.residuals for part in parts]
    units = _Units(parts, keys, columns, residuals)
    clusters = cluster_codes(cluster, units.keys)
    sizes = {name: int(codes.max()) + 1 for name, codes in clusters.items()}
    counts: list[int | None] = [None] * len(parts)  # of each part's clusters, in the dimension with the fewest
    if options["dyadic"]:
        middle, countries = _dyadic(units)
        kind, counts, sizes = f"dyadic ({countries:,} countries)", [countries] * len(parts), {"country": countries}
    elif clusters:
        left = units if inflated is None else _Units(parts, keys, columns, inflated)
        groupings = intersections(list(clusters.values()))
        middle = np.sum([sign * _product(left, units, groups) for sign, groups in groupings], axis=0)
        kind = "clustered by " + " and ".join(f"{name} ({size:,})" for name, size in sizes.items())
        by_part = zip(*(units.split(codes) for codes in clusters.values()), strict=True)
        counts = [min(int(np.count_nonzero(np.bincount(codes))) for codes in each) for each in by_part]
    else:
        pieces = zip(parts, residuals, strict=True)
        middle = block_diag(*(gram(part.regression.layout, part.estimate.partialled, each**2) for part, each in pieces))
        kind = "robust"

    factors, freedom = _factors(parts, keys, options, counts)
    bread = block_diag(*(np.sqrt(factor) * part.bread for factor, part in zip(factors, parts, strict=True)))
    covariance = bread @ middle @ bread.T
    covariance, repaired, first = (covariance + covariance.T) / 2, False, 0
    for part in parts:  # each on its own, so that no part's errors depend on the others
        own = slice(first, first := first + len(part.names))
        information = 1 / np.diag(part.bread @ part.regression.regressors.basis.T)
        covariance[own, own], changed = repair(covariance[own, own], information)
        repaired |= changed
    notes = ["The covariance had negative eigenvalues, which were set to zero. Read its errors with care."] * repaired
    if few := [f"{name} ({size})" for name, size in sizes.items() if size < FEW_CLUSTERS]:
        notes.append(f"There are few clusters of {listing(few)}, so the errors are likely to be too small.")
    low, high = f"{min(factors):.6g}", f"{max(factors):.6g}"
    description = f"{kind}; small-sample factor {low if low == high else f'{low} to {high}'} ({convention})"
    uses_t = (linear or options["dyadic"]) and convention != "none"
    return Sandwich(covariance, description, sizes, float(freedom) if uses_t else None, notes)


def _product(left: _Units, right: _Units, groups: Ints) -> Floats:
    sums = right.sums(groups)
    return np.einsum("kg,lg->kl", sums if left is right else left.sums(groups), sums)


def _dyadic(units: _Units) -> tuple[Floats, int]:
    """Ω = Σ g_c g_c′ − Σ h_ij h_ij′, for the rows of each country c and of each pair (Fafchamps and Gubert 2007)."""
    exporter, importer, countries = country_codes(units.keys, "dyadic=True")
    # A domestic row counts once for its country and for no pair: its second share goes to a spare cluster.
    foreign = exporter != importer
    by_country = (
        units.sums(exporter, countries) + units.sums(np.where(foreign, importer, countries), countries + 1)[:, :-1]
    )
    codes, pairs = renumber(unordered_pairs(exporter, importer, countries), countries**2)
    by_pair = units.sums(np.where(foreign, codes, len(pairs)), len(pairs) + 1)[:, :-1]
    return by_country @ by_country.T - by_pair @ by_pair.T, countries


def _factors(
    parts: Sequence[Part], keys: Mapping[str, Labels], options: Mapping[str, Any], counts: Sequence[int | None]
) -> tuple[list[float], int]:
    """Each part's q, and the fewest degrees of freedom.

    ppmlhdfe: n/(n−1) if robust, G/(G−1) if clustered. fixest: n/(n−K), and G/(G−1)·(n−1)/(n−K).
    """
    factors, freedom, first = [], [], 0
    for part, clusters in zip(parts, counts, strict=True):
        rows, parameters = len(part.cell), 1
        if options["small_sample"] == "fixest" and not options["dyadic"]:
            own = {name: column.take(slice(first, first + rows)) for name, column in keys.items()}
            dimensions = [combine(own[name] for name in names)[0] for names in cluster_keys(options["cluster"])]
            parameters = len(part.names) + sum(_absorbed(part, dimensions))
        first += rows
        if clusters == 1 or (rows <= parameters and options["small_sample"] != "none"):
            raise InputError(
                f"Too little is left for the errors of {listing(part.names, 3) or 'the fit'}: {rows:,} rows in "
                f"{'one cluster' if clusters == 1 else f'a model of {parameters:,} parameters'}."
            )
        if options["small_sample"] == "none":
            factors.append(1.0)
        else:
            factors.append((rows if clusters is None else clusters / (clusters - 1) * (rows - 1)) / (rows - parameters))
        freedom.append(rows - parameters if clusters is None else clusters - 1)
    return factors, min(freedom)


def _absorbed(part: Part, clusters: Sequence[Ints]) -> Iterator[int]:
    """What fixest counts: a constant, and the other levels and all slopes of each effect that no cluster nests."""
    layout = part.regression.layout
    yield int(layout.absorbed)
    for placed, levels in zip(layout.effects, present(part.regression), strict=True):
        codes, count = layout.codes(placed, part.cell), int(levels.sum())
        yield count * len(placed.slopes)
        yield 0 if any(nested(codes, cluster) for cluster in clusters) else count - 1


def nested(inner: Ints, outer: Ints) -> bool:
    """Whether each group of `inner` lies within one group of `outer`."""
    of_group = np.zeros(int(inner.max()) + 1, dtype=outer.dtype)
    of_group[inner] = outer
    return bool((of_group[inner] == outer).all())
