"""The gains from openness, trade and MP: real wages over what they would be without (sections 2.4 and 4)."""

import numpy as np

from estim.arrays import Floats
from estim.counterfactual.ramondo_rodriguez_clare.equilibrium import State

READINGS = ("spending", "lemma", "arms_length")


def model_gains(state: State, without_mp: State, reading: str) -> dict[str, Floats]:
    """GO, GT, GMP = GMPg GMPf, and the GT* and GMP* that a model with trade alone, or MP alone, reads off the shares.

    GO_n = W_n / T_n^((1+η)/θ),   GMPf_n = (F_n / T_n)^(1/θ)
    GT_n = W_n / [F_n^(1/θ) (Σ_i T_i m_ni^−θ)^(η/θ)],   m_ni = (1 − a)^(1/(1−ξ)) hg_ni abroad and 1 at home
    """
    world, real_wage = state.world, state.real_wage
    theta, eta, technology, final = world.theta, world.eta, world.technology, world.final_access.sum(axis=1)
    host_inputs_only = (1 - world.parent_input_weight) ** (theta / (world.xi - 1) * world.foreign)
    without_trade = (host_inputs_only * world.mp_cost**-theta) @ technology
    mp, mp_final = real_wage / without_mp.real_wage, (final / technology) ** (1 / theta)
    home_goods, home_technology = _home_shares(state, reading)
    return {
        "openness": real_wage / technology ** ((1 + eta) / theta),
        "trade": real_wage / (final * without_trade**eta) ** (1 / theta),
        "mp": mp,
        "mp_intermediates": mp / mp_final,
        "mp_final": mp_final,
        "trade_only": _gain(home_goods, eta / theta),
        "mp_only": _gain(home_technology, eta / theta) * mp_final,
    }


def data_gains(
    imports: Floats, inward_mp: Floats, theta: float, eta: float, manufacturing_share: float
) -> dict[str, Floats]:
    """Lemma 1 on observed shares, with a share g of MP in intermediates. GO* = GT* GMP* is exact if a = ρ = 0.

    GT* = (1 − imports)^(−η/θ),   GMP* = (1 − g inward / η)^(−η/θ) (1 − (1 − g) inward)^(−1/θ)
    """
    trade = _gain(1 - imports, eta / theta)
    mp = _gain(1 - manufacturing_share * inward_mp / eta, eta / theta)
    mp *= _gain(1 - (1 - manufacturing_share) * inward_mp, 1 / theta)
    return {"openness": trade * mp, "trade_only": trade, "mp_only": mp}


def _home_shares(state: State, reading: str) -> tuple[Floats, Floats]:
    """The home shares of trade and of MP in intermediates. Without intrafirm trade all the readings agree."""
    made, home_sales = state.intermediate_mp, np.diag(state.trade)
    if reading == "lemma":  # (15) and (16) to the letter
        return home_sales / state.trade.sum(axis=1), np.diag(made) / made.sum(axis=1)
    home_technology = 1 - (made * state.world.foreign).sum(axis=1) / state.spending
    if reading == "arms_length":  # (49) and Proposition 4
        return home_sales / state.spending, home_technology
    return np.diag(state.trade_shares), home_technology  # Tables 13 and 14


def _gain(home_share: Floats, elasticity: float) -> Floats:
    """Undefined where a very open economy has no positive home share left."""
    return np.where(home_share > 0, home_share, np.nan) ** -elasticity
