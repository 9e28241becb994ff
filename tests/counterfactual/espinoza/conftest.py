import numpy as np
import pandas as pd
import pytest

from estim import counterfactual as cf

TYPES = ("standardized", "specific")
# sector, parent, firms, wages, non-tradable inputs; then purchases of each type and sales, over countries 0, 1, 2.
GROUPS = [
    (1, 0, 20, 30, 30, (30, 18, 12), (15, 9, 6), (100, 40, 29.1)),
    (1, 1, 4, 15, 15, (9, 15, 6), (3, 9, 3), (40, 50, 10)),
    (2, 0, 10, 8, 16, (12, 6, 6), (16, 8, 8), (40, 20, 10.9)),
    (2, 2, 2, 12, 24, (9, 9, 18), (8, 16, 24), (30, 60, 60)),
]
LINKAGES = {
    (1, "standardized"): (0.3, 0.1, 0.6),
    (2, "standardized"): (0.2, 0.2, 0.6),
    (1, "specific"): (0.5, 0.5, 0),
    (2, "specific"): (0.25, 0.5, 0.25),
}


@pytest.fixture
def example():
    """Two sectors and three countries, small enough to work by hand: the arguments of `Espinoza`."""
    purchases = [
        (*group[:2], kind, j, float(value))
        for group in GROUPS
        for kind, values in zip(TYPES, group[5:7], strict=True)
        for j, value in enumerate(values)
    ]
    sales = [(*group[:2], i, value) for group in GROUPS for i, value in enumerate(group[7])]
    linkages = [
        (*key, m, value) for key, values in LINKAGES.items() for m, value in zip((1, 2, "T"), values, strict=True)
    ]
    sectors = [
        (1, "manufacturing", 60, np.nan, np.nan, np.nan),
        (2, "manufacturing", 50, np.nan, np.nan, np.nan),
        ("T", "other_tradable", 10, 30, 40, 56),
        ("N", "nontradable", np.nan, 400, np.nan, np.nan),
    ]
    return {
        "producers": pd.DataFrame(
            [group[:5] for group in GROUPS], columns=["sector", "parent", "firms", "wage_bill", "nontradable_inputs"]
        ),
        "purchases": pd.DataFrame(purchases, columns=["sector", "parent", "input_type", "exporter", "trade"]),
        "sales": pd.DataFrame(sales, columns=["sector", "parent", "importer", "trade"]),
        "input_output": pd.DataFrame(linkages, columns=["sector", "input_type", "input", "value"]),
        "sectors": pd.DataFrame(
            sectors, columns=["sector", "kind", "final_imports", "home_sales", "exports", "wage_bill"]
        ),
        "home": 0,
        "benchmarks": [1],
    }


@pytest.fixture
def solve():
    """The outcome of a preset, or of a scenario, in the economy of some tables."""

    def outcome(tables, scenario=None, theta=4, **options):
        scenario = scenario if isinstance(scenario, cf.Scenario) else cf.Scenario(preset=scenario, **options)
        return cf.solve(cf.Espinoza(**tables), {"theta": theta}, scenario)

    return outcome
