"""Parameters from a model that the user fitted with pyfixest."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import estim
from estim import counterfactual as cf

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def panel():
    data = estim.simulate.caliendo_parro(countries=6, sectors=1, untraded=0, years=3, theta=4, noise=0)["data"]
    dist = np.random.default_rng(0).uniform(1, 9, len(data))
    return data.assign(dist=dist, wave=1.0 * data.year, member=data.rta == 1, **{"free trade": data.rta})


def fepois(terms, panel, **options):
    import pyfixest

    return pyfixest.fepois(f"trade ~ {terms} | exporter^year + importer^year + exporter^importer", panel, **options)


def solve(panel, fit, scenario):
    parameters = cf.GravityParameters.from_pyfixest(fit, theta=4)
    return cf.solve(cf.Armington(panel[panel.year == 2020]), parameters, scenario)


@pytest.mark.parametrize("options", [{}, {"lean": True}])
def test_theta_and_coefficients_are_recovered(panel, options):
    fit = fepois("np.log(1 + tariff) + rta", panel, **options)
    parameters = cf.GravityParameters.from_pyfixest(fit, theta={"from": "log(1 + tariff)", "flows": "net"})
    assert [parameters.theta, parameters.coefficients["rta"]] == pytest.approx([4, 0.3], rel=1e-5)


@pytest.mark.parametrize(
    ("terms", "column", "slope"),
    [
        ("rta * np.log(dist)", "rta", lambda b, dist: b["rta"] + b["rta:np.log(dist)"] * np.log(dist)),
        ("i(wave, rta)", "rta", lambda b, dist: b["wave::2020.0:rta"]),
        ("C(wave):rta", "rta", lambda b, dist: b["C(wave)[2020.0]:rta"]),
        ("C(member)", "member", lambda b, dist: b.iloc[0]),
        ("`free trade`", "free trade", lambda b, dist: b.iloc[0]),
        ("rta + poly(dist, 2)", "rta", lambda b, dist: b["rta"]),
    ],
)
def test_a_changed_regressor_moves_flows_by_its_coefficients(panel, terms, column, slope):
    fit, last = fepois(terms, panel), panel[panel.year == 2020]
    effect = -last.rta * slope(fit.coef(), last.dist)
    expected = solve(panel, fit, cf.Scenario().scale(trade_cost=last.assign(trade_cost=np.exp(-effect / 4))))
    assert np.abs(effect).max() > 0.1
    assert_allclose(solve(panel, fit, cf.Scenario().set({column: 0})).countries, expected.countries, rtol=1e-10)


@pytest.mark.parametrize(
    ("terms", "column", "message"),
    [
        ("poly(dist, 2)", "dist", "cannot be computed again"),
        ("C(rta, contr.sum)", "rta", "cannot be computed again"),
        ("i(year, rta, bin={'late': [2019, 2020]})", "rta", "cannot be computed again"),
        ("C(rta)", "rta", "Unknown level '2'"),
        ("rta + member", "member", "no estimate: it is collinear"),
    ],
)
def test_changes_that_the_names_cannot_price_are_refused(panel, terms, column, message):
    with pytest.raises(estim.InputError, match=message):
        solve(panel, fepois(terms, panel), cf.Scenario().set({column: 2}))


def test_only_one_converged_model_is_taken(panel):
    with pytest.raises(estim.InputError, match="has not converged"):
        cf.GravityParameters.from_pyfixest(fepois("rta", panel, iwls_maxiter=1))
    for other in (fepois("sw(rta, dist)", panel), panel):
        with pytest.raises(estim.InputError, match="Expected one fitted pyfixest model"):
            cf.GravityParameters.from_pyfixest(other)
