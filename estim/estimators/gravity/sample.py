"""What a gravity fit keeps of its data, for other covariances, tests and bootstrap draws."""

import copy
import dataclasses
import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from estim.arrays import Floats, Ints
from estim.data.labels import Labels
from estim.errors import ConvergenceError, EstimError, InputError, warn
from estim.estimators.adjustment import Adjustment
from estim.estimators.covariance import Cluster, cluster_codes, cluster_keys, country_codes, unordered_pairs
from estim.estimators.fit import Sample
from estim.estimators.gravity import bias, domestic
from estim.estimators.gravity.effect_tables import EffectTables
from estim.estimators.gravity.equation import Equation
from estim.estimators.gravity.fitted_values import STATISTICS, LinearPredictor, observations, statistics
from estim.estimators.gravity.options import GravityOptions
from estim.estimators.gravity.standard_errors import Covariance, nested, sandwich
from estim.estimators.gravity.variables import Rows, Variables
from estim.results.base import updated
from estim.results.deferred import Deferred, Lazy

PILOT_DRAWS = 100
SAMPLED = 97  # one row in so many

Group = tuple[str, ...]  # a label for each column of `by`


class GravitySample(Sample):
    """The estimated equations of a fit, and their used rows, one equation after another.

    Parameters
    ----------
    equations : mapping
        The equation of each group of `by`; without `by`, one under the empty tuple.
    variables : Variables
        The columns that they were estimated from.
    options : GravityOptions
        The estimator and its settings.
    """

    releases_gil = True

    def __init__(self, equations: Mapping[Group, Equation], variables: Variables, options: GravityOptions) -> None:
        self.fitted, self.groups = list(equations.values()), list(equations)
        self.names = pd.Index([name for equation in self.fitted for name in equation.names], dtype=str)
        self.effects = [str(effect) for effect in variables.formula.effects]
        ends = np.cumsum([len(equation.cell) for equation in self.fitted]).tolist()
        self.spans = [slice(start, end) for start, end in itertools.pairwise([0, *ends])]
        each = [equation.rows for equation in self.fitted]
        rows: Rows = each[0] if len(each) == 1 else np.concatenate(each)  # type: ignore[arg-type]
        self._rows, self._index, keys = rows, variables.table.frame.index, variables.keys
        self.keys = Deferred(keys, lambda: {name: column.take(rows) for name, column in keys.items()})
        sampled = slice(None, None, SAMPLED) if isinstance(rows, slice) else rows[::SAMPLED]
        self._sampled_keys = {name: column.take(sampled) for name, column in keys.items()}
        self._adopt(options)

    def _adopt(self, options: GravityOptions) -> None:
        """Take these options. A jackknife without a cluster leaves out what a bootstrap would redraw."""
        self.options = options
        if options.uses_jackknife and not options.cluster:
            self.options = dataclasses.replace(options, cluster=self.natural_cluster())

    @cached_property
    def equations(self) -> list[Equation]:
        """The `fitted` equations, with a cell for each row even where the fit merged like rows."""
        return [equation.apart() for equation in self.fitted]

    @cached_property
    def rows(self) -> Ints:  # type: ignore[override]
        """The position in the input of each used row."""
        return np.arange(self.spans[-1].stop) if isinstance(self._rows, slice) else self._rows

    @property
    def cluster(self) -> Cluster:  # type: ignore[override]
        """The fit's cluster, or else the natural one."""
        if self.options.cluster:
            return self.options.cluster
        if self.options.dyadic:
            warn('The bootstrap redraws pairs, which dyadic errors do not take as independent. See scheme="country".')
        return self.natural_cluster()

    def natural_cluster(self) -> str | None:
        """The pair, in both directions if its effect is symmetric; else the firm."""
        filled = {name for name, column in self.keys.items() if not column.missing.any()}
        if not {"exporter", "importer"} <= filled:
            if "firm" not in filled and self.effects:
                task = "jackknife leaves out" if self.options.uses_jackknife else "bootstrap redraws"
                warn(
                    f"The {task} single rows, which is wrong for a panel. Give it cluster=, or say which "
                    "columns hold the pair with the fit's columns={'exporter': ..., 'importer': ...}."
                )
            return "firm" if "firm" in filled else None
        equation = self.fitted[0]
        exporter, importer, count = country_codes(self.keys_of(0), "The bootstrap")
        pair = unordered_pairs(exporter, importer, count)
        for placed in equation.regression.layout.effects:
            codes = equation.regression.layout.codes(placed, equation.cell)
            if nested(codes, pair) and count < 5_000 and nested(pair, codes):
                return "^".join(placed.effect.keys)
        return "exporter^importer"

    def keys_of(self, equation: int) -> dict[str, Labels]:
        """The identifiers on the rows of one equation."""
        return {name: column.take(self.spans[equation]) for name, column in self.keys.items()}

    def with_options(self, options: GravityOptions, keys: Mapping[str, Labels]) -> Self:
        """The same sample under other options for its errors, with the further `keys` that those need."""
        other = copy.copy(self)
        other.keys = {**self.keys, **keys}
        other._adopt(options)
        return other

    def covariance(self) -> Covariance:
        """The covariance that the options ask for."""
        if self.options.uses_jackknife:
            return self.with_cautions(self.jackknife(self.options))
        errors = self._sandwich()
        return errors._replace(notes=[domestic.TOO_SMALL, *errors.notes]) if self.understates_errors else errors

    def jackknife(self, options: GravityOptions, **settings: Any) -> Covariance:
        """The jackknife errors of the estimates in `names`, without their warnings."""
        from estim.estimators.gravity.jackknife import jackknife  # scipy.sparse is slow to import

        return jackknife(self.equations, self.keys, options, **settings)

    @staticmethod
    def with_cautions(errors: Covariance) -> Covariance:
        """Give the warnings that go with jackknife `errors`, and return them."""
        for caution in errors.adjustment.cautions if errors.adjustment else ():
            warn(caution)
        return errors

    @property
    def understates_errors(self) -> bool:
        """Whether a few large domestic flows make the sandwich too small. In logs they weigh no more than others."""
        is_ppml = self.options.estimator == "ppml"
        return is_ppml and len(self.names) > 0 and self._has_domestic_rows

    @cached_property
    def _has_domestic_rows(self) -> bool:
        """A sample of the rows nearly always settles it, and spares the time to cut all keys down to the used rows."""
        return bool(domestic.domestic_rows(self._sampled_keys).any() or domestic.domestic_rows(self.keys).any())

    def quick_jackknife(self) -> Adjustment | None:
        """The jackknife beside conventional errors, or None if it is refused or would take more than some seconds."""
        from estim.estimators.gravity.jackknife import SECONDS_OF_OPERATIONS

        cluster = self.options.cluster if len(cluster_keys(self.options.cluster)) == 1 else self.natural_cluster()
        options = dataclasses.replace(self.options, errors="jackknife", cluster=cluster, dyadic=False)
        try:
            return self.jackknife(options, most_operations=SECONDS_OF_OPERATIONS).adjustment
        except (InputError, MemoryError):
            return None

    def _sandwich(self) -> Covariance:
        if self.options.bias_correction != "analytical":
            return sandwich(self.fitted, self.keys, self.options)
        if not self._clusters_are_pairs():
            errors = sandwich(self.equations, self.keys, self.options)
            note = "The errors are not corrected: their correction is for clusters by directed pair."
            return errors._replace(notes=[*errors.notes, note])
        from estim.estimators.gravity.jackknife import inflated_residuals

        grids = [bias.standard_grid(equation, self.keys_of(at)) for at, equation in enumerate(self.equations)]
        inflated = list(map(inflated_residuals, self.equations, grids))
        errors = sandwich(self.equations, self.keys, self.options, inflated=inflated)
        return errors._replace(description=f"{errors.description}; corrected for leverage")

    def _clusters_are_pairs(self) -> bool:
        given = list(cluster_codes(self.options.cluster, self.keys).values())
        (pairs,) = cluster_codes("exporter^importer", self.keys).values()
        return len(given) == 1 and nested(given[0], pairs) and nested(pairs, given[0])

    def slopes(self, coefs: Sequence[Floats]) -> pd.Series:
        """The labelled slopes in each equation's coefficient vector."""
        slopes = [equation.slopes(coef) for equation, coef in zip(self.fitted, coefs, strict=True)]
        return pd.Series(np.concatenate(slopes), self.names, name="params")

    def predictors(
        self, params: Floats, weights: Sequence[Floats | None] = (), starts: Sequence[Floats] = ()
    ) -> list[LinearPredictor]:
        """Each equation with its share of `params` as its slopes, under a draw's `weights` and from its `starts`."""
        equations = self.equations if weights else self.fitted
        slopes = np.split(params, np.cumsum([len(equation.names) for equation in equations])[:-1])
        starts = starts or [equation.estimate.coef for equation in equations]
        pieces = zip(equations, starts, slopes, weights or [None] * len(slopes), strict=True)
        return [LinearPredictor(each, each.with_slopes(start, own), drawn) for each, start, own, drawn in pieces]

    def estimate_fields(self, predictors: Sequence[LinearPredictor]) -> dict[str, Any]:
        """The fields of a fit that change with its coefficients."""
        return {"params": self.slopes([each.coef for each in predictors])} | self._seldom_read(lambda: predictors)

    def drawn_fields(
        self, params: Floats, weights: Sequence[Floats | None] = (), starts: Sequence[Floats] = ()
    ) -> dict[str, Any]:
        """The same fields at drawn slopes. Most statistics read nothing but those, so the `predictors` wait."""
        params = np.array(params, dtype=float)
        predictors = Lazy(lambda: self.predictors(params, weights, starts))
        labelled = pd.Series(params, self.names, name="params", copy=False)
        return {"params": labelled} | self._seldom_read(predictors.value)

    def _seldom_read(self, predictors: Callable[[], Sequence[LinearPredictor]]) -> dict[str, Any]:
        return {
            "statistics": Deferred(STATISTICS, lambda: statistics(predictors())),
            "_fitted": Deferred(["levels"], lambda: {"levels": self._fitted(predictors())}),
            "_effects": Deferred(self.effects, lambda: self._effect_tables([each.effects() for each in predictors()])),
        }

    def null_direction_fields(self) -> dict[str, Any]:
        """The fields of a fit that say what it does not identify."""
        regressions = [equation.regression for equation in self.fitted]
        directions = [regression.unidentified for regression in regressions]
        names = [name for regression in regressions for name in regression.regressors.names]
        slopes = np.concatenate([direction.slopes for direction in directions])
        return {
            "_null_slopes": dict(zip(names, slopes.tolist(), strict=True)),
            "_null_error": max(regression.unidentified_error for regression in regressions),
            "_null_effects": Deferred(self.effects, lambda: self._effect_tables(directions)),
        }

    @cached_property
    def _effect_tables(self) -> EffectTables:
        return EffectTables([equation.regression for equation in self.fitted], self.options.groups, self.groups)

    def _fitted(self, predictors: Sequence[LinearPredictor]) -> pd.Series:
        return self._by_row(np.exp(np.concatenate([each.log_fitted() for each in predictors]))).rename("fitted")

    def observed(self) -> pd.DataFrame:
        """The outcome `y` (in logs for least squares) and the `weight` of each used row, in the input's order."""
        y, weights = map(self._by_row, observations(self.fitted))
        return pd.DataFrame({"y": y.to_numpy(), "weight": weights.to_numpy()}, y.index)

    def _by_row(self, values: Floats) -> pd.Series:
        rows = self._rows
        if len(self.fitted) > 1:
            values, rows = values[self.rows.argsort()], np.sort(self.rows)
        return pd.Series(values, self._index[rows], copy=False)

    def refit(self, fit: Any, weights: Floats) -> Any:
        pieces = [weights[span] for span in self.spans]
        coefs = [equation.redraw(own) for equation, own in zip(self.equations, pieces, strict=True)]
        params = np.concatenate([equation.slopes(coef) for equation, coef in zip(self.equations, coefs, strict=True)])
        fields = self.drawn_fields(params + fit.draw_shift, pieces, coefs)
        return updated(fit, covariance=None, uncorrected=None, sample=None, **fields)

    def mean_draw(self, pilot: Iterable[Floats]) -> Floats:
        """The mean of the slopes over bootstrap draws, which repeat the incidental-parameter bias.

        Each pilot draw loses its first-order part, whose mean is zero and which holds most of its noise.
        """
        draws, reason = [], ""
        for weights in itertools.islice(pilot, PILOT_DRAWS):
            try:
                slopes = [
                    equation.slopes(equation.redraw(weights[span])) - equation.first_order(weights[span])
                    for equation, span in zip(self.equations, self.spans, strict=True)
                ]
                draws.append(np.concatenate(slopes))
            except EstimError as error:
                reason = str(error)
        if len(draws) < PILOT_DRAWS // 2:
            raise ConvergenceError(f"Most of the draws that centre the bootstrap failed. {reason}")
        return np.mean(draws, axis=0)


def covariance_fields(sample: GravitySample, notes: Iterable[str]) -> Mapping[str, Any]:
    """The fields of a fit that change with its covariance. `notes` are the fit's other notes."""
    errors = sample.covariance()
    return {
        "covariance": pd.DataFrame(errors.matrix, sample.names, sample.names),
        "errors": errors.description,
        "df_resid": errors.df,
        "adjustment": errors.adjustment,
        "clusters": errors.clusters,
        "notes": (*notes, *errors.notes),
        "options": sample.options.recorded(),
        "_error_notes": tuple(errors.notes),
        "sample": sample,
    }
