import warnings

import numpy as np
import pytest

import estim


@pytest.fixture(scope="session")
def _panel():
    panel = estim.simulate.gravity(countries=20, years=5, seed=3)
    rng = np.random.default_rng(0)
    return panel.assign(
        x=rng.normal(size=len(panel)),
        w=rng.uniform(0.5, 2, len(panel)),
        pair=[" ".join(sorted(pair)) for pair in zip(panel.exporter, panel.importer, strict=True)],
    )


@pytest.fixture
def panel(_panel):
    """20 simulated countries over 5 years, with domestic flows and zeros; x is noise, and pair is symmetric."""
    return _panel.copy()


@pytest.fixture(autouse=True)
def _omissions_are_expected():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", estim.EstimWarning)
        yield
