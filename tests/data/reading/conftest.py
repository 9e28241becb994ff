import numpy as np
import pandas as pd
import pytest

import estim


@pytest.fixture
def clean():
    """A small panel with what readers get wrong: Namibia, Norway, an accent, a leading zero and a missing number."""
    rng = np.random.default_rng(0)
    countries = ["NA", "NO", "Côte d'Ivoire", "Korea, Rep."]
    keys = pd.MultiIndex.from_product([countries, countries, [2005, 2006]], names=["exporter", "importer", "year"])
    return keys.to_frame(index=False).assign(
        hs6=rng.choice(["010121", "847130"], 32),
        trade=rng.lognormal(8, 3, 32).round(2),
        rta=rng.integers(2, size=32),
        tariff=np.where(np.arange(32) == 3, np.nan, rng.random(32).round(3)),
    )


@pytest.fixture
def read(tmp_path):
    """`estim.read` of a file with this content."""

    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return estim.read(path, **options)

    return read
