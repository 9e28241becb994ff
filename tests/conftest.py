import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def reference():
    """The folder of real data and published values. Tests that need it skip without it."""
    folder = os.environ.get("ESTIM_REFERENCE")
    if not folder:
        pytest.skip("ESTIM_REFERENCE is not set")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def root():
    """The checkout."""
    return Path(__file__).parent.parent
