import pytest

import estim


@pytest.fixture(scope="session")
def panel():
    return estim.simulate.gravity(countries=10, years=4, zeros=0, seed=1)


@pytest.fixture(scope="session")
def gravity():
    """The three-way fit of a panel."""
    formula = "trade ~ rta | exporter^year + importer^year + exporter^importer"
    return lambda panel, **options: estim.ppml(formula, panel, **{"cluster": "exporter^importer"} | options)


@pytest.fixture(scope="session")
def fit(panel, gravity):
    return gravity(panel)
