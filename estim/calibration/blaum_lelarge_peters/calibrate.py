"""Find the distribution of firms at which a model meets its target moments exactly."""

import dataclasses
import itertools
from collections.abc import Mapping
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from estim.arrays import Floats
from estim.calibration.blaum_lelarge_peters.importing import MOMENTS, Distribution, Importing, Population
from estim.counterfactual.blaum_lelarge_peters import read_firms
from estim.counterfactual.solver import Solution, continuation, newton
from estim.data.bounds import POSITIVE, in_words, outside
from estim.data.source import TableLike
from estim.data.table import Table
from estim.errors import ConvergenceError, InputError, listing, require_choice, unknown
from estim.estimators.fit import Fit, Sample, dropped_rows
from estim.parameters.blaum_lelarge_peters import BlaumLelargePetersParameters
from estim.results.base import result
from estim.results.storage import TRANSIENT

# How many of `MOMENTS` each model targets, with as many fields of `Distribution`.
VARIANTS = {
    "aggregate": 2,
    "homogeneous_bias": 3,
    "heterogeneous_bias": 5,
    "homogeneous_fixed_cost": 3,
    "heterogeneous_fixed_cost": 5,
}
RANGES = dict(zip(MOMENTS, ["(0, 1)", POSITIVE, "(0, 1)", POSITIVE, "(-1, 1)"], strict=True))
NODES = (48, 96, 192, 384)  # a solution counts once the next quadrature confirms it
QUADRATURE_TOLERANCE = 1e-7


@result
class BlaumLelargePetersCalibration(Fit):
    """`params` holds the distribution of firms, and the `sourcing_labor_share` that it implies.

    moments: each target beside the model's value, for the moments that it does not target too.
    gains: price_index, P^aut / P; and welfare, W / W^aut.
    """

    parameter_class = BlaumLelargePetersParameters

    moments: pd.DataFrame
    gains: pd.Series
    _firm_weights: pd.Series | None = dataclasses.field(default=None, metadata=TRANSIENT)

    def to_parameters(self, **given: Any) -> BlaumLelargePetersParameters:
        """The given elasticities and the calibrated `sourcing_labor_share`, for `BlaumLelargePeters`."""
        known = {name: self.options[name] for name in ("epsilon", "sigma", "materials_share")}
        known["sourcing_labor_share"] = self.params["sourcing_labor_share"]
        return BlaumLelargePetersParameters.from_estimates(known, **{"firm_weights": self._firm_weights} | given)

    def refit(self, data: TableLike) -> Self:
        return blaum_lelarge_peters(data, **self.options | {"moments": None})  # type: ignore[return-value]

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"moments": self.moments.to_dict("index"), "gains": self.gains.to_dict()}

    def _heading(self) -> str:
        return f"Calibration of the {self.options['variant'].replace('_', ' ')} model (Blaum, Lelarge and Peters)"

    def _facts(self) -> dict[str, Any]:
        given = {name: self.options[name] for name in ("epsilon", "sigma", "materials_share", "eta")}
        return {
            "Given": ", ".join(f"{name} = {value:g}" for name, value in given.items() if value is not None),
            "Prices": f"{100 * (self.gains['price_index'] - 1):.3f}% higher in autarky",
            "Welfare": f"{100 * (self.gains['welfare'] - 1):.3f}% higher than in autarky, net of sourcing costs",
        }

    def _coefficient_table(self) -> pd.DataFrame:
        return self.params.to_frame("value")

    def _tables(self) -> dict[str, pd.DataFrame]:
        moments = self.moments
        return {"Moments": moments.assign(targeted=moments["targeted"].map({True: "yes", False: "no"}))}

    def _require_sample(self, data: TableLike | None = None) -> Sample:
        if self.options["moments"] is not None:
            raise InputError("Moments alone cannot be redrawn. To bootstrap, calibrate to the firms: give data.")
        return super()._require_sample(data)


def blaum_lelarge_peters(
    data: TableLike | None = None,
    *,
    moments: Mapping[str, float] | None = None,
    variant: str = "heterogeneous_fixed_cost",
    epsilon: float,
    sigma: float,
    materials_share: float,
    eta: float | None = None,
) -> BlaumLelargePetersCalibration:
    """Calibrate a one-sector model of importing, which gives welfare net of the fixed costs of sourcing.

    data: one year's firms, with firm, value_added and domestic_share. Or give their
    moments: domestic_share (weighted by value added), value_added_sd (of its log), importers (their share of firms),
        domestic_share_sd (of its log) and correlation (of the two logs).
    variant: "aggregate" targets the first two moments, "homogeneous_bias" and "homogeneous_fixed_cost" three, and
        "heterogeneous_bias" and "heterogeneous_fixed_cost" all five.
    eta: η, how fast the price of the foreign bundle falls with the number of origins. The fixed-cost models need it.
    """
    require_choice("variant", variant, VARIANTS)
    if (data is None) == (moments is None):
        raise InputError("Give either data, a table of firms, or their moments.")
    options = {"variant": variant, "epsilon": epsilon, "sigma": sigma, "materials_share": materials_share, "eta": eta}
    model = _model(options)
    sample = None if data is None else FirmSample(Table(data, "data", keys=["firm"], wanted=list(FirmSample.COLUMNS)))
    size = 0 if sample is None else len(sample.rows)
    targets = _given(moments) if sample is None else sample.moments(np.ones(size))
    figures = _calibrate(model, variant, targets)
    terms = figures["params"].index
    return BlaumLelargePetersCalibration(
        **figures,
        covariance=pd.DataFrame(np.nan, terms, terms),
        nobs=size,
        dropped=dropped_rows(pd.RangeIndex(size), {}),
        errors="" if sample is None else "none; a bootstrap gives them",
        options=options | {"moments": None if moments is None else dict(moments)},
        _firm_weights=None if sample is None else pd.Series(1.0, sample.firms),
        _sample=sample,
    )


class FirmSample(Sample):
    """The firms whose moments are the targets, in the order of their labels."""

    COLUMNS = ("value_added", "domestic_share")

    def __init__(self, table: Table) -> None:
        self.rows, self.cluster = table.labels("firm").codes.argsort(), "firm"
        self.keys = {"firm": table.labels("firm").take(self.rows)}
        self.firms = pd.Index(self.keys["firm"].levels, name="firm")
        self.logs = np.log(read_firms(table))[:, self.rows]

    def moments(self, weights: Floats) -> Floats:
        return Population(weights / weights.sum(), *self.logs).moments()

    def refit(self, fit: BlaumLelargePetersCalibration, weights: Floats) -> BlaumLelargePetersCalibration:
        start = Distribution(**fit.params.drop("sourcing_labor_share"))
        figures = _calibrate(_model(fit.options), fit.options["variant"], self.moments(weights), start)
        return dataclasses.replace(fit, **figures, covariance=None, _firm_weights=pd.Series(weights, self.firms))


def _model(options: Mapping[str, Any]) -> Importing:
    fixed_cost = options["variant"].endswith("fixed_cost")
    if fixed_cost and options["eta"] is None:
        raise InputError(f"The variant {options['variant']} needs eta, the returns to sourcing from more countries.")
    ranges = {"epsilon": "(1, inf)", "sigma": "(1, inf)", "materials_share": "(0, 1)"}
    numbers = [_number(name, options[name], within) for name, within in ranges.items()]
    eta = None if options["eta"] is None else _number("eta", options["eta"], POSITIVE)
    model = Importing(numbers[0], numbers[1], numbers[2], eta if fixed_cost else None)
    if model.a <= max(1, model.chi):
        limit = 1 / ((model.epsilon - 1) * max(1, model.chi))
        raise InputError(
            f"eta must be below {limit:.4g} at these elasticities, not {eta:g}. Beyond that, a firm's choice of how "
            "many countries to buy from has no single interior optimum."
        )
    return model


def _number(name: str, value: Any, within: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or outside(value, within):
        raise InputError(f"{name} must be one number, {in_words(within)}, not {value!r}.")
    return float(value)


def _given(moments: Any) -> Floats:
    """The values of `MOMENTS`, with NaN for those left out."""
    if not isinstance(moments, Mapping | pd.Series):
        raise InputError(f"moments must map names to numbers. The names are {listing(MOMENTS)}.")
    values = dict.fromkeys(MOMENTS, np.nan)
    for name, value in moments.items():
        if name not in MOMENTS:
            raise unknown("moment", name, MOMENTS)
        values[name] = _number(f"The moment {name}", value, "(-inf, inf)")
    return np.array(list(values.values()))


def _calibrate(model: Importing, variant: str, targets: Floats, start: Distribution | None = None) -> dict[str, Any]:
    """The fields params, moments and gains."""
    count = VARIANTS[variant]
    for name, value in zip(MOMENTS[:count], targets, strict=False):
        if np.isnan(value):
            raise InputError(f"The variant {variant} needs the moments {listing(MOMENTS[:count])}, but has no {name}.")
        _number(f"The moment {name}", float(value), RANGES[name])
    try:
        firms, population = _match(model, targets[:count], start or _guess(model, targets[:count]))
    except ConvergenceError as error:
        raise ConvergenceError(
            f"The variant {variant} could not be made to meet its moments: it may be unable to produce them "
            "together. Check them, or try a variant with fewer targets."
        ) from error
    price, sourcing = model.gains(population, firms.log_import_cost)
    params = dict(list(dataclasses.asdict(firms).items())[:count], sourcing_labor_share=sourcing)
    moments = {"target": targets, "model": population.moments(), "targeted": np.arange(len(MOMENTS)) < count}
    return {
        "params": pd.Series(params, name="params"),
        "moments": pd.DataFrame(moments, pd.Index(MOMENTS, name="moment")),
        "gains": pd.Series({"price_index": price, "welfare": price * (1 - sourcing)}, name="gains"),
    }


def _guess(model: Importing, targets: Floats) -> Distribution:
    """A start at which about the right share of firms imports, each with about the aggregate domestic share."""
    share, size_sd, importers = [*targets, 1.0][:3]
    threshold, odds = -size_sd * special.ndtri(min(importers, 0.99)), special.logit(share)
    barrier, log_import_cost = model.marginal_importer(odds, threshold)
    fields = [size_sd, barrier + (model.eta is not None) * size_sd, log_import_cost, 0.5, 0.3]
    return Distribution(*fields[: len(targets)])


def _match(model: Importing, targets: Floats, start: Distribution) -> tuple[Distribution, Population]:
    """Newton's method on unbounded scales, through easier targets if need be, on ever finer quadratures."""
    count = len(targets)

    def distribution(x: Floats) -> Distribution:
        return Distribution(*(float(back(value)) for back, value in zip(_FROM_UNKNOWNS, x, strict=False)))

    def moments(x: Floats, nodes: int) -> Floats:
        try:
            return _scaled(_MOMENT_SCALES, model.population(distribution(x), nodes).moments()[:count])
        except ConvergenceError:  # a trial point so far out that the firm's problem overflows
            return np.full(count, np.nan)

    def solve(x: Floats, nodes: int) -> Floats:
        first = moments(x, nodes)

        def solve_at(share: float, near: Floats) -> Solution:
            partial = share * goal + (1 - share) * first
            return newton(lambda x: moments(x, nodes) - partial, near, max_iter=30, reuse_jacobian=True)

        return continuation(solve_at, x).x

    goal, x = _scaled(_MOMENT_SCALES, targets), _scaled(_TO_UNKNOWNS, dataclasses.astuple(start)[:count])
    with np.errstate(all="ignore"):
        for nodes, finer in itertools.pairwise(NODES):
            x = solve(x, nodes)
            if np.abs(moments(x, finer) - goal).max() < QUADRATURE_TOLERANCE:
                return distribution(x), model.population(distribution(x), finer)
    raise ConvergenceError("The quadrature does not settle.")


_MOMENT_SCALES = (special.logit, np.log, special.ndtri, np.log, np.arctanh)
_TO_UNKNOWNS = (np.log, float, float, np.log, np.arctanh)
_FROM_UNKNOWNS = (np.exp, float, float, np.exp, np.tanh)


def _scaled(scales: Any, values: Any) -> Floats:
    return np.array([scale(value) for scale, value in zip(scales, values, strict=False)])
