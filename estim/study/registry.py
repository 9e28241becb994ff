"""The names by which a spec asks for estimators and models."""

from collections.abc import Callable
from typing import Any

import estim
from estim.counterfactual.economy import Economy
from estim.errors import require_choice
from estim.estimators.fit import Fit

ESTIMATORS = ("ppml", "log_ols", "intrafirm", "production", "input_trade", "sourcing")
MODELS = {
    "armington": "Armington",
    "caliendo_parro": "CaliendoParro",
    "chor_ma": "ChorMa",
    "blaum_lelarge_peters": "BlaumLelargePeters",
    "espinoza": "Espinoza",
    "ramondo_rodriguez_clare": "RamondoRodriguezClare",
    "allub": "Allub",
}


def estimator(name: Any) -> Callable[..., Fit]:
    """An estimator, or the calibration of the model of that name."""
    require_choice("estimator", name, [*ESTIMATORS, *dir(estim.calibration)])
    return getattr(estim if name in ESTIMATORS else estim.calibration, name)


def model(name: Any) -> type[Economy]:
    require_choice("model", name, MODELS)
    return getattr(estim.counterfactual, MODELS[name])
