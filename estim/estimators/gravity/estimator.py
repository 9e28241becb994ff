"""`ppml` and `log_ols`."""

from collections.abc import Mapping
from typing import Any, TypeVar

import joblib
import numpy as np
import pandas as pd

from estim.data.design import known_levels
from estim.data.labels import as_labels
from estim.data.source import TableLike
from estim.errors import EstimError, InputError, listing, require_choice, require_count, warn
from estim.estimators.covariance import Cluster
from estim.estimators.fit import dropped_rows
from estim.estimators.gravity import bias
from estim.estimators.gravity.fit import GravityFit, LogOlsFit, PpmlFit, covariance_fields, error_options
from estim.estimators.gravity.fitted import Presentation, Solved
from estim.estimators.gravity.inputs import Inputs, Rows, as_expression
from estim.estimators.gravity.part import Attempt, Part, fit_part
from estim.estimators.gravity.regression import LogLinear, Regression
from estim.estimators.gravity.sample import GravitySample
from estim.progress import track

F = TypeVar("F", bound=GravityFit)


def ppml(
    formula: str,
    data: TableLike,
    *,
    cluster: Cluster = None,
    dyadic: bool = False,
    weights: str | None = None,
    offset: str | None = None,
    by: str | None = None,
    singletons: str = "drop",
    small_sample: str = "ppmlhdfe",
    bias_correction: str | None = None,
    splits: int | list[str] = 100,
    seed: int = 0,
    max_iter: int = 100,
    engine: str = "auto",
    columns: Mapping[str, str] | None = None,
) -> PpmlFit:
    """Poisson pseudo-maximum likelihood: E[y] = exp(xβ + fixed effects + offset) (Santos Silva and Tenreyro 2006).

    Rows that lack a value, are alone in their group or are separated are dropped, and listed in the fit's `dropped`.

    formula: as in fixest, such as "trade ~ rta | exporter^year + importer^year + exporter^importer".
    cluster: a column, "a^b", or a list of them. Errors are robust without it.
    dyadic: instead of clusters, errors that allow for correlation between all rows that share a country.
    weights, offset: a column, or an expression such as "log(population)".
    by: a column, for one fit in each of its groups. Terms are then named as in `sector::Food:rta`.
    singletons: "drop" or "keep". Only the small-sample factor depends on it.
    small_sample: whose factor on the covariance to use: "ppmlhdfe", "fixest" or "none".
    bias_correction: "analytical" or "jackknife" (Weidner and Zylkin 2021).
    splits, seed: for the jackknife, how many random splits of the countries; or the countries in one half.
    max_iter: the most Newton steps.
    engine: "auto", or "pyfixest" to have that package maximise the likelihood.
    columns: which columns are the exporter, importer and year, if they have other names.
    """
    require_count("max_iter", max_iter)
    require_count("seed", seed, 0)
    require_choice("engine", engine, ["auto", "pyfixest"])
    if bias_correction is not None:
        require_choice("bias_correction", bias_correction, ["analytical", "jackknife"])
    if isinstance(splits, list | tuple) and splits:
        splits = as_labels(splits)
    else:
        require_count("splits", splits)
    if bias_correction == "analytical" and not cluster and not dyadic:
        cluster = "exporter^importer"
    options = {"formula": formula, "weights": weights, "offset": offset, "by": by, "singletons": singletons}
    options |= {"bias_correction": bias_correction}
    more = {"splits": splits, "seed": seed, "max_iter": max_iter, "engine": engine, "columns": columns}
    return _fit(PpmlFit, Regression, data, options | more | error_options(cluster, dyadic, small_sample))


def log_ols(
    formula: str,
    data: TableLike,
    *,
    cluster: Cluster = None,
    dyadic: bool = False,
    weights: str | None = None,
    offset: str | None = None,
    by: str | None = None,
    singletons: str = "drop",
    small_sample: str = "fixest",
    columns: Mapping[str, str] | None = None,
) -> LogOlsFit:
    """Least squares of the log of the outcome, on the formula and options of `ppml`, for comparison with it.

    The outcome is given in levels, or as `log(...)`. Zeros are dropped, with the reason "zero".
    """
    options = {"formula": formula, "weights": weights, "offset": offset, "by": by, "singletons": singletons}
    return _fit(
        LogOlsFit, LogLinear, data, options | {"columns": columns} | error_options(cluster, dyadic, small_sample)
    )


def _fit(result: type[F], kind: type[Regression], data: TableLike, options: dict[str, Any]) -> F:
    require_choice("singletons", options["singletons"], ["drop", "keep"])
    inputs = Inputs.read(data, options, logs=kind is LogLinear)
    options["columns"] = dict(options["columns"]) if options["columns"] else None
    attempts = _attempts(kind, inputs, options)
    dropped = _dropped(inputs, list(attempts.values()))
    fitted = {group: attempt for group, attempt in attempts.items() if attempt.part is not None}
    if not fitted:
        counts = listing(f"{count:,} {reason}" for reason, count in dropped.value_counts().items())
        raise InputError(f"No row is left to fit ({counts}). The outcome is zero, or the effects are too fine.")

    parts = [attempt.part for attempt in fitted.values() if attempt.part is not None]
    rows: Rows = next(iter(fitted.values())).rows
    if len(parts) > 1:
        rows = np.concatenate([attempt.rows for attempt in fitted.values()])
    presentation = Presentation(parts, options["by"], list(fitted), inputs.table.frame.index, rows)
    sample, names = GravitySample(presentation, inputs.keys, options), presentation.names
    terms = {term.name: term for attempt in attempts.values() for term in attempt.terms}
    causes = {name: why for part in parts for name, why in part.regression.regressors.omitted.items()}
    omitted = {name: causes.get(name, "in a group whose rows were all dropped") for name in terms if name not in names}

    solved, correction = _corrected(sample)
    notes = [*inputs.notes, *_separation_note(inputs, attempts), *_tied_notes(parts), *correction]
    fit = result(
        uncorrected=presentation.slopes([part.estimate.solution.coef for part in parts]) if correction else None,
        nobs=sum(len(part.cell) for part in parts),
        dropped=dropped,
        omitted=omitted,
        _terms=terms,
        _levels=known_levels(
            list(terms.values()), inputs.table, inputs.usable(), options["by"] and as_expression(options["by"])
        ),
        **presentation.fields(solved),
        **presentation.blind_fields(),
        **covariance_fields(sample, names, notes),
    )
    for note in inputs.notes:
        warn(note)
    if omitted:
        warn(f"Omitted: {listing((f'{name} ({why})' for name, why in omitted.items()), 5)}.")
    return fit


def _attempts(kind: type[Regression], inputs: Inputs, options: dict[str, Any]) -> dict[str, Attempt]:
    """One regression, or one for each group of `by`, in parallel."""
    rows, title = inputs.usable(), "Least squares" if kind is LogLinear else "PPML"
    if options["by"] is None:
        with track(title) as report:
            return {"": fit_part(kind, inputs, rows, None, options, report)}
    rows, column = np.arange(len(inputs.table))[rows], inputs.keys[options["by"]].take(rows)
    members = np.split(rows[column.codes.argsort(kind="stable")], np.cumsum(np.bincount(column.codes))[:-1])
    groups = {label: own for label, own in zip(column.levels, members, strict=False) if len(own)}

    def attempt(label: str) -> Attempt:
        try:
            return fit_part(kind, inputs, groups[label], label, options, None)
        except EstimError as error:
            raise type(error)(f"In {options['by']} {label}: {error}") from None

    attempts = {}
    threads = joblib.Parallel(
        1 if options.get("engine") == "pyfixest" else -1, require="sharedmem", return_as="generator"
    )
    with track(title, len(groups)) as advance:
        for label, done in zip(groups, threads(map(joblib.delayed(attempt), groups)), strict=True):
            attempts[label] = done
            advance()
    return attempts


def _dropped(inputs: Inputs, attempts: list[Attempt]) -> pd.Series:
    reasons = dict(inputs.unusable)
    for attempt in attempts:
        for reason, rows in attempt.dropped.items():
            reasons.setdefault(reason, np.zeros(len(inputs.table), dtype=bool))[rows] = True
    return dropped_rows(inputs.table.frame.index, reasons)


def _corrected(sample: GravitySample) -> tuple[list[Solved], list[str]]:
    """Each part's coefficients after any bias correction, and a note on it."""
    method, solutions, accounts = sample.options.get("bias_correction"), [], []
    for at, part in enumerate(sample.parts):
        solution = part.estimate.solution
        if method is None:
            solutions.append(Solved(part, solution.coef))
            continue
        if method == "analytical":
            panel = bias.panel_of(part, sample.keys_of(at))
            amount = bias.analytical_bias(part, panel)
            accounts.append("analytically" if panel.has_pair_effects else "by nothing, as it arises with pair effects")
        else:
            amount, account = bias.jackknife_bias(
                part, sample.keys_of(at), sample.options["splits"], sample.options["seed"]
            )
            accounts.append(f"by the jackknife over {account}. The errors are those of the uncorrected fit")
        coef = part.with_slopes(solution.coef, part.slopes(solution.coef) - amount)
        solutions.append(Solved(part, coef))
    notes = [f"Incidental-parameter bias (Weidner and Zylkin 2021) is corrected {each}." for each in accounts]
    return solutions, list(dict.fromkeys(notes))


def _separation_note(inputs: Inputs, attempts: dict[str, Attempt]) -> list[str]:
    rows = [attempt.dropped["separated"] for attempt in attempts.values() if "separated" in attempt.dropped]
    if not rows:
        return []
    return [
        "Separated rows are zeros that the model fits exactly, such as a pair that never trades, so they say nothing "
        f"about the slopes. The fit's `dropped` lists them: {inputs.table.describe(np.sort(np.concatenate(rows)))}"
    ]


def _tied_notes(parts: list[Part]) -> list[str]:
    tied: dict[str, list[str]] = {}
    for part in parts:
        for kept, omitted in part.regression.regressors.tied:
            tied.setdefault(omitted, []).append(kept)
    return [
        f"Not identified apart from {omitted}, whose effect is part of the estimate: {listing(kept, 3)}."
        for omitted, kept in tied.items()
    ]
