"""Simulated data of the paper's size, at its published parameters: 47 invented countries and 21 industries."""

from estim import simulate


def tables():
    world = simulate.chor_ma(seed=0)
    flows = world["flows"].assign(trade=[float(f"{trade:.4g}") for trade in world["flows"]["trade"]])
    return {
        "intrafirm.csv": world["data"],
        "flows.csv.gz": flows,
        "countries.csv": world["countries"],
        "sectors.csv": world["sectors"],
    }
