import pytest

import estim
from estim.counterfactual import ChorMaParameters

FORMULAS = {
    "mu_x": "contractibility_supplier + rule_of_law_source",
    "mu_h": "rule_of_law_destination",
    "delta": "specificity",
    "hq_intensity": "log_capital_intensity",
}


@pytest.fixture(scope="session")
def truth():
    """A small model that a small sample identifies."""
    return ChorMaParameters(
        beta_O=0.55,
        theta=dict(zip(map(str, range(311, 317)), [4, 6, 5, 8, 7, 4.5], strict=True)),
        lambda_={"lower_middle": 0.8, "upper_middle": 0.6, "high": 0.5},
        hq_intensity={"const": 0.3, "log_capital_intensity": 0.6},
        mu_x={"const": -3, "contractibility_supplier": 2, "rule_of_law_source": 4},
        mu_h={"const": -2, "rule_of_law_destination": 3},
        delta={"const": 1, "specificity": -2},
    )


@pytest.fixture(scope="session")
def small(truth):
    """`small(**simulated)` gives the arguments of `intrafirm` for the small model."""

    def arguments(**simulated):
        world = estim.simulate.chor_ma(
            **{"countries": 16, "sectors": 6, "shipments": 2e4} | simulated, parameters=truth
        )
        del world["flows"]
        return world | FORMULAS | {"normalize": dict(world["sectors"].attrs), "starts": 3, "n_jobs": 1}

    return arguments


@pytest.fixture(scope="session")
def fit(small):
    return estim.intrafirm(**small())
