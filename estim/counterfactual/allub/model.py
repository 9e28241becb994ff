"""The model as users meet it: scenarios and the labelled equilibrium."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from estim.arrays import Floats
from estim.counterfactual.allub import moments
from estim.counterfactual.allub.equilibrium import State, equilibrium
from estim.counterfactual.allub.firms import World
from estim.counterfactual.answers import spending_later
from estim.counterfactual.multinationals import Geography, MultinationalEconomy
from estim.counterfactual.outcome import Outcome
from estim.counterfactual.scenario import Shock
from estim.data.bounds import POSITIVE, require_number
from estim.data.grid import Grid
from estim.data.labels import as_labels
from estim.errors import InputError, listing
from estim.parameters.allub import FIXED_COSTS, AllubParameters
from estim.results.base import result


@result
class AllubOutcome(Outcome):
    """An outcome that also shows the tables "regions" and "firm_sizes", if the economy asked for them."""

    json_tables = ("firm_sizes",)
    money_unit = "the model's units"
    leads_with_money = False

    def ratios(self) -> dict[str, pd.DataFrame]:
        return super().ratios() | {name: table for name, table in self.tables.items() if name == "regions"}

    def summary_tables(self) -> dict[str, pd.DataFrame]:
        sizes = self.tables.get("firm_sizes")
        return {} if sizes is None else {"Plants by number of workers, in percent of all plants": 100 * sizes}


class Allub(MultinationalEconomy):
    """Heterogeneous firms that export, open plants abroad (MP) and export from those (bridge MP), solved in levels.

    The scenario option `measured_from` names a preset that holds both before and after, so that
    `Scenario(preset="autarky", measured_from="no_bridge")` gives the loss from autarky in a world without bridge MP.

    Parameters
    ----------
    regions : mapping, optional
        A name for each list of countries whose summed real GDP and GNP are reported.
    firm_sizes : list of float, optional
        Numbers of workers; the share of plants above each is reported.
    """

    model = "allub"
    title = "the model of Allub"
    parameter_class = AllubParameters
    quantities = ("trade_cost", "mp_cost", *FIXED_COSTS)
    presets = ("autarky", "no_trade", "no_mp", "no_bridge")
    options: ClassVar = {"measured_from": (None, *presets)}

    def __init__(self, *, regions: Mapping[str, Sequence[Any]] | None = None, firm_sizes: Sequence[float] = ()) -> None:
        if not isinstance(regions, Mapping | None) or not all(map(as_labels, (regions or {}).values())):
            raise InputError(f"regions maps each name to a list of countries, such as ARG and BRA, not {regions!r}.")
        sizes = list(firm_sizes) if np.ndim(firm_sizes) else [firm_sizes]
        self._regions = {name: as_labels(members) for name, members in (regions or {}).items()}
        self._firm_sizes = [require_number("Each of firm_sizes", size, POSITIVE) for size in sizes]

    def solve_shock(self, parameters: AllubParameters, shock: Shock) -> Outcome:
        baseline = shock.options["measured_from"]
        before = _closed(Geography.of(parameters), baseline)
        after = _closed(before, shock.preset).after(shock, parameters)
        countries, old_world = before.by_country, World.of(parameters, before, bridge=baseline != "no_bridge")
        costs: dict[str, Any] = {"trade_cost": after.trade_cost, "mp_cost": after.mp_cost}
        costs |= {name: shock.apply(name, getattr(old_world, name), countries, POSITIVE) for name in FIXED_COSTS}
        new_world = dataclasses.replace(old_world, **costs, bridge="no_bridge" not in (baseline, shock.preset))
        old, old_residual = equilibrium(old_world, name="allub")
        new, new_residual = equilibrium(new_world, None if shock.preset == "autarky" else old, name="allub")
        for when, state in {"the baseline": old, "the new equilibrium": new}.items():
            if empty := countries.index[state.entrants == 0].tolist():
                shock.notes.append(
                    f"In {when} no firm enters in {listing(empty)}. Foreign firms own every plant there, "
                    "and the share of domestic firms that export is undefined."
                )
            if bound := countries.index[state.firms.home_cutoff <= state.world.least_cutoff].tolist():
                shock.notes.append(
                    f"In {when} even the least productive entrant produces in {listing(bound)}, so the results depend "
                    "on the common level of entry_cost. With least_productivity = 0 they would not."
                )

        was, now = (moments.real_values(s) | {"wage": s.wage, "price_index": _deflator(s)} for s in (old, new))
        tables = {"levels": _levels(new, countries), "baseline": _levels(old, countries)}
        tables["mp"] = _mp(old, new, before.countries)
        if self._regions:
            tables["regions"] = self._region_ratios(was, now, countries)
        if self._firm_sizes:
            states = {"above": new, "baseline_above": old}
            tables["firm_sizes"] = countries.frame(
                **{
                    f"{name}_{n:.10g}": moments.share_larger(states[name], n)
                    for name in states
                    for n in self._firm_sizes
                }
            )
        return AllubOutcome(
            countries=countries.frame(**{name: now[name] / was[name] for name in now}),
            flows=_flows(old, new, before.countries),
            tables=tables,
            spending=spending_later(countries, old.income),
            residual=max(old_residual, new_residual),
        )

    def _region_ratios(self, was: dict[str, Floats], now: dict[str, Floats], countries: Grid) -> pd.DataFrame:
        members = np.array([countries.select("country", names, "regions") for names in self._regions.values()])
        ratios = {name: members @ now[name] / (members @ was[name]) for name in ("real_gdp", "real_gnp")}
        return Grid(region=self._regions).frame(**ratios)


def _closed(geography: Geography, preset: str | None) -> Geography:
    return geography.closed(trade=preset in ("autarky", "no_trade"), mp=preset in ("autarky", "no_mp"))


def _deflator(state: State) -> Floats:
    """P^(1−μ0), the price of all spending."""
    return state.price_index ** (1 - state.world.outside_share)


def _levels(state: State, countries: Grid) -> pd.DataFrame:
    world, real, targets = state.world, moments.real_values(state), moments.country_moments(state)
    targets["exporter_share"] = np.where(state.entrants > 0, targets["exporter_share"], np.nan)
    return countries.frame(
        wage=state.wage,
        differentiated_price=state.price_index,
        gdp=state.gdp,
        real_gdp=real["real_gdp"],
        real_gnp=real["real_gnp"],
        entrants=state.entrants,
        cutoff=state.firms.home_cutoff ** (1 / (world.sigma - 1)),
        import_share=(state.trade * world.foreign).sum(axis=1) / state.spending,
        inward_mp_share=(state.mp * world.foreign).sum(axis=1) / state.gdp,
        trade_over_absorption=moments.trade_over_absorption(state).sum(axis=1),
        **targets,
    )


def _flows(old: State, new: State, countries: list[str]) -> pd.DataFrame:
    """Arrays are transposed, to list the origin first. Both shares are of the importer's spending."""
    return Grid(exporter=countries, importer=countries).long(
        trade=new.trade.T,
        baseline=old.trade.T,
        trade_share=new.trade.T / new.spending,
        trade_over_absorption=moments.trade_over_absorption(new).T,
    )


def _mp(old: State, new: State, countries: list[str]) -> pd.DataFrame:
    exported = np.einsum("jki,jk->ki", new.firms.sales, new.world.foreign) * new.entrants
    return Grid(parent=countries, host=countries).long(
        mp=new.mp.T,
        baseline=old.mp.T,
        mp_share=moments.mp_shares(new).T,
        bridge_share=(exported / np.where(new.mp > 0, new.mp, np.nan)).T,
        plants=moments.plants(new).T,
    )
