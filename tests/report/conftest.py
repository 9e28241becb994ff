import matplotlib
import pytest

import estim

matplotlib.use("agg")

ODD = ["NA", "010121", "=1+1", "<script>x</script>", "$a_^$ & 5%", "[b]\\c{d}#~", "_e|f*", "Côte d'Ivoire", "-2+3"]
FORMULA = "trade ~ rta | exporter^year + importer^year + exporter^importer"


@pytest.fixture(scope="session")
def odd():
    """Names of countries that some format would take for something other than text."""
    return ODD


@pytest.fixture(scope="session")
def panel():
    flows = estim.simulate.gravity(countries=len(ODD), years=8, zeros=0, seed=3)
    names = dict(zip(flows["exporter"].unique(), ODD, strict=True))
    return flows.assign(**{key: flows[key].astype(str).map(names) for key in ("exporter", "importer")})


@pytest.fixture(scope="session")
def fit(panel):
    return estim.ppml(FORMULA, panel, cluster="exporter^importer")


@pytest.fixture(scope="session")
def study(panel):
    data = panel.assign(trade=panel["trade"].mask(panel.index == 9))
    scenarios = [
        {"name": "=no <b>$rta$</b>", "changes": [{"set": {"rta": 0}}]},
        {"name": "0", "changes": [{"scale": {"trade_cost": 0.9}}]},
    ]
    spec = {
        "title": "</title><script>x</script> 100%",
        "estimate": {"estimator": "ppml", "formula": FORMULA, "data": data},
        "economy": {"model": "armington", "flows": panel[panel["year"] == panel["year"].max()]},
        "parameters": {"theta": 5},
        "scenario": scenarios,
        "bootstrap": {"reps": 12, "seed": 1, "n_jobs": 1},
    }
    with pytest.warns(estim.EstimWarning, match="dropped"):
        return estim.run(spec)
