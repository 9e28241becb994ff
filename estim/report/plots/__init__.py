"""What `result.plot` draws. Each kind is a function of the result and a canvas, whose keywords are its options."""

import inspect
from collections.abc import Callable
from typing import Any

from matplotlib.axes import Axes

from estim.errors import InputError, require_choice, unknown
from estim.report.plots import bootstraps, fits, outcomes
from estim.report.plots.canvas import Canvas
from estim.report.selection import families, is_study

Plot = Callable[..., Axes]

# By the name of a result's class. A result has the kinds of its bases too, and the first of those is its default.
KINDS: dict[str, dict[str, Plot]] = {
    "Fit": {"coefficients": fits.coefficients},
    "GravityFit": {"phase_in": fits.phase_in},
    "IntrafirmFit": {"shares": fits.shares, "maps": fits.maps},
    "ProductionFit": {"productivity": fits.productivity},
    "Outcome": {"welfare": outcomes.welfare, "decomposition": outcomes.decomposition},
    "BlaumLelargePetersOutcome": {"firm_gains": outcomes.firm_gains},
    "Bootstrap": {"intervals": bootstraps.intervals, "draws": bootstraps.draws},
}


def plot(result: Any, kind: str | None, ax: Axes | None, options: dict[str, Any]) -> Axes:
    if not isinstance(ax, Axes | None):
        raise InputError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    return draw(result, kind, Canvas(ax), **options)


def draw(result: Any, kind: str | None, canvas: Canvas, /, **options: Any) -> Axes:
    known = kinds(result, options)
    if not known:
        raise InputError(f"{type(result).__name__} has no plot. Fits, outcomes, bootstraps and studies have.")
    kind = next(iter(known)) if kind is None else kind
    require_choice("kind of plot", kind, known)
    function, subject = known[kind]
    taken = list(inspect.signature(function).parameters)[2:]
    if is_study(result) and "Outcome" in families(subject):
        options.pop("scenario", None)
    for name in options:
        if name not in taken:
            raise unknown("option", name, taken, f"the plot {kind!r}")
    return function(subject, canvas, **options)


def kinds(result: Any, options: dict[str, Any] | None = None) -> dict[str, tuple[Plot, Any]]:
    """Each kind of plot, with the part of `result` that it draws."""
    if not is_study(result):
        tables = [KINDS.get(name, {}) for name in reversed(families(result))]
        return {kind: (function, result) for table in tables for kind, function in table.items()}
    known = {}
    if result.outcomes:
        known = kinds(result.outcomes[outcomes.scenario_of(result, (options or {}).get("scenario"))])
        known |= {"welfare": (outcomes.study_welfare, result), "scenarios": (outcomes.scenarios, result)}
    known |= kinds(result.fit)
    return known | ({} if result.bootstrap is None else {"draws": (bootstraps.study_draws, result)})
