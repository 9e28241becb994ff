"""What every model does alike."""

import numpy as np
import pandas as pd
import pytest

import estim
from estim import counterfactual as cf
from estim.parameters.ramondo_rodriguez_clare import PUBLISHED
from estim.simulate.allub import random_parameters

AUTARKY = cf.Scenario(preset="autarky")


def without_data(tables):
    return {name: table for name, table in tables.items() if name != "data"}


def blaum_lelarge_peters():
    economy = cf.BlaumLelargePeters(**without_data(estim.simulate.input_trade(firms=30, years=1, seed=0)))
    return economy, cf.BlaumLelargePetersParameters(epsilon=2.4, sigma=3.8, materials_share=0.6)


def chor_ma():
    return cf.ChorMa(**without_data(estim.simulate.chor_ma(countries=4))), cf.ChorMaParameters.published()


def allub():
    return cf.Allub(), random_parameters(2, np.random.default_rng(0))


def ramondo_rodriguez_clare():
    scalars = {name: value for name, value in PUBLISHED[0].items() if not name.startswith(("trade_", "mp_"))}
    sizes = {"labor": {"A": 1, "B": 2}, "technology": 1}
    return cf.RamondoRodriguezClare(), cf.RamondoRodriguezClareParameters(trade_cost=2, mp_cost=3, **sizes, **scalars)


@pytest.mark.parametrize(
    ("build", "name", "value", "key"),
    [
        (blaum_lelarge_peters, "sigma", 3, "sector"),
        (chor_ma, "theta", 3, "sector"),
        (chor_ma, "lambda", 0.5, "income_group"),
        (allub, "entry_cost", 3, "country"),
        (ramondo_rodriguez_clare, "technology", 3, "country"),
    ],
)
def test_a_parameter_under_a_misspelt_label_is_pointed_out(build, name, value, key):
    economy, parameters = build()
    usual = cf.solve(economy, parameters, AUTARKY).notes
    notes = cf.solve(economy, parameters.replace(**{f"{name}[TYPO]": value}), AUTARKY).notes
    assert set(notes) - set(usual) == {f"{name} is not used for TYPO: the economy has no such {key}."}
    assert not any("is not used for" in note for note in usual)


def test_an_economy_from_some_records_is_that_of_those_firms():
    tables = without_data(estim.simulate.input_trade(firms=30, years=1, seed=0))
    economy, parameters = blaum_lelarge_peters()
    drawn = economy.from_records(economy.records().head(20))
    expected = cf.BlaumLelargePeters(**tables | {"firms": tables["firms"].head(20)})
    pd.testing.assert_frame_equal(*(cf.solve(each, parameters, AUTARKY).countries for each in (drawn, expected)))
