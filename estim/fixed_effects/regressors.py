"""The regressors as the solvers see them: centred, scaled, and rid of the collinear ones."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from estim.arrays import Floats, Mask
from estim.errors import listing
from estim.fixed_effects import threads
from estim.fixed_effects.hessian import Hessian, Projection
from estim.fixed_effects.layout import Layout

COLLINEAR = 1e-7  # what is left of a regressor, as a share of its size. Single precision leaves less
ROUNDING = 1e-10  # the same, of one that is all but zero on the positive outcomes


class Coefficients(NamedTuple):
    """A linear index in the user's terms: slopes on the raw regressors, levels of D, and the concentrated effect."""

    slopes: Floats
    levels: Floats
    groups: Floats


@dataclass(frozen=True)
class Regressors:
    """Each row of `x` is a sum of the raw regressors and the effects, weighted by the same row of `combinations`.

    No slope depends on the units of a regressor, since every row of `x` has a root mean square of one.
    """

    layout: Layout
    names: list[str]  # of the raw regressors
    kept: list[int]  # the raw regressor behind each row of x
    x: Floats
    combinations: Floats  # the three parts of `Coefficients`, side by side
    sizes: Floats  # the root mean square of each raw regressor
    floors: Floats  # the least that may be left of each
    omitted: dict[str, str]
    unidentified: Floats  # a mix of all omitted regressors that is zero in every used row
    unidentified_error: float = 0.0  # how far from zero, at most
    tied: tuple[tuple[str, str], ...] = ()  # (kept, omitted) where the first stands for both

    @classmethod
    def of(cls, layout: Layout, names: Sequence[str], x: Floats, positive: Floats, used: Mask) -> Self:
        """From raw regressors by cell, which are overwritten.

        Their sizes are taken where `positive` is one, so that an outlier on a zero hides nothing.
        """
        count, lost = len(names), {}
        centring = Hessian(layout.without_effects(), layout.no_regressors, positive, even=True)
        combinations, (sizes, floors) = np.zeros((count, count + layout.levels + layout.groups)), np.ones((2, count))
        regressors = cls(
            layout, list(names), list(range(count)), x, combinations, sizes, floors, {}, np.zeros(combinations.shape[1])
        )
        largest = next((str(each.effect) for each in layout.effects if each.place is None), "")
        inverse = centring.inverse
        shares = np.divide(1 / centring.total, inverse, out=np.zeros(layout.groups), where=inverse > 0)

        def standardize(k: int) -> None:
            means, spread = centring.add_centered(np.empty(0), x[k], x[k])
            between = np.sqrt(np.einsum("g,g,g->", shares, means, means))
            floors[k] = COLLINEAR * np.hypot(spread, between)
            if spread <= floors[k]:
                spread = np.sqrt(np.mean(x[k][used] ** 2))
            sizes[k], combinations[k, k], combinations[k, -layout.groups :] = np.hypot(spread, between), 1, -means
            floors[k] = max(floors[k], ROUNDING * sizes[k])
            if spread <= floors[k]:
                lost[k] = f"absorbed by {largest}" if sizes[k] else "zero in every used row"
            else:
                regressors._rescale(k, spread)

        threads.each_regressor(standardize, x, layout.n_jobs)
        lost = dict(sorted(lost.items()))
        if not layout.absorbed:  # uncentred regressors can be badly conditioned without being collinear
            independent: list[int] = []
            for k in sorted(set(range(count)) - set(lost)):
                regressors._orthogonalise(k, independent, centring)
        return regressors._without(lost, used)

    def split(self, combination: Floats) -> Coefficients:
        """One vector as its slopes, its levels and its groups of the concentrated effect."""
        return Coefficients(*np.split(combination, [len(self.names), len(self.names) + self.layout.levels]))

    def on_raw_regressors(self, coef: Floats, groups: Floats) -> Coefficients:
        """The same index as A·coef + groups, on the raw regressors."""
        size = self.layout.levels
        slopes, levels, means = self.split(np.einsum("k,kl->l", coef[size:], self.combinations))
        return Coefficients(slopes, levels + coef[:size], means + groups)

    @property
    def basis(self) -> Floats:
        """The matrix that turns slopes on `x` into slopes on the kept raw regressors."""
        return self.combinations[:, self.kept].T

    def moved_by(self, slopes: Floats) -> list[str]:
        """The raw regressors that take part in a combination of the rows of `x`."""
        moves = np.abs(self.basis @ slopes) * self.sizes[self.kept]
        return [self.names[raw] for raw, move in zip(self.kept, moves, strict=True) if move > 1e-4 * moves.max()]

    def rebase(self, k: int, removed: Projection, coef: Floats, groups: Floats) -> None:
        """Record that `removed` was taken out of row k, and adjust `coef` and `groups` so that their index stays."""
        levels = self.layout.levels
        self.combinations[k, len(self.names) :] -= np.concatenate([removed.coef, removed.groups])
        coef[:levels] += coef[levels + k] * removed.coef
        groups += coef[levels + k] * removed.groups
        self._rescale(k, removed.spread)
        coef[levels + k] *= removed.spread

    def without_collinear(self, suspects: Mask, used: Mask, circumstance: str = "") -> Self:
        """Omit each suspect that the effects and the suspects before it explain, and orthogonalise the others."""
        hessian = Hessian(self.layout, self.layout.no_regressors, used.astype(float), even=True)
        lost, tied, independent = {}, list(self.tied), list[int]()
        for k in np.flatnonzero(suspects).tolist():
            if self._orthogonalise(k, independent, hessian):
                continue
            combination, raw = self.combinations[k], self.kept[k]
            weights = np.abs(combination[: len(self.names)] * self.sizes / (combination[raw] * self.sizes[raw]))
            partners = [name for at, name in enumerate(self.names) if at != raw and weights[at] > 1e-6]
            lost[k] = self._cause(k, partners, hessian.weights) + circumstance
            tied += [(partner, self.names[raw]) for partner in partners]
        return replace(self, tied=tuple(tied))._without(lost, used)

    def _orthogonalise(self, k: int, independent: list[int], hessian: Hessian) -> bool:
        """Take the effects and the `independent` rows out of row k. If something is left, it joins them."""
        x, combination, raw = self.x[k], self.combinations[k], self.kept[k]
        coef, groups, _ = hessian.project(x, 1e-12)
        combination[len(self.names) :] -= np.concatenate([coef, groups])
        for other in independent * 2:  # twice is enough for Gram-Schmidt
            share = np.einsum("i,i,i->", x, hessian.weights, self.x[other]) / hessian.total
            x -= share * self.x[other]
            combination -= share * self.combinations[other]
        spread = np.sqrt(np.einsum("i,i,i->", x, hessian.weights, x) / hessian.total)
        if spread <= self.floors[raw] * abs(combination[raw]):
            return False
        self._rescale(k, spread)
        independent.append(k)
        return True

    def _cause(self, k: int, partners: list[str], used: Floats) -> str:
        """In words, what explains row k, which is now zero."""
        layout, (slopes, levels, groups) = self.layout, self.split(self.combinations[k])
        negligible, cells = 1e-6 * abs(slopes[self.kept[k]]) * self.sizes[self.kept[k]], np.flatnonzero(used)
        index = layout.index(np.ascontiguousarray(levels), groups=groups)
        explained = index[cells]
        if np.abs(explained).max() <= negligible:
            return f"collinear with {listing(partners, 3)}" if partners else "zero in every used row"
        if partners:
            return f"collinear with the fixed effects and {listing(partners, 3)}"
        for placed in layout.effects:
            codes = layout.codes(placed, cells)
            values = np.zeros(codes.max() + 1)
            values[codes] = explained
            if np.abs(explained - values[codes]).max() <= negligible:
                return f"absorbed by {placed.effect}"
        others = copy.copy(layout)
        others.absorbed = False
        left = Hessian(others, layout.no_regressors, used, even=True).project(index, 1e-10).spread
        needed = [str(placed.effect) for placed in layout.effects if placed.place or placed.slopes or left > negligible]
        return f"absorbed by {' and '.join(needed)}" + " together" * (len(needed) > 1)

    def _rescale(self, k: int, spread: float) -> None:
        self.x[k] *= 1 / spread
        self.combinations[k] *= 1 / spread

    def _without(self, lost: dict[int, str], used: Mask) -> Self:
        if not lost:
            return self
        unidentified, error, stay = (
            self.unidentified.copy(),
            self.unidentified_error,
            [k for k in range(len(self.kept)) if k not in lost],
        )
        for k in lost:
            raw = self.kept[k]
            share = (1 + np.sin(raw) / 2) / (self.combinations[k, raw] * (self.sizes[raw] or 1))
            unidentified += share * self.combinations[k]
            error += float(np.abs(share * self.x[k][used]).max())
        return replace(
            self,
            kept=[self.kept[k] for k in stay],
            x=self.x[stay],
            combinations=self.combinations[stay],
            omitted=self.omitted | {self.names[self.kept[k]]: why for k, why in lost.items()},
            unidentified=unidentified,
            unidentified_error=error,
        )
