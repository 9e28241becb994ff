"""Plots of bootstrap draws."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from estim.errors import InputError
from estim.inference.intervals import Bootstrap
from estim.report.escaping import in_words, plain
from estim.report.plots.canvas import COLORS, Canvas, describe, dots, legend
from estim.report.plots.outcomes import most_moved, scenario_of
from estim.report.selection import Labels, Names, changes, in_percent, interval_note, kept, shown, statistics

if TYPE_CHECKING:
    from estim.study.study import Study


def intervals(
    bootstrap: Bootstrap, canvas: Canvas, *, keep: Names = None, labels: Labels = None, percent: bool = False
) -> Axes:
    figures = statistics(bootstrap, keep, percent)
    figures = figures.sort_values("estimate", ascending=False) if percent and keep is None else figures
    axis = f"{'Change in percent' if percent else 'Estimate'}, with {interval_note(bootstrap)}"
    return dots(canvas, figures.set_axis([shown(name, labels) for name in figures.index]), "", axis)


def draws(bootstrap: Bootstrap, canvas: Canvas, *, statistic: Any = None, percent: bool = False) -> Axes:
    """The draws of one statistic; by default the first."""
    name = kept(bootstrap.estimate.index, None if statistic is None else [plain(statistic)], "statistic")[0]
    return _histogram(bootstrap, canvas, name, plain(name), percent)


def study_draws(
    study: "Study",
    canvas: Canvas,
    *,
    term: str | None = None,
    scenario: str | None = None,
    country: str | None = None,
    measure: str | None = None,
) -> Axes:
    """The draws of a term of the fit, or of a country under a scenario; by default the one that moves most."""
    assert study.bootstrap is not None
    if term is not None and (study.fit is None or scenario or country or measure):
        raise InputError("term names an estimate of the study's fit, and goes without scenario, country and measure.")
    if study.fit is not None and (term is not None or not (study.outcomes or scenario or country or measure)):
        term = kept(study.fit.params.index, term, "term")[0]
        return _histogram(study.bootstrap, canvas, ("estimate", "", "params", term, ""), term, percent=False)
    scenario = scenario_of(study, scenario)
    change = changes({scenario: study.outcomes[scenario]}, None, measure, "countries", country)["estimate"]
    _, measure, country = most_moved(change)
    name = ("scenarios", scenario, "countries", country, measure)
    return _histogram(study.bootstrap, canvas, name, f"{in_words(measure)} ({country}): {scenario}", percent=True)


def _histogram(bootstrap: Bootstrap, canvas: Canvas, name: Any, title: str, percent: bool) -> Axes:
    at = list(bootstrap.estimate.index).index(name)
    values, figures = bootstrap.draws.iloc[:, at].to_numpy(), bootstrap.tidy().iloc[at]
    values, figures = (in_percent(values), in_percent(figures)) if percent else (values, figures)
    if not np.isfinite(values).all():
        raise InputError(f"There is nothing to plot: {title} is undefined.")
    (ax,) = canvas.panels(height=3.2)
    if np.ptp(values) < 1e-10 * max(1, np.abs(values).max()):  # a held value: no bins fit between rounding errors
        values = np.full_like(values, values[0])
    ax.hist(values, int(np.clip(np.sqrt(len(values)), 5, 40)), color=COLORS[0], alpha=0.55)
    ends = [ax.axvline(figures[end], color=COLORS[1], linestyle="--", linewidth=1) for end in ("lower", "upper")]
    handles = [ax.axvline(figures["estimate"], color="black", linewidth=1.2), ends[0]]
    ax.margins(y=0.25)
    ax.locator_params(axis="y", integer=True)
    ax.ticklabel_format(axis="x", useOffset=False)
    legend(
        ax,
        handles,
        ["estimate", f"{100 * bootstrap.level:g}% {bootstrap.method} interval"],
        ncols=2,
        loc="upper center",
    )
    failed = f" ({bootstrap.failed:,} more failed)" if bootstrap.failed else ""
    return describe(
        [ax], title, f"{'Change in percent' if percent else 'Value'}, in {len(values):,} draws{failed}", "Draws"
    )
