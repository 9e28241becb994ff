"""Simulated: 40 invented countries over 12 years. An agreement raises log trade by 0.5."""

import estim


def tables():
    return {"trade.csv.gz": estim.simulate.gravity(countries=40, years=12, first_year=2009, seed=1)}
