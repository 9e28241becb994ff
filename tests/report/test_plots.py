import dataclasses
import itertools
import tomllib

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import estim
from estim import InputError
from estim.counterfactual.outcome import Outcome

pytestmark = pytest.mark.filterwarnings("ignore::estim.EstimWarning")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture
def shipped(root, monkeypatch):
    def run(name, **estimate):
        spec = tomllib.loads((root / "specs" / f"{name}.toml").read_text(encoding="utf-8"))
        monkeypatch.chdir(root / "specs")
        spec["estimate"] |= estimate
        return estim.run(spec | {"bootstrap": None, "scenario": spec.get("scenario", [])[:1]})

    return run


def dots(ax):
    """The value drawn beside each name."""
    names = [tick.get_text() for tick in ax.get_yticklabels()]
    return pd.Series(ax.lines[-1].get_xdata(), names)


def overlaps(ax):
    boxes = [tick.get_window_extent() for tick in ax.get_yticklabels()]
    return sum(above.overlaps(below) for above, below in itertools.pairwise(boxes))


def test_welfare_has_each_country_beside_its_own_figure_and_interval(study, odd):
    name = next(iter(study.outcomes))
    ax, expected = study.plot(), 100 * (study.intervals(name) - 1)
    ax.figure.canvas.draw()  # fails on "$a_^$", if that is read as mathematics
    drawn = dots(ax)
    assert sorted(drawn.index) == sorted(odd) and drawn.is_monotonic_decreasing
    np.testing.assert_allclose(drawn, expected["estimate"][drawn.index])
    ends = [segment[:, 0] for segment in ax.collections[0].get_segments()]
    np.testing.assert_allclose(ends, expected.loc[drawn.index, ["lower", "upper"]])
    assert list(dots(study.plot("scenarios", country="NA")).index) == list(study.outcomes)


def test_200_countries_are_all_named_and_no_names_overlap():
    names = pd.Index([f"C{number:03}" for number in range(200)], name="country")
    outcome = Outcome(countries=pd.DataFrame({"welfare": np.linspace(0.9, 1.1, 200)}, names), residual=0.0)
    figure, (_, own) = outcome.plot().figure, pyplot.subplots(figsize=(4, 3))
    assert outcome.plot(ax=own) is own
    for each in (figure, own.figure):
        each.draw_without_rendering()
    assert sorted(name for ax in figure.axes for name in dots(ax).index) == list(names)
    assert figure.get_figheight() < 10 and len({ax.get_xlim() for ax in figure.axes}) == 1
    assert [overlaps(ax) for ax in [*figure.axes, own]] == [0] * 5
    assert len(own.lines[-1].get_xdata()) == 200


def test_phase_in_adds_up_the_lags_with_the_error_of_their_sum(panel):
    data = estim.add_lags(panel, "rta", lags=2, leads=1)
    fit = estim.ppml("trade ~ rta + rta_lag2 + rta_lead1 + log(dist) | exporter^year + importer^year", data)
    expected = fit.combination(["rta_lead1", "rta_lead1 + rta", "rta_lead1 + rta + rta_lag2"])
    line, _, (bars,) = fit.plot("phase_in").containers[0]
    np.testing.assert_allclose(line.get_xydata(), np.c_[[-1, 0, 2], expected["estimate"]])
    np.testing.assert_allclose([bar[:, 1] for bar in bars.get_segments()], expected[["lower", "upper"]])
    line = fit.plot("phase_in", years={"rta_lag2": 5, "rta": 0}, cumulative=False).containers[0][0]
    np.testing.assert_allclose(line.get_xydata(), [[0, fit.params["rta"]], [5, fit.params["rta_lag2"]]])
    pd.testing.assert_series_equal(dots(fit.plot()), fit.params, check_names=False)


def test_draws(study):
    ax = study.plot("draws", term="rta")
    assert sum(bar.get_height() for bar in ax.patches) == 12
    marks = [line.get_xdata()[0] for line in ax.lines]
    np.testing.assert_allclose(marks, study.intervals().loc["rta", ["lower", "upper", "estimate"]])
    unmoved = study.plot("draws", scenario="0", country="NA")
    assert unmoved.lines[-1].get_xdata()[0] == pytest.approx(100 * (study.outcomes["0"].welfare["NA"] - 1))
    assert dots(study.bootstrap.plot(keep="estimate, params, rta")).item() == study.fit.params["rta"]


def assert_bars_add_up_to_the_dot(ax):
    widths = [[path.vertices[1, 0] - path.vertices[0, 0] for path in part.get_paths()] for part in ax.collections]
    np.testing.assert_allclose(np.sum(widths, axis=0), dots(ax), atol=1e-9)
    assert ax.get_xlim()[1] >= np.clip(widths, 0, None).sum(axis=0).max()


def test_chor_ma(shipped):
    study = shipped("chor_ma", starts=2)
    ax, (outcome,) = study.plot("decomposition"), study.outcomes.values()
    assert_bars_add_up_to_the_dot(ax)
    np.testing.assert_allclose(dots(ax), 100 * np.log(outcome.welfare[dots(ax).index]))
    np.testing.assert_allclose(
        study.plot("shares").collections[0].get_offsets(), study.fit.shares[["fitted", "observed"]]
    )
    assert len(study.plot("maps").figure.axes) == 3
    source = study.fit.maps().query("side == 'source'").groupby("rule_of_law")["delta"].mean()
    np.testing.assert_allclose(study.plot("maps", keep="delta").lines[-1].get_ydata(), source)


def test_caliendo_parro(shipped):
    assert_bars_add_up_to_the_dot(shipped("tariffs").plot("decomposition"))


def test_productivity_and_firms_gains(shipped):
    for density, edges, _ in (step.get_data() for step in shipped("production").plot("productivity").patches):
        assert density @ np.diff(edges) == pytest.approx(1, abs=0.01)
        assert (density * np.diff(edges)) @ (edges[1:] + edges[:-1]) / 2 == pytest.approx(0, abs=0.01)
    study = shipped("blaum_lelarge_peters")
    ax, importers = study.plot("firm_gains"), study.outcomes["autarky"].tables["firms"]["baseline_domestic_share"] < 1
    assert [step.get_data()[0].sum() for step in ax.patches] == pytest.approx([100, 100])
    assert f"the {importers.sum():,} of" in ax.get_title()


def test_an_undefined_figure_is_counted_not_hidden(study):
    outcome = study.outcomes["0"]
    ax = dataclasses.replace(outcome, countries=outcome.countries.assign(welfare=outcome.welfare[2:])).plot()
    assert "2 undefined" in ax.get_xlabel() and len(dots(ax)) == 7


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda study: study.plot("welfar"), "Did you mean 'welfare'"),
        (lambda study: study.plot(scenario="none"), "Unknown scenario"),
        (lambda study: study.plot(mesure="wage"), "Did you mean 'measure'"),
        (lambda study: study.plot("phase_in"), "years="),
        (lambda study: study.plot("decomposition"), "no decomposition"),
        (lambda study: study.plot(ax=[1]), "one matplotlib Axes"),
        (lambda study: study.parameters.plot(), "has no plot"),
    ],
)
def test_bad_input_leaves_no_empty_figure(call, message, study):
    with pytest.raises(InputError, match=message):
        call(study)
    assert pyplot.get_fignums() == []
