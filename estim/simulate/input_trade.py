"""A panel of firms that import inputs, and an economy around them, from known elasticities."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from estim.arrays import Floats
from estim.data.bounds import FINITE, NON_NEGATIVE, in_words, outside
from estim.data.grid import Grid
from estim.errors import InputError, require_count
from estim.parameters.base import Value
from estim.parameters.blaum_lelarge_peters import BlaumLelargePetersParameters

PERSISTENCE, INNOVATION_SD = 0.8, 0.08  # of log efficiency ω
SUPPLY_SD = 0.25  # of the yearly change in log export supply
SOURCING_SD = 0.1  # of the yearly change in a firm's log odds of buying abroad, for reasons of its own
SELECTION = 1.5  # the response of those odds to ω, which biases least squares
PRICE_SD, NOISE_SD = 0.2, 0.02  # of a firm's log factor prices; of the error in log revenue
CAPITAL = 0.3  # its part of the cost of capital and labour
FIRST_YEAR = 2001


def input_trade(
    *,
    firms: int = 2000,
    years: int = 6,
    sectors: int | list[str] = 3,
    epsilon: Value = 2.38,
    sigma: Value = 3.83,
    materials_share: Value = 0.61,
    importers: float = 0.5,
    supply_effect: float = 1.0,
    shifter_sd: float = 0.0,
    seed: int | None = None,
) -> dict[str, pd.DataFrame]:
    """Simulated tables: `data` for `estim.input_trade`; `firms`, `sectors` and `input_output` for the model.

    Capital and labour are chosen a year ahead, at prices that differ by firm. Materials are chosen once efficiency
    and the domestic share are known. Efficient firms import more often, and more. `firms` is the panel's last year.

    sectors: their number or their names. epsilon, sigma and materials_share are numbers, or numbers by sector.
    importers: the expected share of firms that import.
    supply_effect: the response of a firm's log odds of buying abroad to log_supply. At 0 the instrument is useless.
    shifter_sd: the spread of a wedge in the demand for materials. If positive, `data` has it as the column shifter.
    """
    if not isinstance(sectors, list | tuple):
        require_count("sectors", sectors)
        sectors = [f"S{number + 1}" for number in range(sectors)]
    grid = Grid(sector=sectors)
    require_count("firms", firms, len(sectors))
    require_count("years", years)
    _require_within(
        importers=(importers, "[0, 1]"), supply_effect=(supply_effect, FINITE), shifter_sd=(shifter_sd, NON_NEGATIVE)
    )
    truth = BlaumLelargePetersParameters(epsilon=epsilon, sigma=sigma, materials_share=materials_share)
    rng = np.random.default_rng(seed)
    sector = np.arange(firms) % len(sectors)
    eps, sig, gamma = (truth.array(name, grid)[sector] for name in ("epsilon", "sigma", "materials_share"))
    grid.refuse(truth.array("materials_share", grid) == 0, "materials_share is 0", "Simulated firms use materials.")
    # Revenue elasticities.
    b_k, b_l, b_m = np.array([CAPITAL * (1 - gamma), (1 - CAPITAL) * (1 - gamma), gamma]) * (sig - 1) / sig

    def normal(sd: float) -> Floats:
        return sd * rng.standard_normal(firms)

    omega = normal(INNOVATION_SD / np.sqrt(1 - PERSISTENCE**2))
    importing = special.ndtr(0.6 * omega * np.sqrt(1 - PERSISTENCE**2) / INNOVATION_SD + normal(0.8)) > 1 - importers
    log_supply = normal(1.0)
    taste = normal(0.8) - 1  # the log odds of buying abroad, apart from efficiency
    sourcing_sd = np.hypot(supply_effect * SUPPLY_SD, SOURCING_SD)

    def domestic_share(omega: Any, taste: Any) -> Floats:
        return np.where(importing, special.expit(-taste - SELECTION * omega), 1.0)

    def productivity(omega: Any, taste: Any) -> Floats:
        """θ, in revenue terms."""
        return omega + b_m / (1 - eps) * np.log(domestic_share(omega, taste))

    nodes, weights = special.roots_hermitenorm(3)
    weights = np.outer(weights, weights)[..., None] / weights.sum() ** 2
    panel = []
    for year in range(FIRST_YEAR, FIRST_YEAR + years):
        # The plan maximises expected profit: each input's cost is its revenue elasticity times expected revenue.
        possible = productivity(
            PERSISTENCE * omega + INNOVATION_SD * nodes[:, None, None], taste + sourcing_sd * nodes[:, None]
        )
        expected = (1 - b_m) * special.logsumexp(possible / (1 - b_m), axis=(0, 1), b=weights)
        rental, wage = np.exp(normal(PRICE_SD)), np.exp(normal(PRICE_SD))
        planned = np.exp(sig * (expected - b_k * np.log(rental) - b_l * np.log(wage)))

        supply_shock = normal(SUPPLY_SD)
        omega, log_supply = PERSISTENCE * omega + normal(INNOVATION_SD), log_supply + supply_shock
        taste = taste + supply_effect * supply_shock + normal(SOURCING_SD)
        # The constants keep expected sales, and materials' share of them, as they are without a shifter.
        shifter = normal(shifter_sd) - shifter_sd**2 * (0.5 + b_m / (1 - b_m))
        surprise = productivity(omega, taste) - expected + b_m * (shifter + shifter_sd**2 / (2 * (1 - b_m)))
        sales = planned * np.exp(surprise / (1 - b_m))
        revenue, materials = sales * np.exp(normal(NOISE_SD) - NOISE_SD**2 / 2), b_m * sales * np.exp(shifter)
        columns = {
            "firm": np.arange(1, firms + 1),
            "year": year,
            "sector": grid.index[sector],
            "revenue": revenue,
            "value_added": revenue - materials,
            "materials": materials,
            "capital": b_k * planned / rental,
            "labor": b_l * planned / wage,
            "wage_bill": b_l * planned,
            "capital_cost": b_k * planned,
            "domestic_share": domestic_share(omega, taste),
            "log_supply": log_supply,
        }
        panel.append(pd.DataFrame(columns | ({"shifter": shifter} if shifter_sd else {})))

    size = len(sectors)
    purchases = 0.7 * rng.dirichlet(np.ones(size), size) + 0.3 * np.eye(size)
    consumption, exports = rng.dirichlet(np.full(size, 5.0), 2)
    return {
        "data": pd.concat(panel).sort_values(["firm", "year"], ignore_index=True),
        "firms": panel[-1][["firm", "sector", "value_added", "domestic_share"]],
        "sectors": grid.long(consumption_share=consumption, export_share=exports),
        "input_output": Grid(sector=sectors, input=sectors).long(value=purchases),
    }


def _require_within(**options: tuple[Any, str]) -> None:
    for name, (value, within) in options.items():
        if not isinstance(value, int | float) or outside(value, within):
            raise InputError(f"{name} must be {in_words(within)}, not {value!r}.")
