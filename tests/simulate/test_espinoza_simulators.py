import pandas as pd
import pytest

import estim
from estim import counterfactual as cf


def test_the_economy_has_its_deficit_and_large_affiliates():
    accounts = cf.Espinoza(**estim.simulate.espinoza(sectors=21, countries=30, seed=0)).accounts()
    revenue = accounts.groups["revenue"]
    assert accounts.national["deficit"] / accounts.national["spending"] == pytest.approx(0.03)
    assert 0.5 < revenue.drop("HOME", level="parent").sum() / revenue.sum() < 0.7


def test_noise_brings_zeros_and_leaves_the_parameters():
    exact, noisy = (estim.simulate.espinoza(inputs_per_firm=inputs, seed=5) for inputs in (None, 2))
    assert len(noisy["purchases"]) < 0.8 * len(exact["purchases"])
    pd.testing.assert_frame_equal(*(cf.Espinoza(**tables).accounts().calibration for tables in (exact, noisy)))


@pytest.mark.parametrize(
    ("simulator", "options", "message"),
    [
        ("espinoza", {"countries": 2, "benchmarks": 2}, "countries must be a whole number of at least 3"),
        ("espinoza", {"sectors": ["A", "A"]}, "distinct names"),
        ("espinoza", {"sectors": []}, "distinct names"),
        ("espinoza", {"theta": -1}, "theta must be above 0"),
        ("sourcing", {"products": 5}, "products must be a whole number of at least 12"),
        ("sourcing", {"years": [2008, 2013]}, "years must be a whole number"),
        ("sourcing", {"coefficients": {"specifc": 1}}, "Did you mean 'specific'"),
    ],
)
def test_bad_options_are_refused(simulator, options, message):
    with pytest.raises(estim.InputError, match=message):
        getattr(estim.simulate, simulator)(**options)
