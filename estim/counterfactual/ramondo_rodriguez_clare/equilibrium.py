"""The equilibrium in levels. Numbers are the paper's equations, with its constants γ, A and B set to 1.

n buys, l produces and i owns the technology; the receiving country is the row. η = (1 − α)/β and t = θ/(1 − ρ).

    c_l = w_l^β P_l^(1−β),   E_n = η w_n L_n                                   input bundle; spending on intermediates
    c_li = [(1 − a)(c_l hg_li)^(1−ξ) + a (c_i d_li)^(1−ξ)]^(1/(1−ξ))           (4) the bundle of i's affiliates in l
    ω_li = a (c_i d_li / c_li)^(1−ξ),   ω_ll = 0                               its share shipped from the parent
    S_ni = Σ_l (d_nl c_li)^−t,   Φ_n = Σ_i T_i S_ni^(1−ρ)
    π_nli = T_i S_ni^−ρ (d_nl c_li)^−t / Φ_n                                   (7)
    Yg_li = Σ_n π_nli E_n,   X_nl = Σ_i π_nli E_n + ω_nl Yg_nl                 (10) MP and (11) trade
    P_n = Φ_n^(−1/θ),   Σ_l≠n X_nl = Σ_l≠n X_ln                                (8) and (12), the conditions

π is never formed: each sum over it is a product of two matrices, so memory grows with the square of the countries.
"""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from estim.arrays import Floats, Mask, quotient
from estim.counterfactual.deficits import trade_balance
from estim.counterfactual.multinationals import Geography
from estim.errors import ConvergenceError
from estim.parameters.ramondo_rodriguez_clare import RamondoRodriguezClareParameters
from estim.solvers.equations import Solution, continuation, fixed_point, newton
from estim.solvers.starts import solve_as_draw


@dataclass(frozen=True, eq=False)
class World:
    """The parameters as arrays."""

    labor: Floats
    technology: Floats
    trade_cost: Floats
    mp_cost: Floats
    final_mp_ratio: float
    theta: float
    rho: float
    alpha: float
    beta: float
    parent_input_weight: float
    xi: float

    @classmethod
    def of(cls, parameters: RamondoRodriguezClareParameters, geography: Geography) -> Self:
        """The parameters as arrays over the countries of `geography`."""
        arrays = {name: getattr(geography, name) for name in ("labor", "trade_cost", "mp_cost")}
        arrays["technology"] = parameters.on_grid("technology", geography.by_country)
        return cls(**arrays, **{name: getattr(parameters, name) for name in parameters.declared().keys() - arrays})

    @property
    def eta(self) -> float:
        """η = (1 − α) / β, the weight of intermediates' prices in the real wage."""
        return (1 - self.alpha) / self.beta

    @cached_property
    def foreign(self) -> Mask:
        """The pairs of distinct countries."""
        return ~np.eye(len(self.labor), dtype=bool)

    @cached_property
    def log_costs(self) -> tuple[Floats, Floats]:
        """The logs of the trade costs and of the costs of multinational production."""
        return np.log(self.trade_cost), np.log(self.mp_cost)

    @cached_property
    def final_access(self) -> Floats:
        """T_i hf_ni^−θ, with hf = max(1, μ hg) abroad (23). Its sum over i is F_n (6)."""
        final_cost = np.where(self.foreign, np.maximum(1, self.final_mp_ratio * self.mp_cost), 1)
        return self.technology * final_cost**-self.theta

    @cached_property
    def same_bloc(self) -> Mask:
        """Whether goods can travel, directly or not, from each of two countries to the other."""
        linked = np.isfinite(self.trade_cost)
        if linked.all():
            return linked
        from scipy.sparse.csgraph import connected_components

        bloc = connected_components(linked, connection="strong")[1]
        return bloc[:, None] == bloc


class State:
    """Flows at any wages and prices of intermediates. They are an equilibrium where `conditions` is zero."""

    def __init__(self, world: World, log_wage: Floats, log_price: Floats) -> None:
        self.world, self.log_wage, self.log_price = world, log_wage, log_price
        theta, rho, xi, a = world.theta, world.rho, world.xi, world.parent_input_weight
        (log_d, log_h), t = world.log_costs, theta / (1 - rho)
        self.gdp = np.exp(log_wage) * world.labor
        self.spending = world.eta * self.gdp

        with np.errstate(divide="ignore", invalid="ignore"):  # a closed link, and a = 0, are −∞ in logs
            log_c = world.beta * log_wage + (1 - world.beta) * log_price
            from_host = np.log1p(-a) + (1 - xi) * (log_c[:, None] + log_h)
            from_parent = np.log(a) + (1 - xi) * (log_c + log_d)
            bundle = np.logaddexp(from_host, from_parent)
            # At hg = ∞ an affiliate could live on its parent's inputs alone, so a closed link is shut outright.
            hosted = log_h < np.inf
            omega = np.where(hosted & world.foreign, np.exp(from_parent - bundle), 0)
            production, shipping = np.where(hosted, -t * bundle / (1 - xi), -np.inf), -t * log_d  # ln c^−t, ln d^−t

            log_s = _log_product(shipping, production)
            log_technology = np.log(world.technology)
            self.log_phi = _log_product((1 - rho) * log_s, log_technology[:, None])[:, 0]
            # π_nli E_n = exp(demand_ni + shipping_nl + production_li)
            demand = log_technology - rho * log_s + (np.log(self.spending) - self.log_phi)[:, None]
            demand[log_s == -np.inf] = -np.inf
            self.intermediate_mp = np.exp(production + _log_product(shipping.T, demand))
            self.arms_length = np.exp(shipping + _log_product(demand, production.T))
        self._log_local_sales = demand + production
        self.intrafirm = omega * self.intermediate_mp
        self.trade = self.arms_length + self.intrafirm
        abroad = self.trade * world.foreign
        self.imports, self.exports = abroad.sum(axis=1), abroad.sum(axis=0)

    def conditions(self) -> Floats:
        """Each country's ln(exports / imports), then its ln(Φ^(−1/θ) / P)."""
        balance = trade_balance(self.exports, self.imports)
        balance[self.world.same_bloc.sum(axis=1) == 1] = 0  # a country on its own
        return np.concatenate([balance, -self.log_phi / self.world.theta - self.log_price])

    @property
    def real_wage(self) -> Floats:
        """W_n = F_n^(1/θ) (w_n / P_n)^(1−α)."""
        world = self.world
        final = world.final_access.sum(axis=1) ** (1 / world.theta)
        return final * np.exp((1 - world.alpha) * (self.log_wage - self.log_price))

    @cached_property
    def mp(self) -> Floats:
        """Y_li = Yg_li + Yf_li, where Yf_li = w_l L_l T_i hf_li^−θ / F_l (9)."""
        access = self.world.final_access
        return self.intermediate_mp + access * (self.gdp / access.sum(axis=1))[:, None]

    @cached_property
    def foreign_mp(self) -> Floats:
        """Multinational production, without what firms make at home."""
        return self.mp * self.world.foreign

    @property
    def trade_shares(self) -> Floats:
        """λT_nl = X_nl / E_n, and at home what imports leave: 1 − M_n / E_n."""
        shares = self.trade / self.spending[:, None]
        np.fill_diagonal(shares, 1 - self.imports / self.spending)
        return shares

    @property
    def mp_shares(self) -> Floats:
        """λM_li = Y_li / (w_l L_l)."""
        return self.mp / self.gdp[:, None]

    @property
    def bridge_shares(self) -> Floats:
        """κ_li = 1 − π_lli E_l / Yg_li: what affiliates export, of the intermediates that they make."""
        return 1 - quotient(np.exp(self._log_local_sales), self.intermediate_mp)

    @property
    def trade_elasticity(self) -> float:
        """ε of (24): minus the slope, with no intercept, of ln(λT_nl / λT_ll) on ln(d_nl P_l / P_n).

        Here the shares are the paper's λT_nl = X_nl / Σ_j X_nj, whose home share is positive however open a country is.
        """
        shares = self.trade / self.trade.sum(axis=1, keepdims=True)
        log_d = self.world.log_costs[0]
        trading = self.world.foreign & (log_d < np.inf)
        with np.errstate(divide="ignore", invalid="ignore"):
            x = (log_d + self.log_price - self.log_price[:, None])[trading]
            y = np.log(shares / np.diag(shares))[trading]
            return float(-(x @ y) / (x @ x))

    def share_of_mp(self, part: Floats, country: int) -> float:
        """The simple mean of part_li / Y_li over the foreign pairs with MP where `country` is host or parent."""
        parts, whole = (np.concatenate([flow[country], flow[:, country]]) for flow in (part, self.foreign_mp))
        shares = parts[whole > 0] / whole[whole > 0]
        return shares.sum() / len(shares) if len(shares) else np.nan


def equilibrium(world: World, near: State | None = None, *, name: str | None = None) -> tuple[State, float]:
    """The equilibrium, with a mean wage of 1 in each trading bloc, and its largest unmet condition.

    The iteration w ← w (exports / imports)^s, P ← Φ^(−1/θ) is quick, and Newton's method takes over if it fails.
    A bootstrap draw starts from the full sample's equilibrium of the same `name`.
    """
    damping = 1 / (2 + 2 * max(world.theta / (1 - world.rho), world.xi - 1))  # s
    size = len(world.labor)

    def update(z: Floats) -> Floats:
        """z holds ln(w)/s and ln(P/w), so that a step of the iteration adds the conditions to it."""
        return z + State(world, damping * z[:size], damping * z[:size] + z[size:]).conditions()

    def iterate(x: Floats) -> Solution:
        """From and to x = (ln w, ln P)."""
        solution = fixed_point(update, np.concatenate([x[:size] / damping, x[size:] - x[:size]]), max_iter=200)
        log_wage = damping * solution.x[:size]
        return dataclasses.replace(solution, x=np.concatenate([log_wage, log_wage + solution.x[size:]]))

    def from_scratch() -> Solution:
        try:
            return iterate(np.concatenate(_start(world) if near is None else (near.log_wage, near.log_price)))
        except ConvergenceError:
            return _by_newton(world)

    solution = solve_as_draw(name, size, from_scratch, iterate)
    log_wage, log_price = np.split(solution.x, 2)
    unit = _log_mean_wage(world, log_wage)
    return State(world, log_wage - unit, log_price - unit), solution.residual


def _by_newton(world: World) -> Solution:
    """Newton's method in (ln w, ln P), if need be by way of worlds with lower costs and less correlation."""

    def solve_at(share: float, start: Floats) -> Solution:
        costs = {name: getattr(world, name) ** share for name in ("trade_cost", "mp_cost")}
        easier = dataclasses.replace(world, rho=share * world.rho, **costs)

        def conditions(x: Floats) -> Floats:
            log_wage, log_price = np.split(x, 2)
            return np.concatenate([State(easier, log_wage, log_price).conditions(), _log_mean_wage(world, log_wage)])

        return newton(conditions, start, reuse_jacobian=True)

    return continuation(solve_at, np.concatenate(_start(world)))


def _start(world: World) -> tuple[Floats, Floats]:
    """The wages of free trade and the prices of autarky, both without MP."""
    power = world.beta * world.theta
    log_wage = np.log(world.technology / world.labor) / (1 + power)
    log_wage -= _log_mean_wage(world, log_wage)
    return log_wage, log_wage - np.log(world.technology) / power


def _log_mean_wage(world: World, log_wage: Floats) -> Floats:
    return np.log(world.same_bloc @ (np.exp(log_wage) * world.labor) / (world.same_bloc @ world.labor))


def _log_product(left: Floats, right: Floats) -> Floats:
    """ln(exp(left) @ exp(right)). Cells that underflow, as they do when ρ is near 1, are summed again in logs."""
    row, column = left.max(axis=1, keepdims=True), right.max(axis=0)
    product = np.exp(left - row) @ np.exp(right - column)
    logs = np.log(product) + row + column
    if product.min() < 1e-280:
        for n, lost in enumerate(product < 1e-280):
            logs[n, lost] = np.logaddexp.reduce(left[n, :, None] + right[:, lost], axis=0)
    return logs


def row_means(values: Floats) -> Floats:
    """Over the cells that are not NaN."""
    known = ~np.isnan(values)
    return quotient(np.where(known, values, 0).sum(axis=1), known.sum(axis=1))
