"""Plots of what a scenario does."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from estim.counterfactual.outcome import Outcome
from estim.errors import InputError, require_choice
from estim.inference.intervals import Bootstrap
from estim.report.escaping import in_words
from estim.report.plots.canvas import COLORS, Canvas, describe, dots, legend
from estim.report.selection import Labels, Names, changes, in_percent, interval_note, kept, shown

if TYPE_CHECKING:
    from estim.study.study import Study


def welfare(
    outcome: Outcome,
    canvas: Canvas,
    *,
    measure: str | None = None,
    table: str = "countries",
    keep: Names = None,
    labels: Labels = None,
) -> Axes:
    return _by_row(outcome, None, canvas, measure, table, keep, labels)


def study_welfare(
    study: "Study",
    canvas: Canvas,
    *,
    scenario: str | None = None,
    measure: str | None = None,
    table: str = "countries",
    keep: Names = None,
    labels: Labels = None,
) -> Axes:
    return _by_row(study.outcomes[scenario_of(study, scenario)], study.bootstrap, canvas, measure, table, keep, labels)


def scenarios(
    study: "Study",
    canvas: Canvas,
    *,
    country: str | None = None,
    measure: str | None = None,
    keep: Names = None,
    labels: Labels = None,
) -> Axes:
    """One country under each scenario; by default the one that moves most."""
    outcomes = {name: study.outcomes[name] for name in kept(study.outcomes, keep, "scenario")}
    figures = changes(outcomes, study.bootstrap, measure, "countries", country)
    measure = figures.index.get_level_values("measure").value_counts().idxmax()
    figures = figures.xs(measure, level="measure")
    country = most_moved(figures["estimate"])[1]
    figures = figures.xs(country, level="row").reindex(list(outcomes)).rename(index=lambda name: shown(name, labels))
    return dots(canvas, figures, f"{in_words(measure)} ({shown(country, labels)})", _axis(study.bootstrap))


def decomposition(outcome: Outcome, canvas: Canvas, *, keep: Names = None, labels: Labels = None) -> Axes:
    """Caliendo and Parro's parts add up in percent. Chor and Ma's factors multiply, so they are drawn in logs."""
    if not any(name.endswith("_effect") for name in outcome.countries):
        raise InputError("This outcome has no decomposition. The Chor-Ma and Caliendo-Parro models give one.")
    countries = outcome.countries.loc[kept(outcome.countries.index, keep, "country")]
    additive = "first_order_welfare" in countries
    total = "first_order_welfare" if additive else "welfare"
    countries = countries.sort_values(total, ascending=False) if keep is None else countries
    figures = countries[[*countries.filter(regex="_effect$"), total]]
    with np.errstate(divide="ignore"):
        figures = (in_percent(figures) if additive else 100 * np.log(figures)).replace([np.inf, -np.inf], np.nan)
    panels = canvas.rows([shown(name, labels) for name in figures.index], margin=1.6)
    for ax, part in panels:
        parts, handles = figures.iloc[part].to_numpy()[:, :-1], list[Any]()
        rows, gains, losses = np.arange(len(parts)), parts.clip(min=0), parts.clip(max=0)
        starts = np.where(parts >= 0, gains.cumsum(axis=1), losses.cumsum(axis=1)) - parts
        ax.use_sticky_edges = False
        for color, start, width in zip(COLORS, starts.T, parts.T, strict=False):
            # One collection for each part: a thousand separate bars take seconds.
            corners = [
                [(left, row - 0.36), (left + size, row - 0.36), (left + size, row + 0.36), (left, row + 0.36)]
                for row, left, size in zip(rows, start, width, strict=True)
            ]
            handles.append(ax.add_collection(PolyCollection(corners, facecolors=color, linewidths=0)))
        handles += ax.plot(figures[total].to_numpy()[part], rows, "D", color="black", markersize=3.5)
    axes, names = [ax for ax, _ in panels], [in_words(name.removesuffix("_effect")) for name in figures]
    unit = "percent" if additive else "log points (100 × the log of new over old)"
    title = f"The parts of the {'first-order ' * additive}change in welfare: {outcome.scenario}"
    if canvas.ax is not None:
        legend(canvas.ax, handles, names)
        return describe(axes, title, f"Change in {unit}")
    legend(
        axes[0].figure, handles, names, loc="outside lower center", ncols=3, title_fontsize=9, title=f"Change in {unit}"
    )
    return describe(axes, title, "")


def firm_gains(outcome: Outcome, canvas: Canvas, *, keep: Names = None) -> Axes:
    """Under autarky, the rise in a firm's unit cost is its gain from importing."""
    firms = outcome.tables["firms"]
    firms = firms[firms["sector"].isin(kept(firms["sector"].unique(), keep, "sector"))]
    moved = firms[np.abs(firms["unit_cost"] - 1) > 1e-12]
    if moved.empty:
        raise InputError("No firm's unit cost changes in this scenario.")
    change = in_percent(moved["unit_cost"])
    low, high = change.quantile(0.025, "lower"), change.quantile(0.975, "higher")
    edges = np.histogram_bin_edges(change, 40, (min(low, 0), max(high, 0)))
    (ax,), handles = canvas.panels(), []
    for color, weights in zip(COLORS, (np.ones(len(moved)), moved["baseline_value_added"].to_numpy()), strict=False):
        share = 100 * np.histogram(change.clip(edges[0], edges[-1]), edges, weights=weights)[0] / weights.sum()
        handles.append(ax.stairs(share, edges, color=color, linewidth=1.5))
    legend(ax, handles, ["of these firms", "of their value added"])
    title = f"Unit costs of the {len(moved):,} of {len(firms):,} firms that are affected: {outcome.scenario}"
    return describe(
        [ax], title, "Change in percent, at given domestic prices; the outer bins hold the tails", "Percent"
    )


def scenario_of(study: "Study", scenario: str | None) -> str:
    """The first, unless one is named."""
    if scenario is None and study.outcomes:
        return next(iter(study.outcomes))
    require_choice("scenario", scenario, study.outcomes)
    return str(scenario)


def most_moved(change: pd.Series) -> Any:
    return change.abs().fillna(-1).idxmax()


def _by_row(
    outcome: Outcome,
    bootstrap: Bootstrap | None,
    canvas: Canvas,
    measure: str | None,
    table: str,
    keep: Names,
    labels: Labels,
) -> Axes:
    figures = changes({outcome.scenario: outcome}, bootstrap, measure, table, keep).droplevel("scenario")
    measure = figures.index[0][0]
    figures = (
        figures.loc[measure] if keep is not None else figures.loc[measure].sort_values("estimate", ascending=False)
    )
    title = ": ".join(filter(None, [in_words(measure), outcome.scenario]))
    return dots(canvas, figures.rename(index=lambda name: shown(name, labels)), title, _axis(bootstrap))


def _axis(bootstrap: Bootstrap | None) -> str:
    return "Change in percent" + ("" if bootstrap is None else f", with {interval_note(bootstrap)}")
