"""The parameters of Ramondo and Rodríguez-Clare (2012, NBER Working Paper 15604), and their cost function."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from estim.arrays import Floats
from estim.data.bounds import POSITIVE, in_words, outside
from estim.errors import InputError
from estim.parameters.base import Parameters, Value, coerce, parameter
from estim.results.base import result

COST_TERMS = ("constant", "distance", "border", "language")
COST_COEFFICIENTS = tuple(f"{flow}_{term}" for flow in ("trade", "mp") for term in COST_TERMS)  # δ


@result
class RamondoRodriguezClareParameters(Parameters):
    """All that `RamondoRodriguezClare` needs. A cost table lists every foreign pair, and `inf` closes a link.

    labor (L), technology (T): by country.
    trade_cost (d), mp_cost (hg): iceberg costs of shipping intermediates, and of making them abroad.
    final_mp_ratio (μ): making final goods abroad costs hf = max(1, μ hg).
    theta, rho: the dispersion of productivity, and the correlation of one technology's draws across hosts.
    alpha, beta: the labour shares of final goods and of intermediates.
    parent_input_weight (a), xi: the weight of the parent's inputs in an affiliate's bundle, and the elasticity of
        substitution between them and the host's.
    """

    labor: Value = parameter("country", within=POSITIVE)
    technology: Value = parameter("country", within=POSITIVE)
    trade_cost: Value = parameter("exporter", "importer", within="[1, inf]")
    mp_cost: Value = parameter("parent", "host", within="[1, inf]")
    final_mp_ratio: float = parameter(within=POSITIVE)
    theta: float = parameter(within="(1, inf)")
    rho: float = parameter(within="[0, 1)")
    alpha: float = parameter(within="(0, 1)")
    beta: float = parameter(within="(0, 1]")
    parent_input_weight: float = parameter(within="[0, 1)")
    xi: float = parameter(within="(1, inf)")


def require_number(name: str, value: Any, within: str | None = None) -> None:
    """Refuse an argument outside `within`, which by default is the range of the parameter of that name."""
    within = within or RamondoRodriguezClareParameters.declared()[name]["within"]
    if outside(coerce(name, value, ()), within):
        raise InputError(f"{name} must be {in_words(within)}, not {value:g}.")


def iceberg_cost(delta: Any, distance: Floats, border: Floats, language: Floats) -> Floats:
    """(21) and (22): 1 + (δ_constant + δ_distance distance) δ_border^border δ_language^language, between countries."""
    constant, per_distance, with_border, with_language = delta
    return 1 + (constant + per_distance * distance) * with_border**border * with_language**language


def cost_tables(coefficients: Mapping[str, float], pairs: pd.DataFrame) -> dict[str, pd.Series]:
    """The parameters `trade_cost` and `mp_cost` of the foreign `pairs`, whose exporter is also the parent."""
    geography = [pairs[term].to_numpy(dtype=float) for term in COST_TERMS[1:]]
    index = pd.MultiIndex.from_frame(pairs[["exporter", "importer"]])
    return {
        f"{flow}_cost": pd.Series(
            iceberg_cost([coefficients[f"{flow}_{term}"] for term in COST_TERMS], *geography), index.set_names(keys)
        )
        for flow, keys in (("trade", ["exporter", "importer"]), ("mp", ["parent", "host"]))
    }
