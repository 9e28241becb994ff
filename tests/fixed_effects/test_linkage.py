"""The short proof that nothing is separated never passes a panel in which the general search finds something."""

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
