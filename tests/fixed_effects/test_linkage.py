"""The short proofs that nothing is separated never pass a panel in which the general search finds something."""

import numpy as np
import pandas as pd
import pytest

import estim
from estim.fixed_effects import linkage

pytestmark = pytest.mark.filterwarnings("ignore::estim.EstimWarning")

FORMULA = "trade ~ rta + z | exporter^year + importer^year + exporter^importer"


def sparse_panel(seed):
    """Six countries and four years, with so many zeros that some panels are separated and some collinear."""
    rng = np.random.default_rng(seed)
    panel = pd.DataFrame(np.indices((6, 6, 4)).reshape(3, -1).T, columns=["exporter", "importer", "year"])
    pair = panel.exporter * 6 + panel.importer
    zeros = rng.choice([0, 0.7], 36, p=[0.45, 0.55])[pair]

    def agreement():
        return 1.0 * (panel.year >= rng.choice([1, 2, 9], 36, p=[0.06, 0.06, 0.88])[pair])

    return panel.assign(trade=rng.lognormal(size=144) * (rng.random(144) >= zeros), rta=agreement(), z=agreement())


def fit_and_proof(monkeypatch, formula, panel):
    proofs, prove = [], linkage.linked_sets
    with monkeypatch.context() as patch:
        patch.setattr(linkage, "linked_sets", lambda *given: proofs.append(prove(*given)) or proofs[-1])
        fit = estim.ppml(formula, panel)
    return fit, proofs[0] is not None


def searched(monkeypatch, formula, panel):
    with monkeypatch.context() as patch:
        patch.setattr(linkage, "linked_sets", lambda *_: None)
        return estim.ppml(formula, panel)


def test_the_proof_and_the_search_agree(monkeypatch):
    proven = 0
    for seed in range(60):
        panel = sparse_panel(seed)
        (fit, is_proven), general = fit_and_proof(monkeypatch, FORMULA, panel), searched(monkeypatch, FORMULA, panel)
        proven += is_proven
        assert fit.omitted == general.omitted
        pd.testing.assert_series_equal(fit.dropped, general.dropped)
        np.testing.assert_allclose(fit.params, general.params, atol=1e-7)
    assert 10 < proven < 50


def sparse_cross_sections(seed):
    """Regressors that are often collinear with the two effects on the positive flows, or on all."""
    rng = np.random.default_rng(seed)
    panel = pd.DataFrame(np.indices((5, 5, 3)).reshape(3, -1).T, columns=["exporter", "importer", "year"])
    is_zero = rng.random(75) < rng.choice([0, 0.6], 5)[panel.exporter]
    of_effects = rng.normal(size=5)[panel.exporter] + rng.normal(size=5)[panel.importer]
    z = of_effects + (rng.random(75) < 0.04) * rng.choice([-1, 1], 75) * (is_zero | (seed % 3 > 0))
    return panel.assign(trade=rng.lognormal(size=75) * ~is_zero, rta=rng.normal(size=75), z=z)


@pytest.mark.parametrize(
    "formula",
    ["trade ~ rta + z | exporter^year + importer^year", "trade ~ z | exporter^importer + year"],
)
def test_the_proof_for_two_effects_and_the_search_agree(monkeypatch, formula):
    proven = found = 0
    for seed in range(80):
        panel = sparse_cross_sections(seed)
        (fit, is_proven), general = fit_and_proof(monkeypatch, formula, panel), searched(monkeypatch, formula, panel)
        proven, found = proven + is_proven, found + bool(general.omitted)
        assert fit.omitted == general.omitted
        pd.testing.assert_series_equal(fit.dropped, general.dropped)
        np.testing.assert_allclose(fit.params, general.params, atol=1e-7)
        np.testing.assert_allclose(fit.predict(panel), general.predict(panel), rtol=1e-6, atol=1e-9)
    assert proven > 10 and found > 10


def test_two_sets_of_countries_that_never_trade_have_no_prediction_for_each_other(monkeypatch):
    panel = estim.simulate.gravity(countries=8, years=3, zeros=0, seed=1)
    west = panel.exporter.unique()[:4]
    is_within = panel.exporter.isin(west) == panel.importer.isin(west)
    fit, is_proven = fit_and_proof(monkeypatch, "trade ~ log(dist) | exporter^year + importer^year", panel[is_within])
    assert not is_proven
    assert fit.predict(panel).notna().equals(is_within)


def test_a_regressor_that_moves_only_on_zeros_is_left_to_the_search(monkeypatch):
    panel = estim.simulate.gravity(countries=12, years=6, zeros=0, seed=1)
    panel = panel.assign(z=1.0 * (panel.index % 83 == 5), trade=panel.trade * (panel.index % 83 != 5))
    fit, is_proven = fit_and_proof(monkeypatch, FORMULA, panel)
    assert not is_proven
    assert fit.dropped.index.tolist() == panel.index[panel.z == 1].tolist()


def test_sectors_are_linked_apart_and_a_pair_without_an_effect_has_no_prediction(monkeypatch):
    sectors = [estim.simulate.gravity(countries=10, years=5, zeros=0, seed=1).assign(sector=name) for name in "ab"]
    panel = pd.concat(sectors, ignore_index=True)
    formula = "trade ~ rta | exporter^sector^year + importer^sector^year + exporter^importer^sector"
    fit, is_proven = fit_and_proof(monkeypatch, formula, panel[5:])
    assert is_proven
    pd.testing.assert_series_equal(fit.predict(panel), searched(monkeypatch, formula, panel[5:]).predict(panel))
    assert fit.predict(panel).isna().tolist() == (panel.index < 5).tolist()
