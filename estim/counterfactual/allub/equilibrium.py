"""The equilibrium in levels, with the outside good as numeraire.

The unknowns are ln w, ln A and m = σ θ κe Me / L, the mass of entrants scaled to be 1 in autarky.

    E_j = (1 − μ0)(w_j L_j + z_j),   X_jki = Me_i r_jki,   M_jki = Me_i c_jki^−θ,   Y_k = Σ_ji X_jki
    entry:   Σ_jk (r_jki/σ − F_jki c_jki^−θ) ≤ w_i κe_i,   with equality if Me_i > 0
    goods:   Σ_ki X_jki = E_j
    labour:  (σ−1)/σ Y_k/w_k + Σ_ji f_jki M_jki + κe_k Me_k = L_k
"""

import dataclasses
from contextlib import suppress
from functools import cached_property, partial

import numpy as np

from estim.arrays import Floats
from estim.counterfactual.allub.firms import Firms, World
from estim.errors import ConvergenceError
from estim.memory import require_memory
from estim.solvers.equations import Solution, continuation, newton
from estim.solvers.starts import solve_as_draw

BYTES_PER_ACTIVITY = 170  # measured: the arrays of the baseline, the current point and a trial
MAX_STEP = 2.0
MAX_ITER = 40  # Newton's method takes about 6 steps, so beyond this an easier problem is the better bet


class State:
    """Flows at any values `x` of the unknowns. They are an equilibrium where `conditions` is zero.

    trade[j, k] = Σ_i X_jki and mp[k, i] = Σ_j X_jki, with sales at home and by domestic firms on their diagonals.
    """

    def __init__(self, world: World, x: Floats) -> None:
        self.world, self.x, sigma = world, x, world.sigma
        self.log_wage, self.log_demand, self.entry = x.reshape(3, -1)
        self.firms = firms = Firms(world, self.log_wage, self.log_demand)
        self.wage = np.exp(self.log_wage)
        self.income = self.wage * world.labor + world.endowment
        self.spending = (1 - world.outside_share) * self.income
        self.entrants = np.maximum(self.entry, 0) * self._entrants_per_unit  # a trial step may pass below zero

        self._sales = firms.sales.sum(axis=0)  # this and the next are for one entrant, over (k, i)
        self._fixed_labor = np.einsum("jki,jki->ki", world.fixed_labor, firms.active)
        self._profit = self._sales.sum(axis=0) / sigma - self.wage @ self._fixed_labor
        self.trade, self.mp = firms.sales @ self.entrants, self._sales * self.entrants
        self.gdp = self.mp.sum(axis=1)
        overhead = self._fixed_labor @ self.entrants + world.entry_cost * self.entrants
        self.employment = (sigma - 1) / sigma * self.gdp / self.wage + overhead
        self.entry_loss = np.log(self.wage * world.entry_cost / self._profit)

    @property
    def _entrants_per_unit(self) -> Floats:
        world = self.world
        return world.labor / (world.sigma * world.theta * world.entry_cost)

    @cached_property
    def price_index(self) -> Floats:
        """P = (A / E)^(1/(σ−1)), of the differentiated goods."""
        return np.exp((self.log_demand - np.log(self.spending)) / (self.world.sigma - 1))

    def conditions(self) -> Floats:
        """Entry, goods and labour. m + g − √(m² + g²) is zero just when m ≥ 0, g ≥ 0 and m g = 0."""
        entry = self.entry + self.entry_loss - np.hypot(self.entry, self.entry_loss)
        goods, labor = self.trade.sum(axis=1) / self.spending, self.employment / self.world.labor
        return np.concatenate([entry, np.log(goods), np.log(labor)])

    def jacobian(self) -> Floats:
        """The slopes of `conditions`. The columns are ln w, ln A and m, and d ln b = d ln A_j + (1−σ) d ln w_k."""
        world, firms, wage = self.world, self.firms, self.wage
        sigma, theta, diag = world.sigma, world.theta, np.diag
        by_market, per_unit = firms.sales.sum(axis=1), self._entrants_per_unit * (self.entry > 0)
        variable = (sigma - 1) / sigma / wage  # labour for a unit of sales

        # Cut-offs are chosen optimally, so their moves leave profit as it is.
        wage_bill = (variable[:, None] * self._sales + self._fixed_labor) * wage[:, None]
        loss = np.hstack([np.eye(len(wage)) + (wage_bill / self._profit).T, -(by_market / self._profit).T / sigma])
        length = np.maximum(np.hypot(self.entry, self.entry_loss), np.finfo(float).tiny)
        entry = np.hstack([(1 - self.entry_loss / length)[:, None] * loss, diag(1 - self.entry / length)])

        moves = _CutoffMoves(firms)
        lost_sales = (theta - 1) * firms.sales * self.entrants
        bought = self.trade.sum(axis=1)
        spent = bought * wage * world.labor / self.income
        goods = np.hstack([(1 - sigma) * self.trade - diag(spent), diag(bought)]) - moves.by_market(lost_sales)
        goods = np.hstack([goods, by_market * per_unit]) / bought[:, None]

        lost_labor = variable[:, None] * lost_sales + theta * world.fixed_labor * firms.active * self.entrants
        labor = variable[:, None] * np.hstack([-sigma * diag(self.gdp), self.trade.T]) - moves.by_host(lost_labor)
        hired = (wage_bill / wage[:, None] + diag(world.entry_cost)) * per_unit
        return np.vstack([entry, goods, np.hstack([labor, hired]) / self.employment[:, None]])


class _CutoffMoves:
    """Weighted sums of d ln c_jki / d(ln w, ln A). A cut-off is ΣF / Σb over the activities that share it."""

    def __init__(self, firms: Firms) -> None:
        self.sigma = sigma = firms.world.sigma
        self.with_home = firms.with_home
        self.with_affiliate = firms.with_affiliate[:, :, None] & firms.world.foreign & ~firms.with_home
        self.alone = ~(self.with_home | self.with_affiliate)

        market = firms.market * firms.with_affiliate
        self.affiliate = np.hstack([sigma * np.eye(len(market)), -(market / market.sum(axis=0)).T])
        slope, fixed = firms.slope * self.with_home, np.einsum("jki,jki->ki", firms.fixed, self.with_home)
        slope /= slope.sum(axis=(0, 1))
        by_wage = fixed / fixed.sum(axis=0) + (sigma - 1) * slope.sum(axis=0)
        self.home = (np.vstack([by_wage, -slope.sum(axis=1)]) * (firms.home_cutoff > firms.world.least_cutoff)).T

    def by_market(self, weights: Floats) -> Floats:
        alone, affiliate = self._over_origins(weights)
        shared = np.einsum("jki,jki->ji", weights, self.with_home) @ self.home + affiliate @ self.affiliate
        return shared + np.hstack([self.sigma * alone, -np.diag(alone.sum(axis=1))])

    def by_host(self, weights: Floats) -> Floats:
        alone, affiliate = self._over_origins(weights)
        shared = np.einsum("jki,jki->ki", weights, self.with_home) @ self.home
        shared += affiliate.sum(axis=0)[:, None] * self.affiliate
        return shared + np.hstack([self.sigma * np.diag(alone.sum(axis=0)), -alone.T])

    def _over_origins(self, weights: Floats) -> tuple[Floats, Floats]:
        return np.einsum("jki,jki->jk", weights, self.alone), np.einsum("jki,jki->jk", weights, self.with_affiliate)


def autarky(world: World) -> Floats:
    """The unknowns of closed economies: w = (1−μ0) z / (μ0 L) and c = max(1, [κd / (κe (θ−1))]^(1/θ))."""
    sigma, theta = world.sigma, world.theta
    wage = (1 - world.outside_share) * world.endowment / (world.outside_share * world.labor)
    cutoff = np.maximum(world.least_cutoff, (world.plant_cost / (world.entry_cost * (theta - 1))) ** (1 / theta))
    overhead = world.entry_cost + world.plant_cost * cutoff**-theta  # free entry makes it r / (σ w)
    slope = wage * overhead * (theta - 1) / theta * cutoff ** (theta - 1)
    log_demand = np.log(sigma * slope) + (sigma - 1) * np.log(sigma / (sigma - 1) * wage)
    return np.concatenate([np.log(wage), log_demand, theta * world.entry_cost / overhead])


def equilibrium(world: World, near: State | None = None, *, name: str | None = None) -> tuple[State, float]:
    """The equilibrium and its residual: from `near` or from autarky, and failing that by opening up in steps.

    A bootstrap draw starts from the full sample's equilibrium of the same `name`.
    """
    size = len(world.labor)
    require_memory(BYTES_PER_ACTIVITY * size**3, f"Allub's model of {size:,} countries", "Group the small countries.")

    def opened(share: float, start: Floats) -> Solution:
        barrier = np.where(world.foreign, share**-2, 1)
        trade_cost, mp_cost = world.trade_cost * barrier, world.mp_cost * barrier
        return _newton(dataclasses.replace(world, trade_cost=trade_cost, mp_cost=mp_cost), start)

    def from_scratch() -> Solution:
        if near:
            with suppress(ConvergenceError):
                return _newton(world, near.x)
        return continuation(opened, autarky(world))

    solution = solve_as_draw(
        name,
        size,
        from_scratch,
        partial(_newton, world),
        lambda x: State(world, x).conditions(),
        lambda x: State(world, x).jacobian(),
    )
    state = State(world, solution.x)
    if (no_entry := state.entry < state.entry_loss).any():  # within the tolerance of zero, so make it exact
        state = State(world, np.concatenate([state.log_wage, state.log_demand, np.where(no_entry, 0, state.entry)]))
    return state, float(np.abs(state.conditions()).max())


def _newton(world: World, start: Floats) -> Solution:
    latest: list[State] = []

    def at(x: Floats) -> State:
        if not latest or not np.array_equal(latest[0].x, x):
            latest[:] = [State(world, x)]
        return latest[0]

    return newton(
        lambda x: at(x).conditions(), start, jacobian=lambda x: at(x).jacobian(), max_step=MAX_STEP, max_iter=MAX_ITER
    )
