"""Simulated shares: those of the paper's model at ρ = 0, with 20% noise and MP observed for 216 of the 342 pairs."""

import estim
from estim.replication import oecd_geography
from estim.replication.ramondo_rodriguez_clare import parameters


def simulation():
    world = parameters(0.0)
    return estim.simulate.ramondo_rodriguez_clare(
        pairs=oecd_geography.pairs(),
        labor=world.labor,
        technology=world.technology,
        noise=0.2,
        mp_observed=216 / 342,
        seed=1,
    )


def tables():
    simulated = simulation()
    return {"simulated_shares.csv": simulated["data"], "simulated_countries.csv": simulated["countries"]}
