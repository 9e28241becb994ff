"""The tables and notes in which a fit accounts for itself."""

from typing import Any

import numpy as np
import pandas as pd

from estim.data.table import Table
from estim.errors import counted
from estim.estimators.intrafirm.cells import KEYS, Cells
from estim.estimators.intrafirm.problem import Problem
from estim.estimators.intrafirm.search import Descent
from estim.parameters.chor_ma.contracts import theta_floor
from estim.parameters.chor_ma.covariates import Covariates, country_column

SATURATED = 1e-3
OFTEN = 0.1  # the share of saturated cells from which a map is named


def starts(descents: list[Descent]) -> pd.DataFrame:
    columns = {
        name: [getattr(descent, name) for descent in descents] for name in ("objective", "iterations", "converged")
    }
    return pd.DataFrame(columns).rename_axis("start")


def doubts(best: Descent, descents: list[Descent]) -> list[str]:
    """Reasons to think that there is a lower minimum."""
    margin = 1e-6 * best.objective + 1e-20
    if lower := [descent.objective for descent in descents if descent.objective < best.objective - margin]:
        return [
            f"{counted(len(lower), 'start')} went lower than the estimate ({min(lower):.6g} against "
            f"{best.objective:.6g}) without converging. Raise max_iter; if that does not help, a parameter is running "
            "off, and the maps need fewer terms."
        ]
    if len(descents) > 1 and sum(descent.objective <= best.objective + margin for descent in descents) == 1:
        return [f"Only one of {len(descents)} starts reached this minimum, so there may be a lower one. Raise starts."]
    return []


def saturation(best: Descent) -> pd.DataFrame:
    frictions = best.point.contracts.frictions
    maps = pd.DataFrame(frictions.levels() | {"hq_intensity": frictions.hq_intensity})
    saturated = ((maps < SATURATED) | (maps > 1 - SATURATED)).mean()
    return pd.DataFrame({"min": maps.min(), "median": maps.median(), "max": maps.max(), "saturated": saturated})


def sectors(problem: Problem, best: Descent) -> pd.DataFrame:
    spec, alpha = problem.specification, best.point.hq_intensity
    thetas = spec.kinds == "theta"
    columns = {"hq_intensity": alpha, "theta": spec.to_params(best.point.coefficients)[0][thetas]}
    index = pd.Index([name.removeprefix("theta[")[:-1] for name in spec.names[thetas]], name="sector")
    return pd.DataFrame(columns | {"theta_floor": theta_floor(alpha, problem.sector_rho)}, index=index)


def notes(cells: Cells, saturation: pd.DataFrame, clustered: bool) -> list[str]:
    notes = [
        f"{name} is saturated (within {SATURATED} of 0 or 1) in {share:.0%} of the cells, which say little on its terms."
        for name, share in saturation["saturated"].items()
        if share > OFTEN
    ]
    if cells.pooled:
        notes.append(f"The years of {counted(len(cells.rows), 'row')} are pooled into {counted(len(cells), 'cell')}.")
    elif not clustered and len(cells.derived["cell"].levels) < len(cells):
        notes.append('The errors take the years of a cell as independent. Consider cluster="cell", or pool=True.')
    hub = "" if cells.hub is None else f"Every row has {cells.hub} on one side. "
    return [
        *notes,
        "Shares reveal only θ_k / (1 − λ). The held values set the level of θ, and with it the gains from trade.",
        f"{hub}Frictions of domestic and third-country pairs that are not in the data are extrapolated from the maps.",
    ]


def of_fit(cells: Cells, best: Descent) -> dict[str, Any]:
    variance = np.average((cells.share - np.average(cells.share, weights=cells.weight)) ** 2, weights=cells.weight)
    r_squared = float(1 - best.objective / variance) if variance > 1e-20 else np.nan
    return {"objective": best.objective, "r_squared": r_squared, "weighting": cells.weighting}


def of_covariates(cells: Cells, covariates: Covariates, columns: list[str]) -> dict[str, Any]:
    """What a fit needs to tell interpolation from extrapolation, and to draw its maps, once the data are gone."""
    pairs = covariates.frame()[["exporter", "importer"]].drop_duplicates(ignore_index=True)
    numbers = {name: covariates.numbers(name) for name in columns if name != "year" and covariates.is_numeric(name)}
    typical: dict[str, Any] = {"country": pairs.stack().mode().iloc[0]}
    typical |= {"year": cells.keys["year"].levels[-1]} if "year" in cells.keys else {}
    for name in columns:
        if covariates.varies_by(name) == "cell" and name not in (*KEYS, "year"):
            if name in numbers:
                typical[name] = float(np.quantile(numbers[name], 0.5, method="lower"))
            else:
                labels = covariates.labels(name)
                typical[name] = labels.levels[np.bincount(labels.codes).argmax()]
    ranges = {name: [float(values.min()), float(values.max())] for name, values in numbers.items()}
    return {"pairs": pairs, "ranges": ranges, "typical": typical}


def used_tables(countries: Table, sectors: Table, columns: list[str]) -> dict[str, pd.DataFrame]:
    """Copies of the columns of `countries` and `sectors` that the fit needs, with all their rows."""
    wanted = [
        (countries, ["income_group", *filter(None, map(country_column, columns))]),
        (sectors, ["input_elasticity", *columns]),
    ]
    return {
        table.name: pd.DataFrame({name: table.column(name) for name in [*table.keys, *names] if name in table})
        for table, names in wanted
    }
