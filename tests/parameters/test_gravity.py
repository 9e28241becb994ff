import numpy as np
import pandas as pd
import pytest

import estim
from estim.counterfactual import GravityParameters
from estim.errors import quietly

NET = {"from": "ln_tariff", "flows": "net"}
BY_SECTOR = {"sector::FOOD:ln_tariff": -4.0, "sector::Machinery n.e.c:ln_tariff": -9.0, "rta": 0.5}


def test_plain_numbers_come_in_several_forms():
    expected = {"theta": 6, "rta": 0.5}
    table = pd.DataFrame({"name": list(expected), "value": list(expected.values())})
    for parameters in (
        GravityParameters(theta=6, coefficients={"rta": 0.5}),
        GravityParameters.from_estimates(table),
        GravityParameters.from_estimates({"rta": 0.1, "theta": 2}, theta=6, rta=0.5),
        GravityParameters(theta=3).replace(theta=6, coefficients=pd.Series({"rta": 0.5})),
    ):
        assert parameters.to_series().to_dict() == expected


@pytest.mark.parametrize(("flows", "theta"), [("net", 4), ("gross", 5)])
def test_theta_comes_from_the_coefficient_on_tariffs(flows, theta):
    assert GravityParameters(theta=NET | {"flows": flows}, coefficients={"ln_tariff": -5}).theta == theta


@pytest.mark.parametrize("term", ["log(1 + tariff)", "np.log(1 + tariff)"])
def test_the_tariff_term_is_found_however_it_is_spelt(term):
    parameters = GravityParameters.from_estimates({term: -5}, theta=NET | {"from": "log(1+tariff)"})
    assert (parameters.theta, parameters.tariff_terms) == (4, (term,))


@pytest.mark.parametrize("name", ["sector::{}:ln_tariff", "C(sector)[{}]:ln_tariff", "ln_tariff:industry[{}]"])
def test_theta_comes_by_sector(name):
    parameters = GravityParameters.from_estimates({name.format("R&D"): -4, name.format(311): -9}, theta=NET)
    assert parameters.theta.to_dict() == {"R&D": 3, "311": 8}


def test_an_inadmissible_estimate_is_named_and_can_be_replaced():
    estimates = BY_SECTOR | {"sector::FOOD:ln_tariff": -0.5}
    with pytest.raises(estim.InputError, match=r"gives theta\[FOOD\] = -0.5.*Give theta\[FOOD\] as a number"):
        GravityParameters.from_estimates(estimates, theta=NET)
    parameters = GravityParameters.from_estimates(estimates, theta=NET, **{"theta[FOOD]": 2, "theta[SERV]": 5})
    assert parameters.theta.to_dict() == {"FOOD": 2, "Machinery n.e.c": 8, "SERV": 5}


def test_all_inadmissible_sectors_are_named_but_a_draw_gives_the_lowest():
    estimates = {"sector::FOOD:ln_tariff": 1, "sector::WOOD:ln_tariff": 2}
    with pytest.raises(estim.InputError, match=r"gives theta\[FOOD\] = -2, theta\[WOOD\] = -3, and"):
        GravityParameters.from_estimates(estimates, theta=NET)
    with quietly(), pytest.raises(estim.InputError, match=r"gives theta\[WOOD\] = -3, and"):
        GravityParameters.from_estimates(estimates, theta=NET)


def test_a_sector_whose_term_is_omitted_gets_no_theta():
    parameters = GravityParameters(theta=NET, coefficients=BY_SECTOR, omitted={"sector::SERV:ln_tariff": "zero"})
    assert list(parameters.theta.index) == ["FOOD", "Machinery n.e.c"]


def test_theta_cannot_go_stale():
    parameters = GravityParameters(theta=NET, coefficients={"ln_tariff": -5})
    with pytest.raises(estim.InputError, match="theta came from ln_tariff"):
        parameters.replace(ln_tariff=-7)
    assert parameters.replace(ln_tariff=-7, theta=NET).theta == 6
    assert parameters.replace(theta=2).tariff_terms == ()


def test_an_omitted_term_can_be_given_a_coefficient():
    parameters = GravityParameters(omitted={"dist": "absorbed"}).replace(dist=-1)
    assert (parameters.omitted, parameters.coefficients.to_dict()) == ({}, {"dist": -1})


def test_parameters_survive_saving(tmp_path):
    parameters = GravityParameters(theta=NET, coefficients=BY_SECTOR)
    parameters.save(tmp_path / "parameters.json")
    loaded = estim.load(tmp_path / "parameters.json")
    assert loaded.to_series().equals(parameters.to_series())
    assert (loaded.terms, loaded.tariff_flows, loaded.summary()) == (parameters.terms, "net", parameters.summary())


@pytest.mark.parametrize(
    ("estimates", "given", "message"),
    [
        ({}, {"theta": -1}, "must be above 0"),
        ({}, {"theta": "six"}, "six"),
        ({}, {"thetta": 6}, "Did you mean 'theta'"),
        ({}, {"theta": 6, "rta": 0.5}, r"coefficients"),
        ({"rta": np.nan}, {}, "must be finite"),
        ({"ln_tariff": -5}, {"theta": {"from": "ln_tariff"}}, "Write theta"),
        ({"ln_tariff": -5}, {"theta": NET | {"flows": "nett"}}, "Did you mean 'net'"),
        ({"ln_tarif": -5}, {"theta": NET}, "Did you mean 'ln_tarif'"),
        ({"ln_tariff": -1}, {"theta": NET}, "must be above 0"),
        ({"ln_tariff": -5, "ln_tariff:rta": 1}, {"theta": NET}, "one for each sector"),
        ({"ln_tariff": -5, "C(sector)[T.FOOD]:ln_tariff": 1}, {"theta": NET}, "one for each sector"),
        ({"year::2001:ln_tariff": -5, "year::2002:ln_tariff": -6}, {"theta": NET}, "one for each sector"),
    ],
)
def test_bad_parameters_are_refused(estimates, given, message):
    with pytest.raises(estim.InputError, match=message):
        GravityParameters.from_estimates(estimates, **given)


def test_theta_cannot_come_from_an_omitted_term():
    with pytest.raises(estim.InputError, match="cannot come from ln_tariff: it is absorbed"):
        GravityParameters(theta=NET, omitted={"ln_tariff": "absorbed"})
