"""From a scenario to each group's changes in costs: first the advantages that it takes away, then its own factors."""

from dataclasses import dataclass

import numpy as np

from estim.arrays import Floats, Mask
from estim.counterfactual.espinoza.accounts import Accounts
from estim.counterfactual.espinoza.equilibrium import Changes
from estim.counterfactual.espinoza.identification import CHANNELS, Identified
from estim.counterfactual.scenario import Shock
from estim.data.bounds import POSITIVE
from estim.data.grid import Grid
from estim.data.table import Table
from estim.errors import InputError

# The advantages that each preset takes away.
PRESETS = {channel: (channel,) for channel in CHANNELS} | {"communication": CHANNELS[1:3], "all": CHANNELS}


@dataclass(frozen=True)
class Removal:
    """The identified shocks as a scenario applies them. The axes are (channel, k, h, j); productivity is at j = 0."""

    sourcing: Floats  # χ_xkhj, which the shocks act on
    shocks: Floats
    used: Mask
    identified: Mask

    def counts(self) -> dict[str, tuple[int, int]]:
        """By channel, how many of the shocks in use the data identify, and how many they do not."""
        counts = {}
        for channel, used, identified in zip(CHANNELS, self.used, self.identified, strict=True):
            if channel == "inward_communication":  # one shock serves all of a parent's sectors
                used, identified = used.any(axis=0), identified[0]
            if used.any():
                counts[channel] = int((used & identified).sum()), int((used & ~identified).sum())
        return counts


def remove_advantages(old: Accounts, found: Identified, shock: Shock) -> Removal:
    """Each identified shock to the power 1 − advantage, where `advantage` is 1 in the baseline."""
    grid = Grid(channel=CHANNELS, **old.tables.groups.axes)
    affiliates = (old.firms > 0) & (np.arange(old.firms.shape[1]) > 0)
    if shock.preset and not affiliates.any():
        raise InputError(f"producers has no foreign affiliates, so the preset {shock.preset} changes nothing.")
    _require_matches(shock, "advantage", grid, old.tables.present & (np.arange(old.firms.shape[1]) > 0))
    kept = ~np.isin(CHANNELS, PRESETS.get(shock.preset or "", ()))[:, None, None]
    lost = (1 - shock.apply("advantage", kept, grid)) * affiliates

    logs = np.stack(np.broadcast_arrays(*found.shocks.values()))
    needed = np.stack(np.broadcast_arrays(*found.needed.values()))
    needed[1] &= (old.purchases > 0).any(axis=0)
    needed[3, ..., 1:] = False
    sourcing = old.sourcing
    if shock.options["route"] == "closed_form":
        # Section 5.5.1: a group that loses every advantage in costs buys as domestic firms do, at ĉ_k0 / g.
        alike = (lost[[0, 1, 3]] == 1).all(axis=0)
        sourcing = np.where((alike & (old.input_spending[..., :1] > 0))[..., None], sourcing[:, :, :1], sourcing)
        logs[3, alike] = found.cost_gap[alike, None]
        lost[:2, alike] = 0
    lost = lost[..., None]
    return Removal(sourcing, np.exp(lost * np.nan_to_num(logs)), needed & (lost != 0), ~np.isnan(logs))


def all_changes(old: Accounts, removal: Removal, shock: Shock) -> Changes:
    """The removal of advantages, times the factors that the scenario gives directly."""
    groups, countries = old.tables.groups, old.tables.countries

    def factor(name: str, **partners: list[str]) -> Floats:
        if name not in shock.quantities:
            return np.ones(groups.shape + tuple(map(len, partners.values())))
        grid = Grid(**groups.axes, **partners)
        _require_matches(shock, name, grid, old.tables.present[..., None] if partners else old.tables.present)
        return shock.factor(name, grid, POSITIVE)

    def abroad(name: str, key: str) -> Floats:
        return np.insert(factor(name, **{key: countries[1:]}), 0, 1.0, axis=-1)

    contracting, inward, outward, productivity = removal.shocks
    inward = inward * abroad("inward_cost", "exporter")
    return Changes(
        sourcing=removal.sourcing,
        input_cost=np.stack([inward, inward * contracting * factor("contracting_cost", exporter=countries)]),
        outward_cost=outward * abroad("outward_cost", "importer"),
        productivity=productivity[..., 0] * factor("productivity"),
    )


def _require_matches(shock: Shock, name: str, grid: Grid, exists: Mask) -> None:
    """Refuse a change that reaches only groups without firms: the grid has every pair of a sector and a parent."""
    for change in shock.scenario.changes:
        if change.quantity == name:
            cells = change.cells(grid) & exists
            reached = cells.ravel()[grid.cells(change.value)] if isinstance(change.value, Table) else cells
            if not reached.any():
                firms = "foreign affiliates" if name == "advantage" else "firms"
                raise InputError(f"In the scenario {shock.scenario.name!r}, '{change}' matches no {firms}.")
