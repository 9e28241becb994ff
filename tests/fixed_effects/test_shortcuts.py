"""Each shortcut of the engine gives what its general route gives."""

import numpy as np
import pandas as pd
import pytest

import estim
from estim.fixed_effects import (
    arrangement,
    hessian,
    partialling,
    preconditioner,
    products,
    regression,
    sparsity,
    starts,
)

pytestmark = pytest.mark.filterwarnings("ignore::estim.EstimWarning")

THREE_WAY = "exporter^year + importer^year + exporter^importer"
FIVE_WAY = f"{THREE_WAY} + border^year + upper^year"


@pytest.fixture(scope="module")
def panel():
    data = estim.simulate.gravity(countries=14, years=6, zeros=0.1, seed=3).sample(frac=0.93, random_state=0)
    rng = np.random.default_rng(0)
    pair = data.groupby(["exporter", "importer"]).ngroup()
    late = data.year > data.year.median()
    return data.assign(
        x=rng.normal(size=len(data)),
        border=data.exporter != data.importer,
        upper=data.exporter < data.importer,
        kind=rng.integers(40, size=pair.max() + 1)[pair] * late,
    )


def regression_of(fit):
    return fit.sample.equations[0].regression


def assert_same(one, two):
    np.testing.assert_allclose(one.params, two.params, rtol=1e-7, atol=1e-9)
    np.testing.assert_allclose(one.bse, two.bse, rtol=1e-5)
    np.testing.assert_allclose(one.fittedvalues, two.fittedvalues, rtol=1e-7)


@pytest.mark.parametrize("estimator", [estim.ppml, estim.log_ols])
@pytest.mark.parametrize("effects", ["exporter^year + importer^year", f"{THREE_WAY} + border^year", FIVE_WAY])
def test_a_grid_gives_the_estimates_and_the_tables_of_the_indexed_layout(panel, estimator, effects, monkeypatch):
    formula = f"trade ~ rta + x | {effects}"
    on_grid = estimator(formula, panel, cluster="exporter^importer")
    monkeypatch.setattr(arrangement, "LEAST_FILL", 2)
    indexed = estimator(formula, panel, cluster="exporter^importer")
    assert regression_of(on_grid).layout.width > 1
    assert regression_of(indexed).layout.width == 1
    assert_same(on_grid, indexed)
    for name, table in indexed.fixed_effects.items():
        pd.testing.assert_frame_equal(pd.DataFrame(on_grid.fixed_effects[name]), pd.DataFrame(table), atol=1e-6)


@pytest.mark.parametrize("effects", [THREE_WAY, f"{THREE_WAY} + border^year", "exporter^importer + year"])
def test_many_sparse_dummies_give_what_dense_columns_give(panel, effects, monkeypatch):
    def fit_and_draw():
        fit = estim.ppml(f"trade ~ i(kind, ref=0) | {effects}", panel, cluster="exporter^importer", offset="0.1 * x")
        return fit, fit.sample.refit(fit, np.random.default_rng(0).exponential(size=fit.nobs)).params

    sparse, sparse_draw = fit_and_draw()
    monkeypatch.setattr(sparsity, "MOST_VARYING", 0)
    monkeypatch.setattr(hessian, "MANY", np.inf)
    dense, dense_draw = fit_and_draw()
    assert regression_of(sparse).sparsity.varying.varies.mean() < 0.1
    assert regression_of(dense).sparsity.varying is None
    assert_same(sparse, dense)
    np.testing.assert_allclose(sparse_draw, dense_draw, atol=1e-6)


@pytest.mark.parametrize("estimator", [estim.ppml, estim.log_ols])
@pytest.mark.parametrize("effects", [THREE_WAY, "exporter^year + importer^year", "exporter"])
def test_regressors_partialled_out_in_place_give_the_same_fit_and_draws(panel, estimator, effects, monkeypatch):
    def fit_and_draw():
        fit = estimator(f"trade ~ rta + x | {effects}", panel, cluster="exporter^importer")
        return fit, fit.sample.refit(fit, np.random.default_rng(0).poisson(2.0, size=fit.nobs) * 1.0).params

    copied, copied_draw = fit_and_draw()
    monkeypatch.setattr(regression, "LARGE", 0)
    in_place, draw = fit_and_draw()
    assert in_place.sample.equations[0].estimate.partialled is regression_of(in_place).regressors.x
    assert_same(in_place, copied)
    np.testing.assert_allclose(in_place.predict(panel.head(50)), copied.predict(panel.head(50)), rtol=1e-8)
    np.testing.assert_allclose(draw, copied_draw, atol=1e-6)


@pytest.mark.parametrize("estimator", [estim.ppml, estim.log_ols])
@pytest.mark.parametrize("cluster", ["exporter^importer", "exporter", None])
@pytest.mark.parametrize("effects", [THREE_WAY, "exporter^importer[year] + year", "exporter^importer"])
def test_implied_net_regressors_give_the_errors_of_written_ones(panel, estimator, cluster, effects, monkeypatch):
    formula = f"trade ~ rta + x | {effects}"
    monkeypatch.setattr(partialling, "WORTH_COMPILING", 0)
    implied = estimator(formula, panel, cluster=cluster)
    monkeypatch.setattr(partialling, "LEAST_LEFT", np.inf)
    written = estimator(formula, panel, cluster=cluster)
    ours, theirs = (fit.sample.equations[0].estimate for fit in (implied, written))
    assert isinstance(ours.net, partialling.ImpliedNetRegressors)
    assert not isinstance(theirs.net, partialling.ImpliedNetRegressors)
    np.testing.assert_allclose(implied.covariance, written.covariance, rtol=1e-9)
    np.testing.assert_allclose(ours.partialled, theirs.partialled, atol=1e-12)
    np.testing.assert_allclose(ours.score / ours.total, theirs.score / theirs.total, atol=1e-13)


@pytest.mark.parametrize("other", ["exporter_size", "rta"])
def test_a_regressor_of_which_little_is_left_keeps_its_digits(panel, other):
    sizes = panel.groupby(["exporter", "year"]).x.transform("first")
    data = panel.assign(exporter_size=sizes).eval(f"nearly = {other} + 1e-4 * x")
    plain, nearly = (estim.ppml(f"trade ~ rta + {name} | {THREE_WAY}", data) for name in ("x", "nearly"))
    np.testing.assert_allclose(1e-4 * nearly.params["nearly"], plain.params["x"], rtol=1e-6)
    np.testing.assert_allclose(1e-4 * nearly.bse["nearly"], plain.bse["x"], rtol=1e-5)


def test_errors_keep_their_digits_where_one_row_has_nearly_all_of_its_groups_weight(panel):
    def error(weight):
        data = panel.assign(w=np.where(panel.border, 1, weight))
        return estim.log_ols("trade ~ x | exporter^year + importer^year", data, weights="w").bse

    np.testing.assert_allclose(error(1e11), error(1e8), rtol=2e-6)


@pytest.mark.parametrize(
    "effects", [THREE_WAY, "exporter^year + importer^year", "exporter^year + importer^year + pair"]
)
def test_the_loop_compiled_for_a_shape_gives_what_the_general_one_gives(panel, effects, monkeypatch):
    def fit_and_draw():
        fit = estim.ppml(f"trade ~ rta + x | {effects}", data, cluster="pair")
        return fit, fit.sample.refit(fit, np.random.default_rng(0).poisson(2.0, size=fit.nobs) * 1.0).params

    data = panel.assign(pair=["".join(sorted(pair)) for pair in zip(panel.exporter, panel.importer, strict=True)])
    general, general_draw = fit_and_draw()
    monkeypatch.setattr(products, "WORTH_COMPILING", 0)
    shaped, draw = fit_and_draw()
    assert regression_of(shaped).layout.shape.block and not regression_of(general).layout.shape.block
    assert_same(shaped, general)
    np.testing.assert_allclose(draw, general_draw, atol=1e-6)


@pytest.mark.parametrize("outlier", [0, 1e3, -1e3])
def test_the_start_from_logs_changes_no_estimate(panel, outlier, monkeypatch):
    on_a_zero = panel.index == panel.index[panel.trade == 0][0]
    data = panel.assign(far=np.log(panel.dist) + outlier * on_a_zero)
    from_logs = estim.ppml("trade ~ far + rta | exporter^year + importer^year", data)
    monkeypatch.setattr(starts, "_from_logs", lambda _: None)
    monkeypatch.setattr(starts, "FAR", np.inf)
    plain = estim.ppml("trade ~ far + rta | exporter^year + importer^year", data)
    np.testing.assert_allclose(from_logs.params, plain.params, rtol=1e-7)
    np.testing.assert_allclose(from_logs.bse, plain.bse, rtol=1e-5)


def test_two_levels_that_share_their_only_cell_leave_the_preconditioner_positive():
    """Their block is singular but for its floor, so its inverse must not round each entry in its own way."""
    rng = np.random.default_rng(0)
    squares = np.repeat(10 ** rng.uniform(-30, 30, 500), 2) * rng.uniform(1, 1 + 1e-12, 1000)
    one, two = np.arange(0, 1000, 2), np.arange(1, 1000, 2)
    weights = np.minimum(squares[one], squares[two])
    inverse = rng.uniform(0, 0.9, 500) / weights
    coupled = preconditioner.CoupledLevels(one, two, np.arange(500), np.arange(500))
    out = preconditioner.Diagonal(squares, *np.zeros((2, 1000)), np.zeros(500), coupled)
    preconditioner.invert(out, np.repeat(weights**2 * inverse, 2), False, weights, inverse)
    assert (out.between < 0).all()
    assert (out.own[one] * out.own[two] > out.between**2).all()
