"""Observed trade flows and tariffs, and what a scenario does to their costs. Shared by the models built on flows."""

from collections.abc import Mapping

import numpy as np

from estim.arrays import Floats, Mask
from estim.counterfactual.scenario import Shock
from estim.data.bounds import NON_NEGATIVE
from estim.data.design import Term, evaluate_terms, require_known_levels
from estim.data.grid import Grid
from estim.data.labels import union
from estim.data.source import TableLike, to_frame
from estim.data.table import Table
from estim.errors import InputError, counted, listing, require_choice
from estim.parameters.gravity import GravityParameters

TARIFF_RANGE = "(-1, inf)"


class Flows:
    """A table of flows as arrays on `grid`, with axes [sector,] exporter, importer. `trade` is net of tariffs."""

    def __init__(self, flows: TableLike, *, by_sector: bool = False, valuation: str = "net") -> None:
        require_choice("valuation", valuation, ["net", "gross"])
        keys = ["sector"] * by_sector + ["exporter", "importer"]
        # Which columns are regressors is known only once the parameters are, so the table is kept.
        self.table = table = Table(to_frame(flows, "flows").copy(), "flows", keys=keys)
        self.countries = union(table.labels("exporter").levels, table.labels("importer").levels)
        self.sectors = sorted(table.labels("sector").levels) if by_sector else []
        sector_axis = {"sector": self.sectors} if by_sector else {}
        self.grid = grid = Grid(**sector_axis, exporter=self.countries, importer=self.countries)
        self.by_country = Grid(country=self.countries)
        self.cells = grid.cells(table)
        self.trade = self.on_grid(table.numbers("trade", NON_NEGATIVE))
        self.tariff = self.on_grid(self._read_tariffs())
        if valuation == "gross":
            self.trade /= 1 + self.tariff

        home_sales = np.diagonal(self.trade, axis1=-2, axis2=-1).reshape(-1, len(self.countries))
        self.by_country.refuse(
            home_sales.sum(axis=0) == 0,
            "flows has no domestic flow",
            "Add rows with exporter = importer: gross output less exports, as estim.add_domestic_flows computes.",
        )
        self.notes = []
        if absent := int(((self.on_grid(np.ones(len(table))) == 0) & ~grid.domestic).sum()):
            self.notes.append(f"flows has no row for {counted(absent, 'foreign pair')}, taken as zero trade.")
        if without := int((home_sales == 0).sum()):
            self.notes.append(f"flows has no domestic sales in {counted(without, 'country-sector')}.")

    def on_grid(self, by_row: Floats) -> Floats:
        """A column of the table as an array, with zeros where the table has no row."""
        array = np.zeros(self.grid.shape)
        array.flat[self.cells] = by_row
        return array

    def require_home_sales(self) -> None:
        """Autarky needs every country to make everything that it buys."""
        buys = self.trade.sum(axis=-2, keepdims=True) > 0
        problem = "Autarky has no equilibrium, since flows has no domestic sales"
        self.grid.refuse(self.grid.domestic & buys & (self.trade == 0), problem, "Merge such sectors with others.")

    def new_tariff(self, shock: Shock) -> Floats:
        tariff = shock.apply("tariff", self.tariff, self.grid, TARIFF_RANGE, foreign=True)
        self.grid.refuse(self.grid.domestic & (tariff != 0), "The scenario sets a tariff at home", "It must be 0.")
        if "tariff" in shock.quantities and "tariff" not in self.table:
            shock.notes.append("flows has no column named tariff, so the old tariffs are taken as zero.")
        return tariff

    def cost_shift(self, parameters: GravityParameters, shock: Shock, theta: Floats | float) -> Floats:
        """B = d^−θ exp(Δx·β): what iceberg changes d and changed regressors x do to a flow at given prices."""
        iceberg = shock.factor("trade_cost", self.grid, foreign=True)
        changed = [name for name in shock.quantities if name not in ("trade_cost", "tariff", "deficit")]
        if "tariff" in shock.quantities:
            estimated = [term.name for term in parameters.terms.values() if "tariff" in term.columns]
            if unused := [name for name in estimated if name not in parameters.tariff_terms]:
                shock.notes.append(
                    f"Tariffs act through theta alone; the coefficient on {listing(unused)} is not used."
                )
        return iceberg**-theta * (np.exp(self._regressor_shift(parameters, shock, changed)) if changed else 1.0)

    def fitted_costs(self, parameters: GravityParameters) -> Floats:
        """exp(x·β + bilateral fixed effects), the fit's τ^−θ, up to a factor for each exporter and importer."""
        table, coefficients = self.table, parameters.coefficients
        terms = [parameters.terms[name] for name in coefficients.index]
        require_known_levels(terms, parameters.levels, table, slice(None))
        index = coefficients.to_numpy() @ evaluate_terms(terms, table) + parameters.log_pair_effects(table)
        unknown = ~np.isfinite(index)
        table.refuse(
            unknown & (self.trade.flat[self.cells] > 0),
            "there is trade but no fitted value",
            "Fill in the regressors, fit on these pairs too (singletons='keep'), or use the observed baseline.",
        )
        return self.on_grid(np.where(unknown, 0, np.exp(index - index[~unknown].max())))

    def _read_tariffs(self) -> Floats:
        table = self.table
        if "tariff" not in table:
            return np.zeros(len(table))
        tariff, at_home = table.numbers("tariff", TARIFF_RANGE, blank=True), self.grid.domestic.flat[self.cells]
        table.refuse(np.isnan(tariff) & ~at_home, "'tariff' is empty", "Fill it in, as a fraction (0.05 for 5%).")
        table.refuse(
            at_home & (np.abs(tariff) > 0), "there is a tariff at home", "It must be 0 or empty.", show="tariff"
        )
        return np.nan_to_num(tariff)

    def _regressor_shift(self, parameters: GravityParameters, shock: Shock, changed: list[str]) -> Floats:
        """Δx·β, evaluating again every term that uses a changed column."""
        new_columns, moved = {}, np.zeros(len(self.table), dtype=bool)
        for name in changed:
            old = self.table.numbers(name, None, blank=True)
            new = new_columns[name] = shock.apply(name, self.on_grid(old), self.grid, None, foreign=True).flat[
                self.cells
            ]
            moved |= (new != old) & ~(np.isnan(new) & np.isnan(old))
        terms = [term for term in parameters.terms.values() if set(term.columns) & set(changed)]
        change = self._term_changes(parameters, terms, new_columns, moved)
        for term, values in zip(terms, change, strict=True):
            _require_usable(term, values.any(), parameters, changed)
        _require_no_effect_moves(parameters, changed)
        if others := [name for name in regressors(parameters) if name not in changed]:
            shock.notes.append(f"Regressors left as they were: {listing(others, 30)}.")
        coefficients = parameters.coefficients.to_dict()
        shift = np.zeros(len(self.table))
        shift[moved] = np.array([coefficients.get(term.name, 0.0) for term in terms]) @ change
        return self.on_grid(shift)

    def _term_changes(
        self, parameters: GravityParameters, terms: list[Term], new_columns: Mapping[str, Floats], rows: Mask
    ) -> Floats:
        after = self.table.with_columns(new_columns)
        for table in (self.table, after):
            require_known_levels(terms, parameters.levels, table, rows)
        with np.errstate(invalid="ignore"):
            change = evaluate_terms(terms, after, rows) - evaluate_terms(terms, self.table, rows)
        undefined = np.zeros_like(rows)
        undefined[rows] = ~np.isfinite(change).all(axis=0)
        problem = f"a term in {listing(new_columns)} is missing or undefined, before or after the change,"
        self.table.refuse(undefined & (self.trade.flat[self.cells] > 0), problem, "Fill in its columns.")
        return np.where(np.isfinite(change), change, 0)


def regressors(parameters: GravityParameters) -> list[str]:
    """The columns that the fit's terms use, other than keys."""
    columns = (name for term in parameters.terms.values() for name in term.columns)
    return [name for name in dict.fromkeys(columns) if name not in ("exporter", "importer", "sector", "year")]


def _require_usable(term: Term, moves: bool, parameters: GravityParameters, changed: list[str]) -> None:
    if term.name in parameters.tariff_terms:
        raise InputError(
            f"theta comes from {term.name}, so that term acts through tariffs alone. Change tariff instead."
        )
    if term.name in parameters.omitted and (moves or term.name in changed):
        raise InputError(
            f"The scenario changes {term.name}, which has no estimate: it is {parameters.omitted[term.name]}. "
            "Give it a coefficient, or scale trade_cost instead."
        )


def _require_no_effect_moves(parameters: GravityParameters, changed: list[str]) -> None:
    for name, effects in (parameters.pair_effects or {}).items():
        if used := set(changed) & {*effects.index.names, *effects.columns[1:]}:
            raise InputError(f"The scenario changes {listing(used)}, which also defines the fixed effect {name}.")
