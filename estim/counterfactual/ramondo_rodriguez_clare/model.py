"""The model as users meet it: scenarios, the labelled equilibrium and the gains."""

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from estim.arrays import Floats, quotient
from estim.counterfactual.answers import spending_later
from estim.counterfactual.economy import solve
from estim.counterfactual.multinationals import Geography, MultinationalEconomy
from estim.counterfactual.outcome import Outcome
from estim.counterfactual.ramondo_rodriguez_clare.equilibrium import State, World, equilibrium, row_means
from estim.counterfactual.ramondo_rodriguez_clare.gains import READINGS, data_gains, model_gains
from estim.counterfactual.scenario import Scenario, Shock
from estim.data.bounds import NON_NEGATIVE, require_number
from estim.data.grid import Grid
from estim.data.source import TableLike
from estim.data.table import Table
from estim.errors import InputError, listing, warn
from estim.parameters.ramondo_rodriguez_clare import RamondoRodriguezClareParameters, require_parameter
from estim.results.base import result

RELOCATIONS = {"trade_costs_like": "trade_cost", "mp_costs_like": "mp_cost"}


@result
class RamondoRodriguezClareOutcome(Outcome):
    """`tables` holds the new equilibrium: `levels` by country, `mp` by parent and host, and `world`."""

    money_unit = "the model's units"
    leads_with_money = False

    def headline_measures(self) -> list[str]:
        return ["welfare"] if "welfare" in self.countries else ["openness", "trade", "mp"]


class RamondoRodriguezClare(MultinationalEconomy):
    """Trade, multinational production (MP), intrafirm trade and bridge MP, solved in levels from parameters alone.

    The preset "gains" reports every measure of `gains`. The scenario options `trade_costs_like={"NZL": "CAN"}` and
    `mp_costs_like` relocate a country: it takes another's costs to and from all partners.
    """

    model = "ramondo_rodriguez_clare"
    title = "the model of Ramondo and Rodríguez-Clare"
    parameter_class = RamondoRodriguezClareParameters
    quantities = ("trade_cost", "mp_cost")
    presets = ("autarky", "no_trade", "no_mp", "gains")
    options: ClassVar = {"home_shares": READINGS, **dict.fromkeys(RELOCATIONS, (None,))}

    def gains(self, parameters: Any, *, home_shares: str = "spending") -> pd.DataFrame:
        """By country, the real wage over what it would be without `openness` (GO), `trade` (GT) or `mp` (GMP).

        `mp_intermediates` and `mp_final` are the two factors of GMP. `trade_only` (GT*) and `mp_only` (GMP*) are what
        a model with one channel would infer from the home shares.

        Parameters
        ----------
        parameters
            As for `solve`.
        home_shares : str, default "spending"
            With intrafirm trade they can be read three ways: "spending" (the paper's tables), "lemma" (Lemma 1 to the
            letter) or "arms_length" (Proposition 4).

        Returns
        -------
        DataFrame
            A row for each country, and a column for each gain.
        """
        gains = solve(self, parameters, Scenario(preset="gains", home_shares=home_shares)).countries
        for note in _undefined(gains):
            warn(note)
        return gains

    @staticmethod
    def gains_from_data(
        countries: TableLike,
        *,
        theta: float = 4.2,
        alpha: float = 0.75,
        beta: float = 0.5,
        manufacturing_share: float = 0.48,
    ) -> pd.DataFrame:
        """GO*, GT* and GMP* from observed shares alone, as in the paper's Table 12, whose values are the defaults.

        Parameters
        ----------
        countries : table
            country, import_share (of spending on intermediates), inward_mp_share (of GDP).
        theta, alpha, beta : float
            As in `RamondoRodriguezClareParameters`.
        manufacturing_share : float, default 0.48
            The share of MP that makes intermediates.

        Returns
        -------
        DataFrame
            A row for each country, and a column for each gain.
        """
        for name, value in {"theta": theta, "alpha": alpha, "beta": beta}.items():
            require_parameter(name, value)
        require_number("manufacturing_share", manufacturing_share, "[0, 1]")
        table = Table(countries, "countries", keys=["country"], wanted=["import_share", "inward_mp_share"])
        grid = Grid(country=sorted(table.labels("country").levels))
        imports, inward_mp = (grid.fill(table, name, NON_NEGATIVE) for name in ("import_share", "inward_mp_share"))
        gains = grid.frame(**data_gains(imports, inward_mp, theta, (1 - alpha) / beta, manufacturing_share))
        for note in _undefined(gains):
            warn(f"{note} Shares are fractions, not percent.")
        return gains

    def solve_shock(self, parameters: RamondoRodriguezClareParameters, shock: Shock) -> Outcome:
        before = Geography.of(parameters)
        closed = {
            "trade_cost": shock.preset in ("autarky", "no_trade"),
            "mp_cost": shock.preset in ("autarky", "no_mp"),
        }
        after = before.closed(trade=closed["trade_cost"], mp=closed["mp_cost"])
        for option, cost in RELOCATIONS.items():
            if (moves := shock.options[option]) is not None:
                if closed[cost]:
                    raise InputError(f"{option} moves costs that the preset {shock.preset!r} has made infinite.")
                moved: dict[str, Any] = {cost: _relocated(getattr(after, cost), moves, option, after)}
                after = dataclasses.replace(after, **moved)
        after = after.after(shock, parameters)
        if shock.preset == "gains":
            return _gains_outcome(parameters, after, shock)
        if "home_shares" in shock.scenario.options:
            raise InputError('home_shares belongs to the preset "gains". Leave it out of other scenarios.')

        old, old_residual = _equilibrium(parameters, before)
        new, new_residual = _equilibrium(parameters, after, old)
        welfare = new.real_wage / old.real_wage
        measures: dict[str, Floats] = {"welfare": welfare}
        if old.world.same_bloc.all() and new.world.same_bloc.all():
            wage = np.exp(new.log_wage - old.log_wage)
            measures |= {"wage": wage, "price_index": wage / welfare, "exports": new.exports / old.exports}
            measures["inward_mp"] = quotient(new.foreign_mp.sum(axis=1), old.foreign_mp.sum(axis=1))
        else:
            shock.notes.append(
                "Wages are not comparable across countries that no trade links. In the tables of levels, "
                "each trading bloc has a mean wage of 1."
            )
        return _outcome(after, measures, old, new, max(old_residual, new_residual))


def _equilibrium(
    parameters: RamondoRodriguezClareParameters, geography: Geography, near: State | None = None
) -> tuple[State, float]:
    world = World.of(parameters, geography)
    geography.trade_grid.refuse(
        np.isfinite(world.trade_cost) & ~world.same_bloc,
        "Trade cannot balance, since infinite trade costs leave the importer no way to sell back,",
        "Close the link in both directions, or open a route back.",
    )
    return equilibrium(world, near, name="ramondo_rodriguez_clare")


def _gains_outcome(parameters: RamondoRodriguezClareParameters, geography: Geography, shock: Shock) -> Outcome:
    state, residual = _equilibrium(parameters, geography)
    without_mp, other_residual = _equilibrium(parameters, geography.closed(mp=True), state)
    gains = model_gains(state, without_mp, shock.options["home_shares"])
    outcome = _outcome(geography, gains, state, state, max(residual, other_residual))
    shock.notes.append(
        "Each gain is the real wage over what it would be without openness (GO), trade (GT) or MP (GMP). trade_only "
        "(GT*) and mp_only (GMP*) are what a model with that channel alone would infer from the same shares."
    )
    shock.notes += _undefined(outcome.countries)
    return outcome


def _undefined(gains: pd.DataFrame) -> list[str]:
    countries = gains.index[gains.isna().any(axis=1)]
    note = f"Gains that rest on home shares are undefined for {listing(countries)}, where such a share is not positive."
    return [note] if len(countries) else []


def _relocated(cost: Floats, moves: Any, option: str, geography: Geography) -> Floats:
    """Each mover takes the row and column of its destination, so the cost between the two becomes 1."""
    if not isinstance(moves, Mapping) or not moves or not all(isinstance(to, str | int) for to in moves.values()):
        raise InputError(f"{option} maps a country to the one whose costs it takes, such as NZL to CAN, not {moves!r}.")
    place = np.arange(len(cost))
    for move in moves.items():
        mover, destination = (geography.by_country.select("country", name, option).argmax() for name in move)
        place[mover] = destination
    return cost[np.ix_(place, place)]


def _outcome(geography: Geography, measures: dict[str, Floats], old: State, new: State, residual: float) -> Outcome:
    """The ratios, with the new equilibrium in levels. Arrays are transposed, to list the origin first."""
    countries, foreign = geography.countries, new.world.foreign
    foreign_bridge = np.where(foreign, new.bridge_shares, np.nan)
    levels = geography.by_country.frame(
        wage=np.exp(new.log_wage),
        intermediate_price=np.exp(new.log_price),
        real_wage=new.real_wage,
        gdp=new.gdp,
        import_share=new.imports / new.spending,
        inward_mp_share=new.foreign_mp.sum(axis=1) / new.gdp,
        outward_mp_share=new.foreign_mp.sum(axis=0) / new.gdp,
        inward_bridge_share=row_means(foreign_bridge),
        outward_bridge_share=row_means(foreign_bridge.T),
        intrafirm_share=[new.share_of_mp(new.intrafirm, n) for n in range(len(countries))],
        manufacturing_share=[new.share_of_mp(new.intermediate_mp, n) for n in range(len(countries))],
    )
    flows = Grid(exporter=countries, importer=countries).long(
        trade=new.trade.T, baseline=old.trade.T, intrafirm=new.intrafirm.T, trade_share=new.trade_shares.T
    )
    mp = Grid(parent=countries, host=countries).long(
        mp=new.mp.T,
        baseline=old.mp.T,
        intermediates=new.intermediate_mp.T,
        mp_share=new.mp_shares.T,
        bridge_share=new.bridge_shares.T,
    )
    world = pd.DataFrame({"value": [new.trade_elasticity]}, index=pd.Index(["trade_elasticity"], name="name"))
    return RamondoRodriguezClareOutcome(
        countries=geography.by_country.frame(**measures),
        flows=flows,
        spending=spending_later(geography.by_country, old.gdp),
        tables={"levels": levels, "mp": mp, "world": world},
        residual=residual,
    )
