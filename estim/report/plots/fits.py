"""Plots of estimates."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from estim.errors import InputError
from estim.estimators.fit import Fit, critical_value
from estim.report.escaping import in_words
from estim.report.plots.canvas import COLORS, GREY, LITERAL, Canvas, describe, dots, legend
from estim.report.selection import Labels, Names, kept, shown

FRICTIONS = {"mu_x": "Supplier contractibility", "mu_h": "Headquarter contractibility", "delta": "Control rights"}
_SHIFT = re.compile(r"(?<=\w)_(lag|lead)_?(\d+)\b", re.IGNORECASE)


def coefficients(fit: Fit, canvas: Canvas, *, keep: Names = None, labels: Labels = None, alpha: float = 0.05) -> Axes:
    figures = fit.params.to_frame("estimate") if fit.covariance is None else fit.tidy(alpha)
    figures = figures.loc[kept(figures.index, keep, "term")].rename(index=lambda name: shown(name, labels))
    title = f"Estimates in column ({fit.specification})" if hasattr(fit, "specification") else "Estimates"
    return dots(canvas, figures, title, "Estimate" + ("" if fit.covariance is None else _with_interval(alpha)))


def phase_in(
    fit: Fit,
    canvas: Canvas,
    *,
    keep: Names = None,
    years: Mapping[str, float] | None = None,
    cumulative: bool = True,
    labels: Labels = None,
    alpha: float = 0.05,
) -> Axes:
    """The effect k years on is the sum of the leads, the term and its lags up to k, with the error of that sum."""
    if years is None:
        paths = lag_paths(fit)
    elif isinstance(years, Mapping) and all(isinstance(year, int | float) for year in years.values()):
        terms = kept(fit.params.index, list(years), "term")
        paths = {terms[0]: pd.Series(list(years.values()), terms).sort_values()}
    else:
        raise InputError("years maps each term to its year, as in years={'rta': 0, 'L4_rta': 4}.")
    if not paths:
        raise InputError("No term is named as a lag or a lead, like rta_lag4. Give years={'rta': 0, 'L4_rta': 4}.")
    names = kept(paths, keep, "term")
    if len(names) > len(COLORS):
        raise InputError(f"{len(names)} terms have lags. Choose at most {len(COLORS)} with keep.")
    critical, ticks = critical_value(alpha, fit.df_resid), np.unique(np.concatenate([paths[name] for name in names]))
    (ax,), handles, gap = canvas.panels(), [], 0.008 * np.ptp(ticks)
    for number, name in enumerate(names):
        path = paths[name]
        weights = np.tri(len(path)) if cumulative else np.eye(len(path))
        effect, margin = weights @ fit.params[path.index].to_numpy(), None
        if fit.covariance is not None:
            covariance = fit.covariance.loc[path.index, path.index].to_numpy()
            with np.errstate(invalid="ignore"):
                margin = critical * np.sqrt(np.diag(weights @ covariance @ weights.T))
        x = path.to_numpy() + gap * (2 * number - len(names) + 1)
        handles.append(ax.errorbar(x, effect, margin, fmt="o-", color=COLORS[number], markersize=4, capsize=3))
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.set_xticks(ticks[:: 1 + len(ticks) // 20])
    if len(names) > 1:
        legend(ax, handles, [shown(name, labels) for name in names])
    title = "Phase-in" + (f" of {shown(names[0], labels)}" if len(names) == 1 else "")
    y = ("Cumulative effect" if cumulative else "Coefficient") + (
        "" if fit.covariance is None else _with_interval(alpha)
    )
    return describe([ax], title, "Years since the change", y)


def lag_paths(fit: Fit) -> dict[str, pd.Series]:
    """For each term that has lags or leads, the year of each of them and of itself."""
    paths: dict[str, dict[str, int]] = {}
    for name in fit.params.index:
        if match := _SHIFT.search(name):
            year = int(match[2]) * (1 if match[1].lower() == "lag" else -1)
            paths.setdefault(_SHIFT.sub("", name, count=1), {})[name] = year
    return {
        name: pd.Series(path | ({name: 0} if name in fit.params else {})).sort_values() for name, path in paths.items()
    }


def shares(fit: Any, canvas: Canvas) -> Axes:
    cells = fit.shares
    (ax,) = canvas.panels(height=4.6)
    size = 2 + 60 * np.sqrt(cells["weight"] / cells["weight"].max())
    ax.scatter(cells["fitted"], cells["observed"], size, color=COLORS[0], alpha=0.3, linewidths=0, rasterized=True)
    ax.plot([0, 1], [0, 1], color=GREY, linewidth=0.8)
    title = f"Intrafirm shares in {len(cells):,} cells (R² {fit.r_squared:.3f})"
    return describe([ax], title, "Fitted share; larger dots have more weight", "Observed share")


def maps(fit: Any, canvas: Canvas, *, column: str = "rule_of_law", keep: Names = None) -> Axes:
    """A panel for each friction: a thin line for each sector, and their mean."""
    names, curves = kept(FRICTIONS, keep, "friction"), fit.maps(column)
    if canvas.ax is not None and len(names) > 1:
        raise InputError("One ax holds one map. Choose it with keep='mu_x', 'mu_h' or 'delta'.")
    axes, words = canvas.panels(len(names), share_y=True), in_words(column)
    for ax, name in zip(axes, names, strict=True):
        handles = {}
        for color, (side, rows) in zip(COLORS, curves.groupby("side"), strict=False):
            by_sector = rows.pivot_table(name, column, "sector")
            ax.plot(by_sector.index, by_sector.to_numpy(), color=color, linewidth=0.5, alpha=0.3)
            (handles[f"in the {side}"],) = ax.plot(by_sector.mean(axis=1), color=color, linewidth=2.2)
        ax.set_ylim(-0.02, 1.02)
        ax.set_title(f"{FRICTIONS[name]}\n({name})", size=9.5, **LITERAL)
    legend(axes[-1], list(handles.values()), list(handles))
    title = f"{FRICTIONS[names[0]] if len(names) == 1 else 'Contracting frictions'} against {words.lower()}"
    return describe(axes, title, f"{words} (thin lines: sectors; thick: their mean)")


def productivity(fit: Any, canvas: Canvas, *, keep: Names = None, labels: Labels = None) -> Axes:
    """Around each sector's mean, because levels cannot be compared across production functions."""
    logs = fit.productivity.reset_index(drop=True)
    rows = fit.firm_years.reset_index(drop=True)
    sector = rows["sector"].astype(str) if fit.options["by"] else pd.Series("all firms", logs.index)
    centred = (logs - logs.groupby(sector).transform("mean")).dropna()
    groups = {name: centred[sector == name] for name in kept(sector.unique(), keep, "sector")}
    pooled = pd.concat(groups.values())
    if len(groups) > len(COLORS):
        groups = {f"{len(groups)} sectors": pooled}
    (ax,), handles = canvas.panels(), []
    edges = np.histogram_bin_edges(pooled, 40, tuple(pooled.quantile([0.001, 0.999])))
    for color, values in zip(COLORS, groups.values(), strict=False):
        density = np.histogram(values, edges)[0] / max(len(values), 1) / np.diff(edges)
        handles.append(ax.stairs(density, edges, color=color, linewidth=1.5))
    legend(ax, handles, [f"{shown(name, labels)} (s.d. {values.std():.2f})" for name, values in groups.items()])
    x = "Log productivity less its sector's mean (the central 99.8% of firm-years)"
    return describe([ax], "Productivity", x, "Density")


def _with_interval(alpha: float) -> str:
    return f", with its {100 * (1 - alpha):g}% interval"
