"""The simulator, and the chain from its panel through sector elasticities to intervals of welfare."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import estim
from estim import counterfactual as cf

RULE = {"from": "log(1 + tariff)", "flows": "net"}
POOLED = (
    "trade ~ i(sector, log(1 + tariff)) + i(sector, rta)"
    " | sector^exporter^year + sector^importer^year + sector^exporter^importer"
)
APART = "trade ~ log(1 + tariff) + rta | exporter^year + importer^year + exporter^importer"
BREAK_UP = cf.Scenario().set(rta=0, tariff=0.2, among=["ALD", "BOR", "CYR"])
FITS = {"pooled": {"formula": POOLED}, "apart": {"formula": APART, "by": "sector"}}


def simulate(**options):
    tables = estim.simulate.caliendo_parro(**{"countries": 8, "sectors": 3, "untraded": 1, "years": 4} | options)
    return tables, cf.CaliendoParro(tables["flows"], tables["input_output"], tables["value_added"])


def test_the_seed_fixes_the_tables():
    first, again, other = (simulate(seed=seed)[0] for seed in (1, 1, 2))
    assert all(first[name].equals(again[name]) for name in first)
    assert not first["flows"].equals(other["flows"])


def test_any_size_has_its_labels():
    flows = simulate(countries=17, sectors=9, untraded=3, years=1)[0]["flows"]
    assert (flows.exporter.nunique(), flows.sector.nunique(), len(flows)) == (17, 9, 6 * 17**2 + 3 * 17)


@pytest.mark.parametrize(
    "options", [{"countries": 1}, {"sectors": 1}, {"theta": [1, 2, 3]}, {"theta": 0}, {"noise": -1}]
)
def test_bad_options_are_refused(options):
    with pytest.raises(estim.InputError, match=next(iter(options))):
        simulate(**options)


@pytest.mark.parametrize("kind", FITS)
def test_without_noise_the_chain_recovers_the_true_welfare(kind):
    tables, world = simulate(noise=0)
    parameters = estim.ppml(data=tables["data"], **FITS[kind]).to_parameters(theta=RULE)
    assert parameters.theta.to_dict() == pytest.approx({"AGRI": 3, "FOOD": 9}, rel=1e-7)
    truth = cf.solve(world, {"theta": tables["theta"], "coefficients": {"rta": 0.3}}, BREAK_UP)
    assert_allclose(cf.solve(world, parameters, BREAK_UP).countries, truth.countries, rtol=1e-7)


@pytest.mark.parametrize("kind", FITS)
def test_the_bootstrap_carries_elasticities_to_welfare_and_counts_inadmissible_ones(kind):
    tables, world = simulate(theta=[1.4, 6], noise=0.2, seed=2)  # the first is one standard error from zero
    fit = estim.ppml(data=tables["data"], cluster="exporter^importer", **FITS[kind])
    settings = {"reps": 30, "seed": 1, "n_jobs": 1, "progress": False}

    def welfare(fit):
        return cf.solve(world, fit.to_parameters(theta=RULE), BREAK_UP).welfare

    with pytest.warns(estim.EstimWarning, match="draws failed"):
        draws = estim.bootstrap(fit, welfare, **settings)
    theta = -1 - estim.bootstrap(fit, **settings).draws["sector::AGRI:log(1 + tariff)"]
    assert draws.failures.index.tolist() == np.flatnonzero(theta <= 0).tolist()
    ((reason, count),) = draws.reasons.items()
    assert "theta[AGRI]" in reason and count == draws.failed
    interval = draws.conf_int()
    assert ((interval.lower < draws.estimate) & (draws.estimate < interval.upper)).all()
