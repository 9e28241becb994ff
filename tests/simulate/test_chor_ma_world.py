import pandas as pd
import pytest

import estim


def test_the_default_has_the_papers_size_and_headquarter_intensities():
    world = estim.simulate.chor_ma()
    assert [len(world[name]) for name in ("data", "flows", "countries", "sectors")] == [1932, 47 * 47 * 21, 47, 21]
    assert world["sectors"].attrs["mean_hq_intensity"] == pytest.approx(13.154 / 21)


def test_years_average_to_the_data_without_noise_and_seeds_repeat():
    size = {"countries": 5, "sectors": 2, "seed": 3}
    drawn = estim.simulate.chor_ma(**size, years=400)["data"]
    exact = estim.simulate.chor_ma(**size, shipments=None)["data"]
    means = drawn.groupby(["exporter", "importer", "sector"], sort=False)[["intrafirm", "trade"]].mean()
    assert means.to_numpy() == pytest.approx(exact[["intrafirm", "trade"]].to_numpy(), abs=3)
    pd.testing.assert_frame_equal(drawn, estim.simulate.chor_ma(**size, years=400)["data"])


@pytest.mark.parametrize("option", [{"countries": 3}, {"sectors": 22}, {"shipments": 0}])
def test_bad_sizes_are_refused(option):
    with pytest.raises(estim.InputError, match=next(iter(option))):
        estim.simulate.chor_ma(**option)
