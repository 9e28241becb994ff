import pytest

import estim
from estim import counterfactual as cf


@pytest.fixture
def tables():
    world = estim.simulate.chor_ma(countries=5, sectors=3, seed=2)
    return {name: world[name] for name in ("flows", "countries", "sectors")}


@pytest.fixture(scope="session")
def published():
    return cf.ChorMaParameters.published()
