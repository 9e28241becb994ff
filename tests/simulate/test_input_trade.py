import numpy as np
import pandas as pd
import pytest

import estim


def test_a_seed_fixes_every_table():
    first, again, other = (estim.simulate.input_trade(firms=30, seed=seed) for seed in (1, 1, 2))
    assert all(first[name].equals(again[name]) and not first[name].equals(other[name]) for name in first)


def test_efficient_firms_import_more_which_biases_least_squares():
    data = estim.simulate.input_trade(firms=4000, sectors=1, importer_share=0.3, seed=1)["data"]
    assert (data["domestic_share"] < 1).mean() == pytest.approx(0.3, abs=0.03)
    logs = np.log(data.query("domestic_share < 1").set_index("firm").select_dtypes(float).drop(columns="log_supply"))
    change = logs.groupby("firm").diff().dropna()
    b = pd.Series({"capital": 0.3 * 0.39, "labor": 0.7 * 0.39, "materials": 0.61}) * 2.83 / 3.83
    slope = np.polyfit(b["materials"] * change["domestic_share"], change["revenue"] - change[b.index] @ b, 1)[0]
    assert 1 - 1 / slope < 2.0
    assert estim.input_trade(data).params["epsilon"] == pytest.approx(2.38, abs=0.15)


def test_value_added_stays_positive_under_a_large_shifter():
    assert estim.simulate.input_trade(firms=300, shifter_sd=0.6, seed=1)["data"]["value_added"].min() > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"firms": 2}, "firms must be a whole number of at least 3"),
        ({"importer_share": 20}, r"importer_share must be in \[0, 1\]"),
        ({"epsilon": 1}, "epsilon must be above 1"),
        ({"capital_share": 0.5}, "leave nothing to labour"),
        ({"sigma": {"S1": 3}}, r"sigma has no value for \(sector=S2\)"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(estim.InputError, match=message):
        estim.simulate.input_trade(**options)
