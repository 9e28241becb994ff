"""From the variables of a gravity equation to its fit: estimate each group of `by`, and put the results together."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from estim.arrays import Floats, Ints
from estim.data.design import Term, known_levels
from estim.data.expression import shifts_in
from estim.data.labels import combine
from estim.errors import EstimError, InputError, listing, warn
from estim.estimators.fit import dropped_rows
from estim.estimators.gravity import bias
from estim.estimators.gravity.equation import Equation, estimate_equation
from estim.estimators.gravity.fit import GravityFit
from estim.estimators.gravity.fitted_values import LinearPredictor
from estim.estimators.gravity.options import GravityOptions
from estim.estimators.gravity.sample import GravitySample, Group, covariance_fields
from estim.estimators.gravity.scope import lost_domestic_rows, scope_fields
from estim.estimators.gravity.variables import Variables, as_expression
from estim.fixed_effects import threads
from estim.progress import track
from estim.results.deferred import Lazy, lazy

F = TypeVar("F", bound=GravityFit)

MANY_ROWS = 5_000_000
_LONG_RUN = "In a scenario, a change in a column moves its lags and leads with it, so the result is the long-run one."


class Estimated(NamedTuple):
    """The equation of each group that has rows left, every term (omitted ones too), and the dropped rows."""

    equations: dict[Group, Equation]
    terms: dict[str, Term]
    dropped: Lazy[pd.Series]
    notes: list[str]
    cautions: list[str]  # those of the notes that are warnings too


class _Part(NamedTuple):
    """One group of `by`, or the whole sample. `equation` is None if all of its rows were dropped."""

    terms: list[Term]
    equation: Equation | None
    dropped: dict[str, Ints]


def fit_variables(fit_class: type[F], variables: Variables, options: GravityOptions) -> F:
    """Estimate, and return the fit with its errors."""
    estimated = estimate(variables, options)
    sample = GravitySample(estimated.equations, variables, options)
    coefs, bias_notes = _corrected(sample)
    uncorrected = sample.slopes([each.estimate.coef for each in sample.fitted]) if bias_notes else None
    notes = [*estimated.notes, *_tied_notes(sample.fitted), *bias_notes]
    return assemble(fit_class, sample, variables, estimated._replace(notes=notes), coefs, uncorrected=uncorrected)


def estimate(variables: Variables, options: GravityOptions) -> Estimated:
    """One equation, or one for each group of `by`."""
    title = "PPML" if options.estimator == "ppml" else "Least squares"
    # The search for repeated rows waits for a grid to spare it, unless it needs the memory that the fit will take.
    repeated = variables.repeated_rows(options) if len(variables.table) > MANY_ROWS else None
    if options.groups:
        parts = _estimate_groups(variables, options, title)
    else:
        rows = variables.usable()
        with track(title) as report:
            terms = variables.terms(rows)
            names = [term.name for term in terms]
            parts = {(): _Part(terms, *estimate_equation(variables, rows, terms, names, options, report))}
    dropped = _dropped(variables, parts)
    equations = {group: part.equation for group, part in parts.items() if part.equation is not None}
    if not equations:
        counts = listing(f"{count:,} {reason}" for reason, count in dropped.value().value_counts().items())
        raise InputError(f"No row is left to fit ({counts}). The outcome is zero, or the effects are too fine.")
    if repeated is None:
        repeated = [] if _is_one_grid(variables, parts) else variables.repeated_rows(options)
    cautions = [*variables.notes, *repeated]
    notes = [*cautions, *_separation_note(variables, parts)]
    if any(map(shifts_in, variables.formula.expressions)):
        notes.append(_LONG_RUN)
    named = {term.name: term for part in parts.values() for term in part.terms}
    return Estimated(equations, named, dropped, notes, cautions)


def assemble(
    fit_class: type[F],
    sample: GravitySample,
    variables: Variables,
    estimated: Estimated,
    coefs: Sequence[Floats],
    **fields: Any,
) -> F:
    """The fit at each equation's `coefs`, with the further `fields` of its class. It gives the fit's warnings."""
    omitted = _omitted(estimated.terms, sample)
    by = [as_expression(name) for name in sample.options.groups]
    lost = lost_domestic_rows(variables, sample.keys)
    fit = fit_class(
        nobs=sum(len(equation.cell) for equation in sample.fitted),
        dropped=lazy(estimated.dropped.value),
        omitted=omitted,
        _terms=estimated.terms,
        _levels=known_levels(list(estimated.terms.values()), variables.table, variables.usable(), by),
        **sample.estimate_fields(list(map(LinearPredictor, sample.fitted, coefs))),
        **sample.null_direction_fields(),
        **scope_fields(variables, estimated.terms.values(), sample.options),
        **covariance_fields(sample, [*lost, *estimated.notes]),
        **fields,
    )
    for note in [*estimated.cautions, *lost]:
        warn(note)
    if omitted:
        warn(f"Omitted: {listing((f'{name} ({why})' for name, why in omitted.items()), 5)}.")
    return fit


def _estimate_groups(variables: Variables, options: GravityOptions, title: str) -> dict[Group, _Part]:
    import joblib  # slow to import, and a plain fit does not need it

    rows = np.arange(len(variables.table))[variables.usable()]
    keys = [variables.keys[name] for name in options.groups]
    codes, _ = combine(key.take(rows) for key in keys)
    members = np.split(rows[codes.argsort(kind="stable")], np.cumsum(np.bincount(codes))[:-1])
    rows_of = {tuple(key.levels[key.codes[own[0]]] for key in keys): own for own in members}

    def estimate_group(group: Group) -> _Part:
        labels = dict(zip(options.groups, group, strict=True))
        try:
            terms = variables.terms(rows_of[group])
            named = [_of_group(term, labels) for term in terms]
            names = [term.name for term in named]
            return _Part(named, *estimate_equation(variables, rows_of[group], terms, names, options, None))
        except EstimError as error:
            raise type(error)(f"In {', '.join(map(' '.join, labels.items()))}: {error}") from None

    workers = 1 if options.engine == "pyfixest" else threads.allowed(options.n_jobs)
    parallel = joblib.Parallel(workers, require="sharedmem", return_as="generator")
    parts = {}
    with track(title, len(rows_of)) as advance:
        for group, part in zip(rows_of, parallel(map(joblib.delayed(estimate_group), rows_of)), strict=True):
            parts[group] = part
            advance()
    return parts


def _is_one_grid(variables: Variables, parts: Mapping[Group, _Part]) -> bool:
    """Whether every row of the table has a place of its own on a grid, and so none is there twice."""
    equation = parts[()].equation if () in parts else None
    if equation is None or equation.merged is not None:
        return False
    layout = equation.regression.layout
    return layout.width > 1 and len(layout.cell) == len(variables.table)


def _of_group(term: Term, labels: Mapping[str, str]) -> Term:
    """The term as `i(by, term)` would name it."""
    name = ":".join(f"{by}::{label}" for by, label in labels.items()) + (f":{term.name}" if term.factors else "")
    return Term(name, (*((as_expression(by), label) for by, label in labels.items()), *term.factors))


def _dropped(variables: Variables, parts: Mapping[Group, _Part]) -> Lazy[pd.Series]:
    reasons = dict(variables.unusable)
    for part in parts.values():
        for reason, rows in part.dropped.items():
            reasons.setdefault(reason, np.zeros(len(variables.table), dtype=bool))[rows] = True
    return Lazy(partial(dropped_rows, variables.table.frame.index, reasons))


def _separation_note(variables: Variables, parts: Mapping[Group, _Part]) -> list[str]:
    rows = [part.dropped["separated"] for part in parts.values() if "separated" in part.dropped]
    if not rows:
        return []
    return [
        "Separated rows are zeros that the model fits exactly, such as a pair that never trades, so they say nothing "
        f"about the slopes. The fit's `dropped` lists them: {variables.table.describe(np.sort(np.concatenate(rows)))}"
    ]


def _omitted(terms: Mapping[str, Term], sample: GravitySample) -> dict[str, str]:
    causes = {name: why for each in sample.fitted for name, why in each.regression.regressors.omitted.items()}
    estimated = set(sample.names.tolist())
    return {name: causes.get(name, "in a group whose rows were all dropped") for name in terms if name not in estimated}


def _corrected(sample: GravitySample) -> tuple[list[Floats], list[str]]:
    """Each equation's coefficients after any bias correction, and the notes on it."""
    if sample.options.bias_correction is None:
        return [equation.estimate.coef for equation in sample.fitted], []
    done = [bias.corrected(each, sample.keys_of(at), sample.options) for at, each in enumerate(sample.fitted)]
    return [coef for coef, _ in done], list(dict.fromkeys(note for _, note in done))


def _tied_notes(equations: Sequence[Equation]) -> list[str]:
    tied: dict[str, list[str]] = {}
    for equation in equations:
        for kept, omitted in equation.regression.regressors.tied:
            tied.setdefault(omitted, []).append(kept)
    return [
        f"Not identified apart from {omitted}, whose effect is part of the estimate: {listing(kept, 3)}."
        for omitted, kept in tied.items()
    ]
