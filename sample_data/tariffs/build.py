"""Simulated: 15 invented countries and 7 sectors, of which 5 are traded, with elasticities of 3, 4.5, 6, 7.5 and 9."""

import estim


def tables():
    world = estim.simulate.caliendo_parro(seed=1)
    return {
        "panel.csv": world["data"],
        "flows.csv": world["flows"],
        "input_output.csv": world["input_output"],
        "value_added.csv": world["value_added"],
    }
