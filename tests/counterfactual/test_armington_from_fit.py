"""The one-sector model with the parameters of a PPML fit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import estim
from estim import counterfactual as cf

FORMULA = "trade ~ rta + log(1 + tariff) | exporter^year + importer^year + exporter^importer"
NET = {"from": "log(1 + tariff)", "flows": "net"}
BREAK_UP = cf.Scenario().set(rta=0, tariff=0.2, among=["ALD", "BOR", "CYR"])


@pytest.fixture(scope="module")
def panel():
    data = estim.simulate.caliendo_parro(countries=8, sectors=1, untraded=0, years=4, theta=5)["data"]
    return data.assign(trade=data.trade.mask((data.exporter == "DUN") & (data.importer == "ELM"), 0))


@pytest.fixture(scope="module")
def fit(panel):
    return estim.ppml(FORMULA, panel, cluster="exporter^importer")


def test_the_fitted_baseline_is_the_fitted_values(panel, fit):
    last = panel[panel.year == 2020]
    outcome = cf.solve(cf.Armington(last, baseline="fitted"), fit.to_parameters(theta=NET), BREAK_UP)
    assert_allclose(outcome.flows.baseline, fit.fittedvalues.reindex(last.index, fill_value=0), rtol=1e-7)


def test_a_fit_on_gross_flows_gives_the_same_world_without_noise():
    net = estim.simulate.caliendo_parro(countries=6, sectors=1, untraded=0, years=3, theta=5, noise=0)["data"]
    gross = net.assign(trade=net.trade * (1 + net.tariff))
    parameters = estim.ppml(FORMULA, gross).to_parameters(theta=NET | {"flows": "gross"})
    truth = cf.solve(cf.Armington(net[net.year == 2020]), {"theta": 5, "coefficients": {"rta": 0.3}}, BREAK_UP)
    for table, valuation in ((net, "net"), (gross, "gross")):
        world = cf.Armington(table[table.year == 2020], baseline="fitted", valuation=valuation)
        assert_allclose(cf.solve(world, parameters, BREAK_UP).countries, truth.countries, rtol=1e-7)


@pytest.mark.parametrize("baseline", ["observed", "fitted"])
def test_an_estimated_elasticity_varies_across_draws_and_a_given_one_does_not(panel, fit, baseline):
    world = cf.Armington(panel[panel.year == 2020], baseline=baseline)

    def statistic(fit):
        parameters = fit.to_parameters(theta=NET)
        outcome = cf.solve(world, parameters, BREAK_UP)
        return {
            "gap": parameters.theta + 1 + fit.params["log(1 + tariff)"],
            "given": fit.to_parameters(theta=5).theta,
            "output": outcome.flows.query("exporter == 'ALD'").baseline.sum() / panel.trade.sum(),
            "theta": parameters.theta,
            "welfare": outcome.welfare["BOR"],
        }

    draws = estim.bootstrap(fit, statistic, reps=6, seed=1, n_jobs=1, progress=False)
    assert draws.failed == 0
    assert draws.bse.index[draws.bse > 1e-10].tolist() == ["theta", "welfare"]


def test_a_regressor_that_the_pair_effects_absorb_cannot_be_changed(panel):
    data = panel.assign(border=np.where(panel.exporter == panel.importer, 0, 1))
    with pytest.warns(estim.EstimWarning, match="border"):
        parameters = estim.ppml(FORMULA.replace("rta", "border"), data).to_parameters(theta=5)
    with pytest.raises(estim.InputError, match="border, which has no estimate"):
        cf.solve(cf.Armington(data[data.year == 2020]), parameters, cf.Scenario().set(border=0))


def test_a_scenario_solved_again_follows_the_new_parameters_and_tables():
    flows = estim.simulate.gravity(countries=5, years=1)
    world, table = cf.Armington(flows), flows[["exporter", "importer"]].assign(rta=0.0)
    for scenario in (cf.Scenario("none").set(rta=0), cf.Scenario("table").set(rta=table)):
        for coefficients in ({"rta": 0.5}, {"rta": 0.1}, {"rta:log(dist)": 0.1}):
            parameters = cf.GravityParameters(theta=4, coefficients=coefficients)
            again, fresh = (cf.solve(each, parameters, scenario) for each in (world, cf.Armington(flows)))
            assert again.summary() == fresh.summary()
