"""The equilibrium in changes (Proposition 6, corrected). A hat is new over old; foreign prices and D are fixed.

    q_skhj = γ̂_khj,  q_rkhj = γ̂_khj Λ̂_khj,  both times ŵ at j = 0
    p_xkh = (Σ_j χ q^−θ)^(−1/θ),    χ′ = χ (q / p)^−θ,    ĉ_kh = ŵ^(α_l+α_N) p_s^α_s p_r^α_r / φ̂
    Ê = (GNP ŵ + D) / E
    H_kh = F_kh0 ĉ^(1−σ),    Z_kh = Σ_{i≠0} F_khi (ĉ δ̂_khi)^(1−σ)
    P̂_k^(1−σ) = Φ_k = (n̂_k H_k0 + Σ_{h≠0} H_kh + IM_k) / E_k
    R̂_kh = (H Ê / Φ + Z) / R_kh for affiliates,    R̂_k0 = n̂_k ŵ by free entry
    I′_m = Σ λ_xkm S_xkh χ′_xkh0 R̂_kh + Σ_b U_bm R̂_b,    where b is a sector outside manufacturing

The unknowns ŵ and n̂_k make domestic firms' revenue equal their sales, and the wage bill equal national income:

    R_k0 R̂_k0 = n̂_k (H_k0 Ê / Φ_k + Z_k0) + I′_k
    GNP ŵ = Σ Y R̂ + V_T R̂_T + V_N R̂_N
"""

from dataclasses import dataclass

import numpy as np

from estim.arrays import Floats, quotient
from estim.counterfactual.espinoza.accounts import Accounts
from estim.solvers.equations import Solution, continuation, finite_differences, newton
from estim.solvers.starts import solve_as_draw


@dataclass(frozen=True)
class Changes:
    """What a scenario does to each group."""

    sourcing: Floats  # the shares χ_xkhj that the costs act on; in the closed form, those of the domestic firms
    input_cost: Floats  # q_xkhj at the old wage
    outward_cost: Floats  # δ̂_khi
    productivity: Floats  # φ̂_kh

    def partly(self, share: float, accounts: Accounts) -> "Changes":
        """A `share` of these changes, as a step towards them."""
        sourcing = share * self.sourcing + (1 - share) * accounts.sourcing
        sourcing = quotient(sourcing, sourcing.sum(axis=-1, keepdims=True), 0.0)
        return Changes(sourcing, self.input_cost**share, self.outward_cost**share, self.productivity**share)


@dataclass(frozen=True)
class State:
    """The economy at some ŵ and n̂. Everything is new over old unless it is called a level."""

    wage: float
    domestic_firms: Floats
    spending: float
    cost: Floats  # ĉ_kh
    home_demand: Floats  # Ê / Φ, for manufacturing and the other tradables
    revenue: Floats  # R̂_kh
    gaps: Floats  # the unmet conditions


class Market:
    """The conditions in x = (ln ŵ, n̂). Sums over foreign countries do not depend on x, so they are taken once."""

    def __init__(self, accounts: Accounts, theta: Floats, changes: Changes) -> None:
        self.accounts, self.theta = accounts, theta[:, None, None]
        self.sigma = accounts.sigma[:, None]
        self.productivity = changes.productivity
        self.supply = changes.sourcing * changes.input_cost ** -self.theta[..., None]  # χ q^−θ at the old wage
        self.demand = accounts.sales * changes.outward_cost ** (1 - self.sigma[..., None])  # F δ̂^(1−σ)
        self.buys = changes.sourcing.any(axis=-1)
        self.foreign_supply = self.supply[..., 1:].sum(axis=-1)
        self.foreign_demand = self.demand[..., 1:].sum(axis=-1)

    def conditions(self, x: Floats) -> Floats:
        """The unmet equilibrium conditions at the unknowns `x`."""
        return self.state(x).gaps

    def state(self, x: Floats) -> State:
        """Prices, spending and the unmet conditions at `x`: the log wage, then the masses of firms."""
        old, sectors, size = self.accounts, self.accounts.tables.sectors, len(x) - 1
        wage, firms = np.exp(x[0]), np.maximum(x[1:], 0)
        spending = (old.gnp * wage + old.deficit) / old.spending

        home_supply = self.supply[..., 0] * wage**-self.theta
        access = np.where(self.buys, home_supply + self.foreign_supply, 1)
        price_s, price_r = access ** (-1 / self.theta)
        alpha_l, alpha_s, alpha_r, alpha_n = old.cost_shares[..., None]
        cost = wage ** (alpha_l + alpha_n) * price_s**alpha_s * price_r**alpha_r / self.productivity

        appeal, tradable_appeal = cost ** (1 - self.sigma), wage ** (1 - old.tradable_sigma)
        home, abroad = self.demand[..., 0] * appeal, self.foreign_demand * appeal  # H, Z
        offered = np.append(firms * home[:, 0] + home[:, 1:].sum(axis=1), sectors.home_sales[:-1] * tradable_appeal)
        competition = quotient(offered + sectors.final_imports, old.sector_spending[:-1], 1)  # Φ
        home_demand = spending / competition
        final_sales = home * home_demand[:size, None] + abroad  # a level, at the old number of firms

        revenue = quotient(final_sales, old.revenue, 1)
        revenue[:, 0] = firms * wage
        home_purchases = (old.input_spending * home_supply / access * revenue).sum(axis=-1)
        to_manufacturing = np.einsum("xkm,xk->m", old.tables.linkages, home_purchases)  # these are levels
        tradable_sales = tradable_appeal * (sectors.home_sales[:-1] * home_demand[size:] + sectors.exports)
        nontradable_sales = sectors.home_sales[-1] * spending + (old.nontradable_inputs * revenue).sum()
        other_sales = old.other_multiplier @ np.append(tradable_sales + to_manufacturing[size:], nontradable_sales)
        input_sales = to_manufacturing[:size] + other_sales @ old.other_input_shares[:, :size]  # I′
        other_revenue = quotient(other_sales, old.other_revenue, 1)
        income = (old.income * revenue).sum() + old.other_value_added @ other_revenue

        # Free entry is n̂ · shortfall = inputs, with neither factor negative. In this form (Fischer and Burmeister's)
        # it also holds at n̂ = 0, when a sector that sells no inputs cannot cover its entry cost.
        break_even = wage * old.revenue[:, 0]
        shortfall, inputs = 1 - final_sales[:, 0] / break_even, input_sales / break_even
        entry = x[1:] + shortfall - np.sqrt(x[1:] ** 2 + shortfall**2 + 2 * inputs)
        gaps = np.append(np.log(old.gnp * wage / income) if spending > 0 else np.nan, entry)
        return State(wage, firms, spending, cost, home_demand, revenue, gaps)

    def prices(self, state: State) -> Floats:
        """P̂, for all sectors."""
        sigma = np.append(self.accounts.sigma, self.accounts.tradable_sigma)
        return np.append((state.spending / state.home_demand) ** (1 / (1 - sigma)), state.wage)

    def purchases(self, state: State) -> Floats:
        """X′_xkhj = S χ′ R̂."""
        supply = self.supply.copy()
        supply[..., 0] *= state.wage**-self.theta
        sourcing = quotient(supply, supply.sum(-1, keepdims=True), 0.0)
        return (self.accounts.input_spending * state.revenue)[..., None] * sourcing

    def sales(self, state: State) -> Floats:
        """F′_khi."""
        sales = self.demand * (state.cost ** (1 - self.sigma))[..., None]
        sales[..., 0] *= state.home_demand[: len(sales), None]
        sales[:, 0] *= state.domestic_firms[:, None]
        return sales


def equilibrium(accounts: Accounts, theta: Floats, changes: Changes) -> tuple[Market, State]:
    """The market after `changes`, and its equilibrium."""
    market = Market(accounts, theta, changes)

    def solve_at(share: float, start: Floats) -> Solution:
        partial = market if share == 1 else Market(accounts, theta, changes.partly(share, accounts))
        return newton(partial.conditions, start, max_iter=40, reuse_jacobian=True)

    start = np.append(0.0, np.ones(len(accounts.sigma)))
    x = solve_as_draw(
        "espinoza",
        len(start),
        lambda: continuation(solve_at, start),
        lambda near: solve_at(1, near),
        market.conditions,
        lambda at: finite_differences(market.conditions, at, market.conditions(at)),
    ).x.copy()
    x[1:][x[1:] < 1e-13] = 0  # an exit, up to rounding
    return market, market.state(x)
