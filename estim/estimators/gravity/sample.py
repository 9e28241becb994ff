"""What a gravity fit keeps of its data, for other covariances, tests and bootstrap draws."""

import copy
import dataclasses
import itertools
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from estim.arrays import Floats, Ints
from estim.data.labels import Labels
from estim.errors import ConvergenceError, EstimError
from estim.estimators.covariance import cluster_codes, country_codes
from estim.estimators.fit import Sample
from estim.estimators.gravity import bias
from estim.estimators.gravity.effects import EffectTables
from estim.estimators.gravity.inputs import Rows
from estim.estimators.gravity.part import Part
from estim.estimators.gravity.regression import LogLinear
from estim.estimators.gravity.sandwich import Sandwich, nested, sandwich

PILOT_DRAWS = 100


class GravitySample(Sample):
    """The used rows of all `parts`, one part after another."""

    releases_gil = True

    def __init__(
        self, parts: Sequence[Part], groups: Sequence[str], rows: Rows, keys: dict[str, Labels], options: dict[str, Any]
    ) -> None:
        self.parts, self.keys, self.options, self._rows = parts, keys, options, rows
        ends = np.cumsum([len(part.cell) for part in parts]).tolist()
        self.spans = [slice(start, end) for start, end in itertools.pairwise([0, *ends])]
        self.tables = EffectTables([part.regression for part in parts], options["by"], groups)
        self.linear = isinstance(parts[0].regression, LogLinear)

    @cached_property
    def rows(self) -> Ints:  # type: ignore[override]
        return np.arange(self.spans[-1].stop) if isinstance(self._rows, slice) else self._rows

    @cached_property
    def cluster(self) -> str | list[str] | None:  # type: ignore[override]
        """The fit's cluster; else the pair, in both directions if its effect is symmetric; else the firm."""
        filled = {name for name, column in self.keys.items() if not column.missing.any()}
        if self.options["cluster"]:
            return self.options["cluster"]
        if not {"exporter", "importer"} <= filled:
            return "firm" if "firm" in filled else None
        part = self.parts[0]
        exporter, importer, count = country_codes(self.keys_of(0), "The bootstrap")
        pair = np.minimum(exporter, importer).astype(np.int64) * count + np.maximum(exporter, importer)
        for placed in part.regression.layout.effects:
            codes = part.regression.layout.codes(placed, part.cell)
            if nested(codes, pair) and count < 5_000 and nested(pair, codes):
                return "^".join(placed.effect.keys)
        return "exporter^importer"

    def keys_of(self, part: int) -> dict[str, Labels]:
        return {name: column.take(self.spans[part]) for name, column in self.keys.items()}

    def in_input_order(self, values: Sequence[Floats]) -> Floats:
        """Values by used row of each part, in the order of the table."""
        return values[0] if len(values) == 1 else np.concatenate(values)[self._order]

    @cached_property
    def _order(self) -> Ints:
        return self.rows.argsort()

    def with_options(self, options: dict[str, Any], keys: Mapping[str, Labels]) -> Self:
        other = copy.copy(self)
        other.options, other.keys = options, self.keys | dict(keys)
        vars(other).pop("cluster", None)
        return other

    def sandwich(self) -> Sandwich:
        """The covariance that the options ask for."""
        options, notes = self.options, []
        if options.get("bias_correction") == "analytical":
            panels = [bias.panel_of(part, self.keys_of(at)) for at, part in enumerate(self.parts)]
            if not options["dyadic"] and self._clusters_are_pairs():
                inflated = [
                    bias.inflated_residuals(part, panel) for part, panel in zip(self.parts, panels, strict=True)
                ]
                options = options | {"cluster": options["cluster"] or "exporter^importer"}
                errors = sandwich(self.parts, self.keys, options, inflated=inflated)
                return errors._replace(description=f"{errors.description}; corrected for leverage")
            notes = ["The errors are not corrected: their correction is for clusters by directed pair."]
        errors = sandwich(self.parts, self.keys, options, linear=self.linear)
        return errors._replace(notes=errors.notes + notes)

    def _clusters_are_pairs(self) -> bool:
        given = list(cluster_codes(self.options["cluster"], self.keys).values())
        (pairs,) = cluster_codes("exporter^importer", self.keys).values()
        return not given or (len(given) == 1 and nested(given[0], pairs) and nested(pairs, given[0]))

    def refit(self, fit: Any, weights: Floats) -> Any:
        slopes, indexes, fitted = [], [], []
        ends = np.cumsum([len(part.names) for part in self.parts])
        shifts = np.split(np.zeros(ends[-1]) if fit._shift is None else fit._shift, ends[:-1])
        for part, span, shift in zip(self.parts, self.spans, shifts, strict=True):
            drawn, coef = part.redraw(weights[span])
            coef = part.with_slopes(coef, part.slopes(coef) + shift) if shift.any() else coef
            layout, groups = drawn.layout, drawn.group_effects(coef)
            if np.isnan(groups).any():  # the effect of a group that was not drawn follows from its own rows
                groups = np.where(np.isnan(groups), np.nan_to_num(part.regression.group_effects(coef)), groups)
            index = drawn.regressors.in_user_terms(coef, groups)
            absent = layout.moments(drawn.weights)[: layout.intercepts] == 0
            values = np.exp(drawn.log_fitted(coef, groups).take(part.cell))
            if (cells := layout.in_any(absent, np.zeros(layout.groups, dtype=bool))) is not None:
                index.levels[: layout.intercepts][absent], values[cells.take(part.cell)] = np.nan, np.nan
            slopes.append(part.slopes(coef))
            indexes.append(index)
            fitted.append(values)
        return dataclasses.replace(
            fit,
            params=pd.Series(np.concatenate(slopes), fit.params.index, name="params"),
            covariance=None,
            fittedvalues=pd.Series(self.in_input_order(fitted), fit.fittedvalues.index, name="fitted", copy=False),
            statistics={},
            uncorrected=None,
            _effects=self.tables(indexes),
            _sample=None,
        )

    def mean_draw(self, pilot: Iterable[Floats]) -> Floats:
        """The mean of the slopes over bootstrap draws, which repeat the incidental-parameter bias.

        Each pilot draw loses its first-order part, whose mean is zero and which holds most of its noise.
        """
        scores, draws, reason = [part.scores() for part in self.parts], [], ""
        for weights in itertools.islice(pilot, PILOT_DRAWS):
            try:
                slopes = [
                    part.slopes(part.redraw(weights[span])[1]) - part.bread @ (own @ weights[span])
                    for part, span, own in zip(self.parts, self.spans, scores, strict=True)
                ]
                draws.append(np.concatenate(slopes))
            except EstimError as error:
                reason = str(error)
        if len(draws) < PILOT_DRAWS // 2:
            raise ConvergenceError(f"Most of the draws that centre the bootstrap failed. {reason}")
        return np.mean(draws, axis=0)
