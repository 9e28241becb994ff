"""The gains from input trade, read off firms' domestic shares: Blaum, Lelarge and Peters (2015).

The wage is the numeraire and a prime marks a new level. Firm i has the domestic share s_i of its materials and the
share w_i of its sector's value added; χ = γ (σ − 1) / (ε − 1); sector j buys the share ζ_sj of its domestic inputs
from sector s.

    ln(u′_i / u_i) = γ / (1 − ε) ln(s_i / s′_i)          unit cost, at given domestic prices     Proposition 1
    Λ_s = ln[Σ_i w_i (s_i / s′_i)^χ] / (1 − σ)           a sector's price, likewise              Proposition 2
    π = (I − diag(γ) ζ′)⁻¹ Λ,   G = α′π                  sector and consumer prices, in logs
    W′ / W = (I′ / I) exp(−G)                            welfare; `_sales` gives the income I    Proposition 4
"""

import copy
from typing import Any, Self

import numpy as np
import pandas as pd

from estim.arrays import Floats, Ints, Mask
from estim.counterfactual.economy import Economy
from estim.counterfactual.outcome import Outcome
from estim.counterfactual.scenario import Shock
from estim.data.bounds import NON_NEGATIVE, POSITIVE
from estim.data.grid import Grid
from estim.data.labels import label, locate
from estim.data.source import TableLike
from estim.data.table import Table
from estim.errors import InputError, counted, warn
from estim.parameters.blaum_lelarge_peters import BlaumLelargePetersParameters, share_exponent
from estim.results.base import result
from estim.results.summary import Summary, percent

PERCENTILES = (10, 25, 50, 75, 90)


@result
class BlaumLelargePetersOutcome(Outcome):
    """An outcome whose summary shows how the change in unit cost is distributed over firms."""

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"unit_costs": self.tables["unit_costs"].to_dict("index")}

    def summary(self) -> Summary:
        summary = super().summary()
        costs = {"Unit costs at given domestic prices, change in percent": percent(self.tables["unit_costs"])}
        return Summary(summary.heading, summary.facts, summary.tables | costs, summary.notes)


class BlaumLelargePeters(Economy):
    """One country whose firms import inputs, in one year.

    firms: firm, sector, value_added, domestic_share. A sector without firms imports nothing.
    sectors: sector, consumption_share; export_share, for welfare; optionally group, for a price index by group.
    input_output: sector (the user), input (the supplier), value. An economy of one sector needs neither table.
    home: the country's label in the outcome.
    """

    model = "blaum_lelarge_peters"
    parameter_class = BlaumLelargePetersParameters
    quantities = ("domestic_share", "import_share", "sourcing_labor_share")
    presets = ("autarky",)

    def __init__(
        self,
        firms: TableLike,
        *,
        sectors: TableLike | None = None,
        input_output: TableLike | None = None,
        home: str = "home",
    ) -> None:
        table = Table(firms, "firms", keys=["firm"], wanted=["sector", "value_added", "domestic_share"])
        if sectors is None and input_output is None and len(only := table.labels("sector").levels) == 1:
            sectors = pd.DataFrame({"sector": only, "consumption_share": 1.0, "export_share": 1.0})
            input_output = pd.DataFrame({"sector": only, "input": only, "value": 1.0})
        if sectors is None or input_output is None:
            raise InputError("The economy needs both sectors and input_output, unless it has just one sector.")
        self._home, self._notes = Grid(country=[label(home)]), list[str]()
        self._read_sectors(sectors, input_output)
        self._firms = Firms(table, self._sectors)
        self._counts = np.ones(len(table))  # of each firm, in a resample of the records

    def _read_sectors(self, sectors: TableLike, input_output: TableLike) -> None:
        table = Table(sectors, "sectors", keys=["sector"], wanted=["consumption_share", "export_share", "group"])
        names = table.labels("sector").levels
        self._sectors = Grid(sector=names)
        self._consumption_share = self._shares(table, "consumption_share")
        self._export_share = self._shares(table, "export_share") if "export_share" in table else None
        if self._export_share is None:
            self._notes.append("Income and welfare need the column export_share in sectors.")

        self._groups: dict[str, Floats] = {}  # consumption shares within each group
        if "group" in table:
            group = table.labels("group", blank=True).take(self._sectors.cells(table).argsort())
            for code, name in enumerate(group.levels):
                spending = self._consumption_share * (group.codes == code)
                if not spending.any():
                    raise InputError(f"Consumers buy nothing from the group {name!r} in sectors, so it has no price.")
                self._groups[name] = spending / spending.sum()

        links = Table(input_output, "input_output", keys=["sector", "input"], wanted=["value"])
        purchases = Grid(sector=names, input=names).fill(links, "value", NON_NEGATIVE, absent=0.0).T
        self._input_share = purchases / np.where(purchases.any(axis=0), purchases.sum(axis=0), 1)  # ζ[supplier, user]

    def _shares(self, table: Table, column: str) -> Floats:
        values = self._sectors.fill(table, column, NON_NEGATIVE)
        if not values.any():
            raise InputError(f"In sectors, {column} is zero everywhere. It should sum to 1.")
        if abs(values.sum() - 1) > 1e-3:
            self._notes.append(f"In sectors, {column} sums to {values.sum():.4g}. It is rescaled to sum to 1.")
        return values / values.sum()

    def _solve(self, parameters: BlaumLelargePetersParameters, shock: Shock) -> Outcome:
        firms, sectors = self._firms, self._sectors
        epsilon, sigma, gamma = self._elasticities(parameters)
        new_share, new_sourcing = self._after(parameters, shock)
        counts = self._counts * firms.weights(parameters.firm_weights)
        size = counts * firms.value_added
        sectors.refuse(firms.present & (firms.total(size) == 0), "No firm is left with any weight", "")

        chi = share_exponent(epsilon, sigma, gamma)
        log_change = np.log(firms.domestic_share / new_share)
        unit_cost = np.exp((gamma / (1 - epsilon))[firms.sector] * log_change)
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            growth = np.exp(chi[firms.sector] * log_change)  # of sales, at given prices
            direct = np.log(firms.mean(growth, size)) / (1 - sigma)
        sectors.refuse(~np.isfinite(direct), "The change in prices overflows", "epsilon is too close to 1.")
        aggregate_share = firms.mean(firms.domestic_share, size)
        new_aggregate_share = firms.mean(new_share, size * growth)
        direct_from_totals = gamma / (1 - epsilon) * np.log(aggregate_share / new_aggregate_share)

        linkages = np.eye(len(gamma)) - gamma[:, None] * self._input_share.T
        prices, prices_from_totals = np.linalg.solve(linkages, np.column_stack([direct, direct_from_totals])).T
        residual = np.abs(linkages @ prices - direct).max()
        price_index = np.exp(self._consumption_share @ prices)
        price_index_from_totals = np.exp(self._consumption_share @ prices_from_totals)

        country = {"price_index": price_index, "real_wage": 1 / price_index}
        by_sector = {"price_index": np.exp(prices), "direct_effect": np.exp(direct)}
        by_sector |= {"aggregate_approach": np.exp(prices_from_totals)}
        by_sector |= {"aggregate_bias": np.exp(prices_from_totals - prices)}
        by_sector |= {"domestic_share": new_aggregate_share / aggregate_share}
        levels = {"firms": firms.total(counts), "chi": np.where(firms.present, chi, np.nan)}
        levels |= {"domestic_share": aggregate_share, "new_domestic_share": new_aggregate_share}
        if self._export_share is not None:
            sales, income, gap = self._sales(sigma, gamma, aggregate_share, parameters.sourcing_labor_share)
            new_sales, new_income, new_gap = self._sales(sigma, gamma, new_aggregate_share, new_sourcing)
            country = {"welfare": new_income / income / price_index, "income": new_income / income} | country
            by_sector["sales"] = new_sales / np.where(sales > 0, sales, np.nan)
            levels |= {"sales": sales, "new_sales": new_sales}
            residual = max(residual, gap, new_gap)
            shock.notes += _sourcing_notes(parameters.sourcing_labor_share, new_sourcing)
        country["aggregate_approach"] = price_index_from_totals
        country["aggregate_bias"] = price_index_from_totals / price_index
        country |= {f"price_index[{name}]": np.exp(shares @ prices) for name, shares in self._groups.items()}

        if not firms.present.all():
            shock.notes.append(f"Without firms, so taken to import nothing: {sectors.describe(~firms.present)}.")
        return BlaumLelargePetersOutcome(
            countries=self._home.frame(**country),
            sectors=sectors.frame(**by_sector),
            tables={
                "firms": firms.table(new_domestic_share=new_share, unit_cost=unit_cost),
                "unit_costs": firms.distribution(unit_cost, counts),
                "levels": sectors.frame(**levels),
            },
            residual=float(residual),
            notes=tuple(self._notes),
        )

    def _elasticities(self, parameters: BlaumLelargePetersParameters) -> tuple[Floats, Floats, Floats]:
        """ε, σ and γ by sector."""
        sectors, present = self._sectors, self._firms.present
        epsilon = parameters.array("epsilon", sectors, absent=np.nan)
        sectors.refuse(present & np.isnan(epsilon), "The parameter epsilon has no value", "Give it one there.")
        gamma = parameters.array("materials_share", sectors)
        no_inputs = (gamma > 0) & ~self._input_share.any(axis=0)
        sectors.refuse(no_inputs, "input_output gives no inputs", "Add its rows, with the user in the column sector.")
        # Where no firm imports, ε multiplies zero.
        return np.where(present, epsilon, 2.0), parameters.array("sigma", sectors), gamma

    def _after(self, parameters: BlaumLelargePetersParameters, shock: Shock) -> tuple[Floats, float]:
        """Each firm's domestic share, and the share of labour in sourcing, after the shock."""
        firms, autarky = self._firms, shock.preset == "autarky"
        share = np.ones(firms.shape) if autarky else firms.domestic_share
        if "import_share" not in shock.quantities:
            share = shock.apply("domestic_share", share, firms, "(0, 1]")
        elif "domestic_share" not in shock.quantities:
            share = share - (shock.apply("import_share", 1 - share, firms, "[0, 1)") - (1 - share))
        else:
            raise InputError("import_share is 1 − domestic_share. A scenario changes one of the two, not both.")
        sourcing = 0.0 if autarky else parameters.sourcing_labor_share
        return share, shock.apply("sourcing_labor_share", sourcing, self._home, "[0, 1)").item()

    def _sales(
        self, sigma: Floats, gamma: Floats, domestic_share: Floats, sourcing: float
    ) -> tuple[Floats, float, float]:
        """Sales S and income I with L = 1 and balanced trade, (84) and (86); and the gap in the labour market.

        I = L − F + Σ_j S_j / σ_j
        S_s = α_s I + Σ_j γ_j (σ_j − 1) / σ_j S_j [ζ_sj s_j + α^ROW_s (1 − s_j)]
        """
        assert self._export_share is not None
        cost = (sigma - 1) / sigma
        suppliers = self._input_share * domestic_share + np.outer(self._export_share, 1 - domestic_share)
        demand = np.outer(self._consumption_share, 1 / sigma) + suppliers * gamma * cost
        sales = np.linalg.solve(np.eye(len(sigma)) - demand, self._consumption_share * (1 - sourcing))
        labor = ((1 - gamma) * cost) @ sales + sourcing  # 1 by Walras' law
        return sales, float(1 - sourcing + sales @ (1 / sigma)), float(abs(labor - 1))

    def _records(self) -> pd.DataFrame:
        # A resample renames its firms; their positions keep a scenario's table by firm valid.
        positions = np.arange(len(self._counts))
        return pd.DataFrame({"firm": positions, "sector": self._firms.sector, "position": positions})

    def _from_records(self, records: pd.DataFrame) -> Self:
        economy = copy.copy(self)
        economy._counts = np.bincount(records["position"], minlength=len(self._counts)).astype(float)
        return economy


class Firms(Grid):
    """The firms of an economy, in the order of their labels. A scenario picks them by firm or by sector."""

    def __init__(self, table: Table, sectors: Grid) -> None:
        super().__init__(firm=table.labels("firm").levels)
        order = table.labels("firm").codes.argsort()
        sector = table.labels("sector").positions(sectors.axes["sector"])
        table.refuse(sector < 0, "the sector is not in the table sectors", "Add it there.", show="sector")
        self.sectors = sectors
        self.sector: Ints = sector[order]
        self.value_added, self.domestic_share = read_firms(table)[:, order]
        self.present = self.total(np.ones(self.shape)) > 0  # the sectors that have firms

    def select(self, key: str, labels: Any, place: str = "") -> Mask:
        if key == "sector":
            return self.sectors.select(key, labels, place)[self.sector]
        return super().select(key, labels, place)

    def total(self, values: Floats) -> Floats:
        """Sums by sector."""
        return np.bincount(self.sector, values, len(self.sectors.index)).astype(float, copy=False)

    def mean(self, values: Floats, weights: Floats) -> Floats:
        """Weighted means by sector; 1 in a sector without firms."""
        means = np.ones(self.sectors.shape)
        return np.divide(self.total(weights * values), self.total(weights), out=means, where=self.present)

    def weights(self, by_firm: pd.Series | None) -> Floats:
        """`by_firm` in the order of these firms. One that it leaves out counts once."""
        if by_firm is None:
            return np.ones(self.shape)
        positions = by_firm.index.get_indexer(self.index)
        if (positions < 0).all():  # labels that are not text, or differ in case
            positions = locate(self.index, by_firm.index)
        if (absent := positions < 0).any():
            warn(
                f"The fit did not use {counted(absent.sum(), 'firm')} of the economy's {len(absent):,}: "
                f"{self.describe(absent)}. They count in the gains, but a bootstrap of the fit does not redraw them."
            )
        return np.append(by_firm.to_numpy(), 1.0)[positions]

    def table(self, **columns: Floats) -> pd.DataFrame:
        """One row for each firm: its data, then `columns`."""
        table = self.frame(value_added=self.value_added, domestic_share=self.domestic_share, **columns)
        table.insert(0, "sector", pd.Categorical.from_codes(self.sector, self.sectors.index.rename(None)))
        return table

    def distribution(self, values: Floats, counts: Floats) -> pd.DataFrame:
        """The mean and percentiles of `values`: the lowest value that so many percent are at or below."""
        populations = {
            "all firms": counts,
            "importers": counts * (self.domestic_share < 1),
            "by value added": counts * self.value_added,
        }
        order, rows = values.argsort(), {}
        for name, weights in populations.items():
            if weights.any():
                below = 100 * weights[order].cumsum() / weights.sum()
                percentiles = values[order[np.searchsorted(below, np.array(PERCENTILES) - 1e-9)]]
                rows[name] = [np.average(values, weights=weights), *percentiles]
        return pd.DataFrame(list(rows.values()), list(rows), ["mean", *(f"p{each}" for each in PERCENTILES)])


def read_firms(table: Table) -> Floats:
    """Value added and domestic shares, checked."""
    table.refuse(
        table.numbers("domestic_share") == 0,
        "'domestic_share' is zero",
        "A firm that buys nothing at home has an infinite gain from importing. Drop it or correct its share.",
    )
    return np.array([table.numbers("value_added", POSITIVE), table.numbers("domestic_share", "(0, 1]")])


def _sourcing_notes(old: float, new: float) -> list[str]:
    if old != new:
        return []
    if old == 0:
        return ["Welfare counts no fixed costs of importing, because sourcing_labor_share is 0."]
    return [f"Sourcing keeps its {old:.2%} of labour. The scenario can set or scale sourcing_labor_share."]
