import itertools
import os
import pickle
import random
import threading
import time

import joblib
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import estim
from estim import ConvergenceError, EstimWarning, InputError
from estim.inference import execution
from estim.inference.schemes import SCHEMES, Reweighting, generator

NUMBERS = pd.DataFrame({"x": np.random.default_rng(0).exponential(size=80)})


def mean(table):
    return table.x.to_numpy().mean()


def weights(fit, panel, scheme, cluster=None, number=0):
    """Those of one draw, on the panel's rows."""
    scheme = Reweighting(fit, scheme, cluster, None, 1)
    return panel.iloc[scheme.sample.rows].assign(w=scheme.weights(generator(1, number)))


@pytest.mark.parametrize("scheme", ["cluster", "bayesian", "country"])
def test_a_draw_is_the_weighted_fit(scheme, fit, panel, gravity):
    draws = estim.bootstrap(fit, reps=3, seed=1, scheme=scheme).draws
    for number in draws.index:
        weighted = weights(fit, panel, scheme, number=number).query("w > 0")
        assert draws.rta[number] == pytest.approx(gravity(weighted, weights="w").params["rta"], abs=1e-6)


def test_each_scheme_weights_its_own_units(fit, panel):
    def by_pair(scheme):
        pairs = weights(fit, panel, scheme).groupby(["exporter", "importer"]).w
        assert (pairs.nunique() == 1).all()
        return pairs.first().unstack().to_numpy()

    counts, product = by_pair("cluster"), by_pair("country")
    assert counts.sum() == counts.size and (counts % 1 == 0).all()
    assert stats.kstest(by_pair("bayesian").ravel(), "expon").pvalue > 0.01
    own = np.diag(product)
    np.testing.assert_allclose(product, np.where(np.eye(10), own, np.outer(own, own)))
    assert (weights(fit, panel, "cluster", "exporter").groupby("exporter").w.nunique() == 1).all()


@pytest.mark.parametrize("scheme", ["cluster", "bayesian", "normal"])
def test_errors_agree_with_the_sandwich_when_no_cluster_has_much_leverage(scheme):
    rng = np.random.default_rng(2)
    table = pd.DataFrame({"firm": np.arange(1200) // 4, "x": rng.random(300).repeat(4), "z": rng.random(1200)})
    fit = estim.ppml("y ~ x + z", table.assign(y=np.exp(table.x) * rng.gamma(4, size=300).repeat(4)), cluster="firm")
    result = estim.bootstrap(fit, reps=300, seed=1, scheme=scheme, n_jobs=1)
    np.testing.assert_allclose(result.bse, fit.bse, rtol=0.15)  # 300 draws give an error to within 4%
    np.testing.assert_allclose(result.draws.corr(), fit.cov_params() / np.outer(fit.bse, fit.bse), atol=0.15)


def test_intervals_are_those_of_scipy():
    result = estim.bootstrap(NUMBERS, mean, reps=200, seed=1, level=0.9)
    draws = type("Draws", (), {"bootstrap_distribution": result.draws.statistic.to_numpy()})
    for method in ("percentile", "basic"):
        peer = stats.bootstrap(
            [NUMBERS.x], np.mean, n_resamples=0, bootstrap_result=draws, method=method, confidence_level=0.9
        )
        np.testing.assert_allclose(result.conf_int(method=method).iloc[0], peer.confidence_interval)
    normal = stats.norm.interval(0.99, mean(NUMBERS), peer.standard_error)
    np.testing.assert_allclose(result.conf_int(0.01, method="normal").iloc[0], normal)
    assert result.bse.iloc[0] == pytest.approx(stats.sem(NUMBERS.x), rel=0.15)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_draws_depend_on_the_seed_alone(scheme, fit, panel, gravity):
    def draws(fit, **options):
        return estim.bootstrap(fit, scheme=scheme, **{"reps": 12, "seed": 5, "n_jobs": 1} | options).draws

    states = pickle.dumps((np.random.get_state(), random.getstate()))
    first = draws(fit)
    assert_frame_equal(draws(fit, n_jobs=3, reps=20).loc[:11], first, check_exact=True)
    assert_frame_equal(draws(gravity(panel.sample(frac=1, random_state=0))), first, atol=1e-7)
    assert not np.isin(draws(fit, seed=6), first).any()
    assert pickle.dumps((np.random.get_state(), random.getstate())) == states


def test_processes_give_the_same_draws_and_a_statistic_that_cannot_travel_stays_on_threads(fit):
    alone, lock = estim.bootstrap(fit, reps=12, seed=5, n_jobs=1).draws.rta, threading.Lock()
    with joblib.parallel_config(backend="loky"):
        apart = estim.bootstrap(fit, lambda fit: {**fit.params, "pid": os.getpid()}, reps=12, seed=5, n_jobs=2).draws
        here = estim.bootstrap(fit, lambda fit: lock and fit.params, reps=12, seed=5, n_jobs=2).draws
    assert apart.rta.equals(alone) and here.rta.equals(alone)
    assert os.getpid() not in apart.pid[2:].tolist()


@pytest.fixture
def with_helpers(monkeypatch):
    """Even a short run of refits is shared with a worker process, which gets its turn while this one is slow."""
    monkeypatch.setattr(execution, "HELPERS_PAY_SECONDS", 0)
    monkeypatch.setattr(execution, "LARGE_DRAW_SECONDS", np.inf)
    parent = os.getpid()

    def run(fit, in_worker=lambda: None):
        def statistic(draw):
            time.sleep(0.01) if os.getpid() == parent else in_worker()
            return {**draw.params, "here": os.getpid() == parent}

        return estim.bootstrap(fit, statistic, reps=20, seed=5, n_jobs=2).draws

    return run


@pytest.mark.filterwarnings("ignore:The draws are off centre")
def test_refits_shared_between_this_process_and_a_worker_are_the_same_draws(fit, with_helpers):
    shared = with_helpers(fit)
    assert shared.rta.equals(estim.bootstrap(fit, reps=20, seed=5, n_jobs=1).draws.rta)
    assert set(shared.here[2:]) == {0, 1}
    with joblib.parallel_config(backend="threading"):
        assert with_helpers(fit).here.all()


@pytest.mark.filterwarnings("ignore:The draws are off centre")
def test_a_helper_that_dies_is_reported_and_the_next_run_has_a_new_one(fit, with_helpers):
    with pytest.raises(estim.EstimError, match="A worker process died"):
        with_helpers(fit, in_worker=lambda: os._exit(1))
    assert not with_helpers(fit).here.all()


def test_draws_that_centre_away_from_the_estimate_get_a_note():
    assert estim.bootstrap(NUMBERS, mean, reps=60, seed=1).to_dict()["notes"] == []
    distinct = estim.bootstrap(NUMBERS, lambda table: {"mean": mean(table), "n": table.x.nunique()}, reps=60, seed=1)
    assert "The draws are off centre for 1 figure. Those of 'n' average" in str(distinct.summary())
    assert "standard errors below its estimate" in distinct.to_dict()["notes"][0]


def test_without_a_seed_one_is_chosen_and_recorded():
    result = estim.bootstrap(NUMBERS, mean, reps=3)
    assert_frame_equal(estim.bootstrap(NUMBERS, mean, reps=3, seed=result.seed).draws, result.draws)


def test_a_firm_drawn_twice_is_two_firms():
    firms = pd.DataFrame({"firm": list("abcdeabcde"), "year": [1] * 5 + [2] * 5, "name": list("abcdeabcde")})

    def counts(table):
        assert not table.duplicated(["firm", "year"]).any() and (table.groupby("firm").name.nunique() == 1).all()
        return pd.Series({"ids": table.firm.nunique(), "names": table.name.nunique()})

    draws = estim.bootstrap(firms, counts, reps=8, seed=1).draws
    assert len(draws) == 8 and (draws.ids == 5).all() and draws.names.min() < 5


def test_a_compound_cluster_keeps_its_columns_and_gains_an_id(panel):
    def counts(table):
        return {"ids": table.draw_id.nunique(), "pairs": table.groupby(["exporter", "importer"]).ngroups}

    result = estim.bootstrap(panel, counts, reps=4, seed=1)
    assert result.estimate.tolist() == [100, 100] and "draw_id" not in panel
    assert (result.draws.ids == 100).all() and (result.draws.pairs < 80).all()


def test_failed_draws_are_counted_by_reason():
    calls = itertools.count()

    def fragile(table):
        number = next(calls) - 1
        if number in (2, 5):
            raise ConvergenceError(f"The score is still {number / 7}.")
        return np.nan if number == 7 else 1 / (number - 9)

    with pytest.warns(EstimWarning, match="4 of 20 bootstrap draws failed"):
        result = estim.bootstrap(NUMBERS, fragile, reps=20, seed=1, n_jobs=1)
    assert (result.failed, len(result.draws), result.failures.index.tolist()) == (4, 16, [2, 5, 7, 9])
    assert list(result.reasons.values()) == [2, 1, 1]
    assert "1 draw failed: ZeroDivisionError" in str(result.summary())


def test_no_draw_at_all_is_an_error_and_a_fault_of_the_machine_is_no_failed_draw():
    with pytest.raises(ConvergenceError, match="5 of 5 bootstrap draws failed"):
        estim.bootstrap(NUMBERS, lambda table: 1 / table.x.is_unique, reps=5, seed=1)
    with pytest.raises(FileNotFoundError):
        estim.bootstrap(NUMBERS, lambda table: table.x.is_unique or os.stat(""), reps=5, seed=1)


def test_a_loaded_fit_or_a_new_cluster_takes_the_data(fit, panel, gravity, tmp_path):
    fit.save(tmp_path / "fit.json")
    loaded, expected = estim.load(tmp_path / "fit.json"), estim.bootstrap(fit, reps=4, seed=1)
    with pytest.raises(InputError, match="data="):
        estim.bootstrap(loaded, reps=4)
    with pytest.raises(InputError, match="other estimates"):
        estim.bootstrap(loaded, reps=4, data=panel[panel.year > 2001])
    assert_frame_equal(estim.bootstrap(loaded, reps=4, seed=1, data=panel).draws, expected.draws)
    named = panel.assign(pair=panel.exporter + panel.importer)
    with pytest.raises(InputError, match=r"did not keep a column 'pair'.*data="):
        estim.bootstrap(gravity(named), reps=4, cluster="pair")
    assert_frame_equal(estim.bootstrap(fit, reps=4, seed=1, cluster="pair", data=named).draws, expected.draws)
    expected.save(tmp_path / "draws.json")
    assert_frame_equal(estim.load(tmp_path / "draws.json").tidy(), expected.tidy(), check_exact=True)


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_goes_to_standard_error(terminal, monkeypatch, capsys):
    monkeypatch.setattr("estim.progress.QUIET_SECONDS", 0)
    monkeypatch.setattr("sys.stderr.isatty", lambda: terminal)
    estim.bootstrap(NUMBERS, mean, reps=5, progress=False)
    assert capsys.readouterr() == ("", "")
    estim.bootstrap(NUMBERS, mean, reps=5)
    printed = capsys.readouterr()
    assert "Bootstrap" in printed.err and not printed.out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scheme": "baysian"}, "Did you mean 'bayesian'"),
        ({"scheme": "bayesian"}, "needs a fit"),
        ({"method": "bca"}, "Unknown method"),
        ({"level": 95}, "between 0 and 1"),
        ({"reps": 1}, "at least 2"),
        ({"reps": 10**12}, "the limit is"),
        ({"seed": -1}, "seed must be"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"cluster": "y"}, "Unknown column 'y'"),
        ({"statistic": None}, "statistic must be a function"),
        ({"statistic": lambda table: table.assign(word="a")}, "must return a number"),
        ({"data": NUMBERS}, "goes with a fit"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        estim.bootstrap(NUMBERS, **{"statistic": mean} | options)
