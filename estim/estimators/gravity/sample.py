"""What a gravity fit keeps of its data, for other covariances, tests and bootstrap draws."""

import copy
import dataclasses
import itertools
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np

from estim.arrays import Floats, Ints
from estim.data.labels import Labels
from estim.errors import ConvergenceError, EstimError, warn
from estim.estimators.covariance import cluster_codes, country_codes, unordered_pairs
from estim.estimators.fit import Sample
from estim.estimators.gravity import bias
from estim.estimators.gravity.fitted import Presentation
from estim.estimators.gravity.sandwich import Sandwich, nested, sandwich
from estim.results.deferred import Deferred

PILOT_DRAWS = 100


class GravitySample(Sample):
    """The used rows of all `parts`, one part after another."""

    releases_gil = True

    def __init__(self, presentation: Presentation, keys: Mapping[str, Labels], options: dict[str, Any]) -> None:
        """`keys` go by the rows of the table."""
        self.presentation, self.parts, self.options = presentation, presentation.parts, options
        self.keys = Deferred(keys, lambda: {name: column.take(presentation.rows) for name, column in keys.items()})
        ends = np.cumsum([len(part.cell) for part in self.parts]).tolist()
        self.spans = [slice(start, end) for start, end in itertools.pairwise([0, *ends])]
        self.linear = not self.parts[0].regression.poisson

    @cached_property
    def rows(self) -> Ints:  # type: ignore[override]
        rows = self.presentation.rows
        return np.arange(self.spans[-1].stop) if isinstance(rows, slice) else rows

    @property
    def cluster(self) -> str | list[str] | None:  # type: ignore[override]
        """The fit's cluster; else the pair, in both directions if its effect is symmetric; else the firm."""
        filled = {name for name, column in self.keys.items() if not column.missing.any()}
        if self.options["cluster"]:
            return self.options["cluster"]
        if not {"exporter", "importer"} <= filled:
            if "firm" not in filled and self.presentation.effects:
                warn(
                    "The bootstrap redraws single rows, which is wrong for a panel. Give it cluster=, or say which "
                    "columns hold the pair with the fit's columns={'exporter': ..., 'importer': ...}."
                )
            return "firm" if "firm" in filled else None
        if self.options["dyadic"]:
            warn('The bootstrap redraws pairs, which dyadic errors do not take as independent. See scheme="country".')
        part = self.parts[0]
        exporter, importer, count = country_codes(self.keys_of(0), "The bootstrap")
        pair = unordered_pairs(exporter, importer, count)
        for placed in part.regression.layout.effects:
            codes = part.regression.layout.codes(placed, part.cell)
            if nested(codes, pair) and count < 5_000 and nested(pair, codes):
                return "^".join(placed.effect.keys)
        return "exporter^importer"

    def keys_of(self, part: int) -> dict[str, Labels]:
        return {name: column.take(self.spans[part]) for name, column in self.keys.items()}

    def with_options(self, options: dict[str, Any], keys: Mapping[str, Labels]) -> Self:
        other = copy.copy(self)
        other.options, other.keys = options, {**self.keys, **keys}
        return other

    def sandwich(self) -> Sandwich:
        """The covariance that the options ask for."""
        options, notes = self.options, []
        if options.get("bias_correction") == "analytical":
            panels = [bias.panel_of(part, self.keys_of(at)) for at, part in enumerate(self.parts)]
            if self._clusters_are_pairs():
                inflated = [
                    bias.inflated_residuals(part, panel) for part, panel in zip(self.parts, panels, strict=True)
                ]
                errors = sandwich(self.parts, self.keys, options, inflated=inflated)
                return errors._replace(description=f"{errors.description}; corrected for leverage")
            notes = ["The errors are not corrected: their correction is for clusters by directed pair."]
        errors = sandwich(self.parts, self.keys, options, linear=self.linear)
        return errors._replace(notes=errors.notes + notes)

    def _clusters_are_pairs(self) -> bool:
        given = list(cluster_codes(self.options["cluster"], self.keys).values())
        (pairs,) = cluster_codes("exporter^importer", self.keys).values()
        return len(given) == 1 and nested(given[0], pairs) and nested(pairs, given[0])

    def refit(self, fit: Any, weights: Floats) -> Any:
        pieces = [weights[span] for span in self.spans]
        coefs = [part.redraw(own) for part, own in zip(self.parts, pieces, strict=True)]
        params = np.concatenate([part.slopes(coef) for part, coef in zip(self.parts, coefs, strict=True)])
        fields = self.presentation.fields(self.presentation.at(params + fit._shift, pieces, coefs))
        return dataclasses.replace(fit, covariance=None, uncorrected=None, _sample=None, **fields)

    def mean_draw(self, pilot: Iterable[Floats]) -> Floats:
        """The mean of the slopes over bootstrap draws, which repeat the incidental-parameter bias.

        Each pilot draw loses its first-order part, whose mean is zero and which holds most of its noise.
        """
        draws, reason = [], ""
        for weights in itertools.islice(pilot, PILOT_DRAWS):
            try:
                slopes = [
                    part.slopes(part.redraw(weights[span])) - part.first_order(weights[span])
                    for part, span in zip(self.parts, self.spans, strict=True)
                ]
                draws.append(np.concatenate(slopes))
            except EstimError as error:
                reason = str(error)
        if len(draws) < PILOT_DRAWS // 2:
            raise ConvergenceError(f"Most of the draws that centre the bootstrap failed. {reason}")
        return np.mean(draws, axis=0)
