"""Simulated firms. Value added: three sectors with constant returns. Gross output: elasticities 0.3, 0.2 and 0.5."""

import numpy as np
import pandas as pd

from estim import simulate

LABOR_ELASTICITY = {"FOOD": 0.6, "METALS": 0.5, "TEXTILES": 0.7}
FIRMS, YEARS = 250, 7


def tables():
    sectors = []
    for number, (sector, elasticity) in enumerate(LABOR_ELASTICITY.items()):
        firms = simulate.production(firms=FIRMS, years=YEARS, labor_elasticity=elasticity, seed=number)
        firms.insert(2, "sector", sector)
        sectors.append(firms.assign(firm=firms.firm + number * FIRMS))
    value_added = pd.concat(sectors, ignore_index=True)
    reported = np.random.default_rng(0).random(len(value_added)) > 0.04  # surveys have gaps
    gross_output = simulate.production(design="gross_output", firms=FIRMS, years=YEARS, seed=len(sectors))
    return {
        "value_added.csv": value_added[reported].drop(columns="productivity").round(4),
        "gross_output.csv": gross_output.drop(columns="productivity").round(4),
    }
