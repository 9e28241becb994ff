import numpy as np
import pytest

import estim
from estim import counterfactual as cf

BUYER = {"specific_share": 0.4, "sigma": 5, "input_elasticity": 3}


def test_the_wedge_at_half_contractibility():
    wedge = cf.contracting_wedge(0.5, **BUYER)
    assert (wedge.quantity, wedge.price) == pytest.approx((0.88614034, 1.17722343), abs=6e-9)
    assert np.sqrt(wedge.contractible * wedge.noncontractible) == pytest.approx(wedge.quantity**3)


def test_perfect_contracts_cost_nothing_and_worse_ones_cost_more():
    wedge = cf.contracting_wedge(np.linspace(0, 1, 11), **BUYER)
    assert wedge.price[-1] == wedge.quantity[-1] == 1
    assert (np.diff(wedge.price) < 0).all() and (np.diff(wedge.quantity) > 0).all()


@pytest.mark.parametrize(("name", "sign"), [("input_elasticity", 1), ("specific_share", -1), ("sigma", -1)])
def test_comparative_statics_of_proposition_3(name, sign):
    low, high = (cf.contracting_wedge(0.5, **BUYER | {name: BUYER[name] * factor}).quantity for factor in (1, 1.1))
    assert np.sign(high - low) == sign


def test_the_buyers_shapley_share_is_its_mean_marginal_contribution():
    """With a share n of its suppliers a buyer earns n^(α_r ρ / ρ_r) of its revenue, and without it they earn none."""
    shares, coalition = cf.shapley_shares(**BUYER), (np.arange(100_000) + 0.5) / 100_000
    assert shares.buyer == pytest.approx(np.mean(coalition ** (0.4 * 0.8 / (2 / 3))), rel=1e-6)
    assert shares.buyer + shares.suppliers == 1


@pytest.mark.parametrize(
    ("change", "message"),
    [({"sigma": 1}, "sigma must be above 1"), ({"specific_share": [0.2, 1.5]}, "not 1.5"), ({"sigma": "5"}, "not '5'")],
)
def test_values_out_of_range_are_refused(change, message):
    with pytest.raises(estim.InputError, match=message):
        cf.contracting_wedge(0.5, **BUYER | change)


def test_theta_is_by_input_type():
    assert cf.EspinozaParameters.from_estimates(**{"theta[specific]": 5, "theta": 3}).theta["specific"] == 5
    with pytest.raises(estim.InputError, match="Did you mean 'standardized'"):
        cf.EspinozaParameters(theta={"standardised": 3})
