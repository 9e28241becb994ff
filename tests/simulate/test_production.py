import pandas as pd
import pytest

import estim


def test_a_seed_fixes_the_panel():
    first, again, other = (estim.simulate.production(firms=5, years=3, seed=seed) for seed in (1, 1, 2))
    pd.testing.assert_frame_equal(first, again)
    assert len(first) == 15
    assert (first.log_output != other.log_output).all()


@pytest.mark.parametrize("design", [1, "value_added", "gross_output"])
def test_output_is_the_stated_technology_plus_noise(design):
    panel = estim.simulate.production(design=design, labor_elasticity=0.7)
    truth = pd.Series(panel.attrs["truth"])
    noise = panel.log_output - panel[truth.index] @ truth - panel.productivity
    assert (noise.mean(), noise.std()) == pytest.approx((0, 0.1), abs=0.003)
    assert panel.productivity.corr(panel.groupby("firm").productivity.shift()) == pytest.approx(0.7, abs=0.02)


@pytest.mark.parametrize("options", [{"design": 4}, {"firms": 0}, {"labor_elasticity": 1.0}])
def test_bad_options_are_named(options):
    with pytest.raises(estim.InputError, match=next(iter(options))):
        estim.simulate.production(**options)
