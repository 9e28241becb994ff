"""Jackknife errors for gravity, without refitting.

With Z = √μ x̃, r = e/√μ, the hat matrix P = F + Z W⁻¹ Z′ of the effects and the slopes, and M_g = (I − P_gg)⁺:

    B_g = M_g Z_g W⁻¹      s_g = B_g′ r_g      V = Σ s_g s_g′      Γ = Σ B_g′ Z_g W⁻¹

s_g is one Newton step of β̂ − β̂ without cluster g. `Adjustment` turns V and Γ into errors.
"""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from estim.arrays import Floats, Ints
from estim.data.labels import Labels
from estim.errors import InputError, listing
from estim.estimators.adjustment import FEW_DEGREES, Adjustment
from estim.estimators.covariance import cluster_codes, cluster_keys, country_codes, unordered_pairs
from estim.estimators.gravity import domestic
from estim.estimators.gravity.equation import Equation
from estim.estimators.gravity.leverage import InvertedEffects, ProjectedEffects, batches
from estim.estimators.gravity.options import GravityOptions
from estim.estimators.gravity.pair_grid import PairGrid, same_groups
from estim.estimators.gravity.small_matrices import undo_leverage
from estim.estimators.gravity.standard_errors import Covariance, block_diagonal, nested, sandwich
from estim.estimators.gravity.three_way import ThreeWayEffects
from estim.memory import require_memory
from estim.progress import track
from estim.results.deferred import Deferred

MOST_OPERATIONS = 4e12  # a few minutes
SECONDS_OF_OPERATIONS = 2e11
MOST_BYTES = 4e9
QUICK = 2e10  # operations; below this it is not worth choosing a method
PROJECTION_OPERATIONS = 4_000  # what a projection costs for each row, in the time of dense operations
SHORTCUT_CLUSTERS = 300
LISTED_CLUSTERS = 100
FEW_SLOPES = 8  # ν is then right to five digits and saved for all combinations; with more slopes, to three digits
FIRST_LINKS = 32  # clusters; the double sum in ν takes this many, and then twice as many until it settles
MOST_LINKS = 4_000_000  # terms of that sum that are held at once

Effects = InvertedEffects | ThreeWayEffects | ProjectedEffects


class _Solved(NamedTuple):
    """One equation's part of the formulas. Z is whitened, so that W = I; `units` leads back to the user's slopes."""

    effects: Effects
    z: Floats  # row × slope
    b: Floats  # M_g Z_g
    units: Floats
    shifts: Floats  # cluster × slope, in the user's units
    unmeasured: Floats  # a row for each direction that one cluster alone identifies


def jackknife(
    equations: Sequence[Equation],
    keys: Mapping[str, Labels],
    options: GravityOptions,
    *,
    most_operations: float = MOST_OPERATIONS,
    combinations: pd.DataFrame | None = None,
    cautioned: Sequence[str] | None = None,
) -> Covariance:
    """The adjusted leave-one-cluster-out covariance of the slopes of all equations together.

    Parameters
    ----------
    equations : sequence of Equation
        One, or one for each group of `by`.
    keys : mapping
        The identifiers on the used rows of all equations in turn.
    options : GravityOptions
        Its `cluster` is left out in turn; without one, each row is.
    most_operations : float, optional
        The work beyond which an equation takes the shortcut, or is refused.
    combinations : DataFrame, optional
        Named rows of weights on the slopes. The covariance is then that of these combinations.
    cautioned : list of str, optional
        The estimates whose degrees of freedom may earn a warning; by default all.

    Returns
    -------
    Covariance
    """
    usual = sandwich(equations, keys, options)
    names = [name for equation in equations for name in equation.names]
    if not names:
        return usual
    ends = np.cumsum([len(equation.cell) for equation in equations])
    clusters = next(iter(cluster_codes(options.cluster, keys).values()), np.arange(ends[-1])).astype(np.intp)
    count, parts = int(clusters.max()) + 1, []
    with track("Jackknife errors", len(equations), show=len(equations) > 1) as advance:
        for equation, end in zip(equations, ends, strict=True):
            if equation.names:
                rows = slice(end - len(equation.cell), end)
                grid = PairGrid.of(equation, {name: column.take(rows) for name, column in keys.items()})
                parts.append(_solve(equation, grid, clusters[rows], count, most_operations))
            advance()

    if combinations is not None:
        names, weights = list(combinations.index), combinations.to_numpy()

    def combined(blocks: Sequence[Floats]) -> Floats:
        return block_diagonal(blocks) if combinations is None else weights @ block_diagonal(blocks) @ weights.T

    shifts = np.hstack([part.shifts for part in parts])
    shifts = shifts if combinations is None else shifts @ weights.T
    summed = _both_directions(shifts, clusters, keys) if options.errors == "jackknife_both_directions" else shifts
    of_slopes = _Denominator(parts, count)
    denominator = of_slopes if combinations is None else partial(_of_combination, of_slopes, weights)
    is_small = combinations is None and 1 < len(names) <= FEW_SLOPES and of_slopes.is_quick()
    adjustment = Adjustment(
        variance=summed.T @ summed,
        expected=combined([part.units @ _symmetric(part.b.T @ part.z) @ part.units.T for part in parts]),
        nominal=combined([part.units @ part.units.T for part in parts]),
        unmeasured=combined([part.units @ part.unmeasured.T @ part.unmeasured @ part.units.T for part in parts]),
        degrees=np.full(len(names), np.nan),
        shifts=_largest_shifts(shifts, names, clusters, keys, options),
        conventional=np.sqrt(np.maximum(np.diag(combined([usual.matrix])), 0)),
        quartic=Deferred(["form"], lambda: {"form": of_slopes.quartic()}) if is_small else {},
        denominator=denominator if len(names) > 1 else None,
    )
    each = np.eye(len(names))
    for k in np.flatnonzero(adjustment.measured(each)):
        adjustment.degrees[k] = adjustment.expected[k, k] ** 2 / denominator(each[k])
    degrees = pd.Series(adjustment.degrees, names)
    cautions = _cautions(degrees if cautioned is None else degrees[cautioned]) + domestic.cautions(equations, keys)
    fewest = float(np.fmin.reduce(adjustment.degrees))
    return Covariance(
        adjustment.covariance(each),
        _description(usual.clusters, options),
        usual.clusters,
        None if np.isnan(fewest) else fewest,
        [*cautions, *_notes(parts, options)],
        dataclasses.replace(adjustment, cautions=tuple(cautions)),
    )


def _of_combination(denominator: "_Denominator", weights: Floats, c: Floats) -> float:
    return denominator(c @ weights)


def inflated_residuals(equation: Equation, grid: PairGrid) -> Floats:
    """√μ M_g r_g by cell, for the pairs g: the residuals in the corrected errors of Weidner and Zylkin (2021)."""
    by_cell = np.zeros(equation.regression.layout.size)
    if not equation.names:
        return by_cell
    pairs, (root, z, residuals) = grid.pairs, _in_units_of_root_mu(equation)
    effects = _effects(equation, grid, z, pairs, int(pairs.max()) + 1, np.inf)
    z = z @ _whitening(z)
    inflated = effects.inflate(np.column_stack([residuals, z]))
    b, _ = _with_slopes(inflated[:, 1:], z, pairs)
    moved = _by_cluster(inflated[:, 0], pairs, effects.count) @ z
    by_cell[equation.cell] = root * (inflated[:, 0] + (b * moved[pairs]).sum(axis=1))
    return by_cell


def _in_units_of_root_mu(equation: Equation) -> tuple[Floats, Floats, Floats]:
    """√μ, Z and r, by row."""
    estimate, root = equation.estimate, np.sqrt(equation.estimate.mu[equation.cell])
    require_memory(8.0 * 5 * estimate.partialled.size, "The jackknife", "Use conventional errors, or fewer regressors.")
    z = np.ascontiguousarray(estimate.partialled.take(equation.cell, axis=1).T) * root[:, None]
    return root, z, np.divide(estimate.residuals[equation.cell], root, out=np.zeros(len(root)), where=root > 0)


def _whitening(z: Floats) -> Floats:
    return np.linalg.inv(np.linalg.cholesky(z.T @ z)).T


def _solve(equation: Equation, grid: PairGrid | None, clusters: Ints, count: int, most_operations: float) -> _Solved:
    _, z, residuals = _in_units_of_root_mu(equation)
    effects = _effects(equation, grid, z, clusters, count, most_operations)
    z = effects.residualize(z)
    whitening = _whitening(z)
    z = z @ whitening
    b, unmeasured = _with_slopes(effects.inflate(z), z, clusters)
    units = equation.regression.regressors.basis @ whitening
    shifts = _by_cluster(residuals, clusters, count) @ b @ units.T
    return _Solved(effects, z, b, units, shifts, unmeasured)


def _effects(
    equation: Equation, grid: PairGrid | None, z: Floats, clusters: Ints, count: int, most_operations: float
) -> Effects:
    """The cheaper exact method; failing both, the shortcut of adjusting only the clusters that matter most."""
    inverted: InvertedEffects | ThreeWayEffects
    if grid is not None and grid.has_pair_effects and same_groups(grid.pairs, clusters):
        inverted = ThreeWayEffects(equation, grid, clusters, count)
    else:
        inverted = InvertedEffects(equation, clusters, count)
    present = np.flatnonzero(np.bincount(clusters))
    to_invert = inverted.operations() if inverted.memory() <= MOST_BYTES or most_operations == np.inf else np.inf
    for_each_cluster = PROJECTION_OPERATIONS * float(len(z)) * 2 * z.shape[1]
    to_project = len(present) * for_each_cluster
    if to_invert <= min(max(to_project, QUICK), most_operations):
        require_memory(inverted.memory(), "The jackknife", "Use conventional errors, or the pair bootstrap.")
        inverted.invert()
        return inverted
    if to_project <= most_operations:
        return ProjectedEffects(equation, clusters, count, present)
    if SHORTCUT_CLUSTERS * for_each_cluster > most_operations:
        raise InputError(
            "This model is too large for jackknife errors: its effects link too many levels to invert, "
            f"and leaving clusters out one by one would take too long with {len(z):,} rows and {z.shape[1]:,} "
            "regressors. Use every few years, fit each sector with by=, or take estim.bootstrap's default scheme."
        )
    shares = _by_cluster(np.ones(len(z)), clusters, count) @ (z @ equation.bread.T) ** 2
    weight = (shares / shares.sum(axis=0)).max(axis=1)
    return ProjectedEffects(equation, clusters, count, np.argsort(-weight)[:SHORTCUT_CLUSTERS])


def _with_slopes(inflated: Floats, z: Floats, clusters: Ints) -> tuple[Floats, Floats]:
    """M_g Z_g = N_g (I − Z_g′N_g)⁺ from N_g = (I − F_gg)⁺Z_g, by Woodbury's identity; and what is set aside."""
    b, slopes, unmeasured = np.empty_like(z), z.shape[1], []
    for rows in batches(clusters, slopes**2):
        if rows.shape[1] < slopes:  # the same product, by a smaller system
            small = np.einsum("gik,gik->g", inflated[rows], z[rows]) < 0.999
            easy, rows = rows[small], rows[~small]
            b[easy] = np.linalg.solve(np.eye(rows.shape[1]) - inflated[easy] @ z[easy].mT, inflated[easy])
        transposed, set_aside = undo_leverage(_symmetric(z[rows].mT @ inflated[rows]), inflated[rows].mT)
        b[rows] = transposed.mT
        unmeasured.append(set_aside)
    return b, np.vstack(unmeasured)


class _Denominator:
    """Σ_g γ_g² + Σ_{g≠h} (b_g′ P_gh b_h)², where b_g = B_g c and γ_g = b_g′ Z_g W⁻¹ c.

    The double sum takes the clusters in the order of γ, and stops when further ones add next to nothing.
    """

    def __init__(self, parts: Sequence[_Solved], count: int) -> None:
        self.parts, self.count = parts, count
        self.ends = np.cumsum([len(part.units) for part in parts])
        self.tolerance = 3e-6 if self.ends[-1] <= FEW_SLOPES else 1e-3
        projected = any(isinstance(part.effects, ProjectedEffects) for part in parts)
        self.most_clusters = SHORTCUT_CLUSTERS if projected else count
        self.is_projected = projected

    def __call__(self, c: Floats) -> float:
        involved = [(part, own) for part, own in zip(self.parts, np.split(c, self.ends[:-1]), strict=True) if own.any()]
        pieces = [self._piece(part, own) for part, own in involved]
        gamma = sum(moved @ (own @ part.units) for (part, own), (_, moved) in zip(involved, pieces, strict=True))
        order = np.argsort(-gamma)[: self.most_clusters]
        total, done = float(np.square(gamma).sum()), np.zeros(self.count, dtype=bool)
        for chosen in self._rounds(order):
            links: Any = sum(
                part.effects.links(b, b, chosen) + moved[chosen] @ moved.T
                for (part, _), (b, moved) in zip(involved, pieces, strict=True)
            )
            links[np.arange(len(chosen)), chosen] = 0
            added = float(np.square(links).sum(axis=0) @ _times_counted(done, chosen))
            total, done[chosen] = total + added, True
            if added <= self.tolerance * total:
                break
        return total

    def _piece(self, part: _Solved, c: Floats) -> tuple[Floats, Floats]:
        """b, and Z_g′b_g for each cluster."""
        b = part.b @ (c @ part.units)
        return b, _by_cluster(b, part.effects.clusters, self.count) @ part.z

    def _rounds(self, order: Ints) -> list[Ints]:
        ends, largest = [FIRST_LINKS], max(MOST_LINKS // self.count, FIRST_LINKS)
        while ends[-1] < len(order):
            ends.append(ends[-1] + min(ends[-1], largest))
        return np.split(order, ends[:-1])

    def is_quick(self) -> bool:
        """Whether `quartic` takes no more than seconds."""
        return not self.is_projected and sum(part.z.size * part.z.shape[1] for part in self.parts) < 1e7

    def quartic(self) -> Floats:
        """The matrix whose form in c ⊗ c is the denominator, from the 512 clusters with most of any slope's γ."""
        slopes = int(self.ends[-1])
        columns = [(part, unit) for part in self.parts for unit in np.eye(len(part.units))]
        pieces = [(part, *self._piece(part, unit)) for part, unit in columns]
        gamma = np.zeros((slopes, slopes, self.count))
        together = [(j, k) for j, k in itertools.product(range(slopes), repeat=2) if pieces[j][0] is pieces[k][0]]
        for j, k in together:
            gamma[j, k] = pieces[j][2] @ (columns[k][1] @ columns[k][0].units)
        own = np.einsum("kkg->kg", gamma)
        order = np.argsort(-(own / np.maximum(own.sum(axis=1, keepdims=True), 1e-300)).max(axis=0))[:512]
        by_cluster = gamma.reshape(slopes**2, -1)
        form, done = by_cluster @ by_cluster.T, np.zeros(self.count, dtype=bool)
        for chosen in np.array_split(order, 16):
            links = np.zeros((slopes, slopes, len(chosen), self.count))
            for j, k in together:
                (part, left, left_moved), (_, right, right_moved) = pieces[j], pieces[k]
                links[j, k] = part.effects.links(left, right, chosen) + left_moved[chosen] @ right_moved.T
            links[:, :, np.arange(len(chosen)), chosen] = 0
            weighted = (links * np.sqrt(_times_counted(done, chosen))).reshape(slopes**2, -1)
            form += weighted @ weighted.T
            done[chosen] = True
        return form


def _times_counted(done: np.ndarray, chosen: Ints) -> Floats:
    """How often a link from a chosen cluster counts: P is symmetric, and the links of those `done` are in already."""
    times = np.where(done, 0.0, 2.0)
    times[chosen] = 1
    return times


def _by_cluster(weights: Floats, clusters: Ints, count: int) -> sparse.csc_array:
    """The matrix that gives weighted sums of rows by cluster."""
    return sparse.csc_array((weights, clusters, np.arange(len(weights) + 1)), shape=(count, len(weights)))


def _symmetric(matrices: Floats) -> Floats:
    return (matrices + matrices.mT) / 2


def _both_directions(shifts: Floats, clusters: Ints, keys: Mapping[str, Labels]) -> Floats:
    """s_ij + s_ji, which allows the errors of the two directions of a pair to be correlated."""
    pairs = unordered_pairs(*country_codes(keys, 'errors="jackknife_both_directions"'))
    if not nested(clusters, pairs):
        raise InputError('errors="jackknife_both_directions" needs clusters that are pairs, as in "exporter^importer".')
    of_cluster = np.zeros(len(shifts), dtype=pairs.dtype)
    of_cluster[clusters] = pairs
    distinct, codes = np.unique(of_cluster, return_inverse=True)
    return _by_cluster(np.ones(len(shifts)), codes, len(distinct)) @ shifts


def _largest_shifts(
    shifts: Floats, names: list[str], clusters: Ints, keys: Mapping[str, Labels], options: GravityOptions
) -> pd.DataFrame:
    largest = np.argsort(-np.abs(shifts), axis=0, kind="stable")[:LISTED_CLUSTERS]
    values = np.take_along_axis(shifts, largest, axis=0)
    row_of = np.zeros(len(shifts), dtype=np.intp)
    row_of[clusters] = np.arange(len(clusters))
    rows = row_of[largest.T.ravel()]
    columns = next(iter(cluster_keys(options.cluster)), ())
    parts = [np.array(keys[name].levels, dtype=object)[keys[name].codes[rows]] for name in columns]
    labels = ["-".join(each) for each in zip(*parts, strict=True)] or [f"used row {row + 1}" for row in rows]
    shares = values**2 / np.maximum(np.square(shifts).sum(axis=0), 1e-300)
    table = {"term": np.repeat(names, len(largest)), "cluster": labels, "shift": values.T.ravel()}
    return pd.DataFrame(table | {"share": shares.T.ravel()})


def _description(clusters: Mapping[str, int], options: GravityOptions) -> str:
    units = "".join(f"{name} ({count:,})" for name, count in clusters.items()) or "row"
    return f"jackknife by {units}" + (", both directions summed" if options.errors != "jackknife" else "")


def _cautions(degrees: pd.Series) -> list[str]:
    cautions = []
    if degrees.isna().any():
        cautions.append(
            f"There is no standard error for {listing(degrees.index[degrees.isna()], 5)}: without one cluster there "
            "would be no estimate, so no residual measures the error. Pool such a term with others, or leave it "
            "uninterpreted."
        )
    if len(few := degrees[degrees < FEW_DEGREES]):
        terms = listing((f"{name} ({value:.1f})" for name, value in few.items()), 5)
        cautions.append(
            f"There are fewer than {FEW_DEGREES} degrees of freedom for {terms}. A few clusters carry such an "
            "estimate, and its interval may be too short or far too long. The fit's influential_clusters() lists "
            'them. Check it against the pair bootstrap, scheme="cluster".'
        )
    return cautions


def _notes(parts: Sequence[_Solved], options: GravityOptions) -> list[str]:
    notes = []
    projected = [part.effects for part in parts if isinstance(part.effects, ProjectedEffects)]
    if any(len(effects.adjusted) < np.count_nonzero(np.bincount(effects.clusters)) for effects in projected):
        notes.append(
            f"The fixed effects are too many to invert, so the jackknife allows for their leverage in the "
            f"{SHORTCUT_CLUSTERS} clusters that matter most. The errors may be slightly too small."
        )
    if options.bias_correction is not None:
        notes.append(
            "The jackknife errors are those of the uncorrected slopes. With domestic flows, intervals around "
            "corrected slopes cover less often than those around uncorrected ones."
        )
    return notes
