"""The baseline's accounts, and the parameters that they imply (section 5.3.2).

Totals are built up from the flows, never read from a second source, so that no shock means no change.
"""

from functools import cached_property

import numpy as np
import pandas as pd

from estim.arrays import Floats, quotient
from estim.counterfactual.espinoza.tables import Tables
from estim.data.grid import Grid
from estim.errors import InputError
from estim.parameters.espinoza import INPUT_TYPES

COST_SHARES = ("labor_share", "standardized_share", "specific_share", "nontradable_share")


class Accounts:
    """The economy when each firm record counts `copies` times. Arrays by group have the axes (k, h).

    Arrays over "all sectors" hold manufacturing, the other tradables and non-tradables, in that order.
    """

    def __init__(self, tables: Tables, copies: Floats) -> None:
        self.tables, sectors, year = tables, tables.sectors, tables.year
        size, self.notes = len(sectors.manufacturing), list(tables.notes)
        self.firms = tables.firms.total(copies)[year]  # n
        self.wage_bill = tables.wage_bill.total(copies)[year]  # W
        self.nontradable_inputs = tables.nontradable_inputs.total(copies)[year]  # M
        self.history = tables.purchases.total(copies)  # X_txkhj
        self.sales = tables.sales.total(copies)  # F_khi
        self._reconcile(copies)
        self.purchases = self.history[year]  # X_xkhj

        self.input_spending = self.purchases.sum(axis=-1)  # S_xkh
        self.sourcing = quotient(self.purchases, self.input_spending[..., None], 0.0)  # χ_xkhj
        self.input_sales = np.einsum("xkm,xk->m", tables.linkages, self.purchases[..., 0].sum(axis=-1))  # I_m
        self.revenue = self.sales.sum(axis=-1)  # R_kh
        self.revenue[:, 0] += self.input_sales[:size]
        self.value_added = self.revenue - self.input_spending.sum(axis=0) - self.nontradable_inputs  # V_kh
        self.income = np.column_stack([self.value_added[:, 0], self.wage_bill[:, 1:]])  # Y_kh, which stays at home
        self.profits_abroad = self.value_added - self.income  # Π_kh

        other_sales = np.append(sectors.exports + self.input_sales[size:], self.nontradable_inputs.sum())
        self.other_revenue = sectors.home_sales + other_sales  # R_T, R_N
        self.other_value_added = np.where(np.isnan(sectors.value_added), self.other_revenue, sectors.value_added)
        home_sales = np.append(self.sales[..., 0].sum(axis=1), sectors.home_sales)
        self.sector_spending = home_sales + np.append(sectors.final_imports, 0)  # E, by all sectors
        self.spending = self.sector_spending.sum()
        self.gnp = self.income.sum() + self.other_value_added.sum()
        self.deficit = self.spending - self.gnp

        costs = np.stack([self.wage_bill, *self.input_spending, self.nontradable_inputs]).sum(axis=-1)
        self._require_consistency(costs.sum(axis=0))
        self.cost_shares = costs / costs.sum(axis=0)  # α_l, α_s, α_r, α_N by k
        self.sigma = self.revenue.sum(axis=1) / (self.revenue.sum(axis=1) - costs.sum(axis=0))
        self.tradable_sigma = self.other_revenue[:-1] / (self.other_value_added[:-1] - sectors.wage_bill)
        self.consumption_shares = self.sector_spending / self.spending  # β, by all sectors

    def _reconcile(self, copies: Floats) -> None:
        """Scale customs flows to census totals, and take inputs out of home sales, where the tables ask for it."""
        tables, year = self.tables, self.tables.year
        if "census_imports" in tables.census:
            census = tables.census["census_imports"].total(copies)
            for at in np.flatnonzero(tables.firms.total(copies).any(axis=(1, 2))):
                imports = self.history[at, ..., 1:]
                imports *= self._scale(census[at], imports.sum(axis=(0, -1)), "census_imports", "purchases")
        if "census_exports" in tables.census:
            census, exports = tables.census["census_exports"].total(copies)[year], self.sales[..., 1:]
            exports *= self._scale(census, exports.sum(axis=-1), "census_exports", "sales")
        # Footnote 39: only domestic firms sell inputs, so all of the sector's come out of their home sales.
        inputs = np.nan_to_num(tables.sectors.intermediate_share) * self.sales[..., 0].sum(axis=1)
        if (short := inputs > self.sales[:, 0, 0]).any():
            self.notes.append(
                "intermediate_share is more than domestic firms sell at home, so they sell no final goods there, for "
                f"{tables.by_sector.describe(short)}."
            )
        self.sales[:, 0, 0] = np.maximum(self.sales[:, 0, 0] - inputs, 0)

    def _scale(self, census: Floats, customs: Floats, column: str, table: str) -> Floats:
        problem = f"producers has {column} but {table} has no foreign row to spread it over"
        self.tables.groups.refuse((census > 0) & (customs == 0), problem, "Add the rows or set it to 0.")
        return quotient(census, customs, 0.0)[..., None]

    def _require_consistency(self, cost: Floats) -> None:
        tables, sectors = self.tables, self.tables.sectors
        by_sector, others = tables.by_sector, Grid(sector=[*sectors.tradable, *sectors.nontradable])
        by_sector.refuse(
            self.firms[:, 0] == 0, f"producers has no domestic firms (parent {tables.home})", "Merge the sector."
        )
        Grid(input_type=INPUT_TYPES, sector=sectors.manufacturing).refuse(
            (self.purchases[..., 0].sum(axis=-1) > 0) & (tables.linkages.sum(axis=-1) == 0),
            "Inputs are bought at home, but the linkages in input_output sum to zero, not to one,",
            "Add the rows that say which sectors supply them.",
        )
        active = self.sales.sum(axis=-1) + self.input_spending.sum(axis=0) + self.wage_bill + self.nontradable_inputs
        tables.groups.refuse((self.firms == 0) & (active > 0), "There are sales or costs but no firms", "Count them.")
        tables.groups.refuse((self.firms > 0) & (self.revenue == 0), "sales has nothing", "Add it or drop the group.")
        by_sector.refuse(
            self.sales[:, 0, 0] + self.input_sales[: len(cost)] == 0,
            "Domestic firms sell neither final goods nor inputs at home, so their number is not determined,",
            "Merge the sector with another.",
        )
        units = "Check that all tables are in one currency and unit."
        revenue = self.revenue.sum(axis=1)
        by_sector.refuse(cost == 0, "There are no costs", "Add the wage bill and the purchases.")
        by_sector.refuse(revenue <= cost, "The markup is not above one (costs are as large as revenue)", units)
        by_sector.refuse(self.value_added[:, 0] <= 0, "The value added of domestic firms is not positive", units)
        others.refuse(self.other_value_added > self.other_revenue * (1 + 1e-9), "value_added exceeds revenue", units)
        profit, by_tradable = self.other_value_added[:-1] - sectors.wage_bill, Grid(sector=sectors.tradable)
        by_tradable.refuse(profit <= 0, "The markup is not above one (wage_bill is as large as value added)", units)
        by_tradable.refuse(profit >= self.other_revenue[:-1], "There are no costs", "Give its wage_bill.")
        if self.spending == 0:
            raise InputError(f"Nothing is sold to consumers in {tables.home}. Add home sales to sales and sectors.")

    @cached_property
    def calibration(self) -> pd.DataFrame:
        """α, σ and β for all sectors; NaN where a sector has no such parameter."""
        sectors = self.tables.sectors
        shares = np.pad(self.cost_shares, [(0, 0), (0, len(sectors.home_sales))], constant_values=np.nan)
        return Grid(sector=[*sectors.suppliers, *sectors.nontradable]).frame(
            **dict(zip(COST_SHARES, shares, strict=True)),
            sigma=np.concatenate([self.sigma, self.tradable_sigma, [np.nan]]),
            consumption_share=self.consumption_shares,
        )
