"""What a model provides, and the one call that solves any of them."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from typing import Any, ClassVar, Self

import pandas as pd

from estim.counterfactual.outcome import Outcome
from estim.counterfactual.scenario import Scenario, Shock
from estim.errors import InputError, require_choice, unknown
from estim.parameters.base import Parameters


class Economy(ABC):
    """A model with its observed data. The constructor checks the data; its arguments are a spec's [economy] keys."""

    model: ClassVar[str]  # the name in a spec
    parameter_class: ClassVar[type[Parameters]]
    quantities: ClassVar[tuple[str, ...]] = ()  # what a scenario can change
    presets: ClassVar[tuple[str, ...]] = ()
    options: ClassVar[Mapping[str, tuple[Any, ...]]] = {}  # of a scenario: the choices, the default first

    @abstractmethod
    def _solve(self, parameters: Any, shock: Shock) -> Outcome:
        """The outcome of a checked scenario. Several threads may call this at once."""

    def _changeable(self, parameters: Any) -> Collection[str]:
        """`quantities`, and any that the parameters bring, such as regressors."""
        return self.quantities

    def _records(self) -> pd.DataFrame | None:
        """The firm records that a study without an estimator bootstraps, if the economy is built from any."""
        return None

    def _from_records(self, records: pd.DataFrame) -> Self:
        """The economy of a resample of `_records`."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return f"<{type(self).__name__} economy>"


def solve(economy: Economy, parameters: Parameters | Mapping[str, Any], scenario: Scenario | None = None) -> Outcome:
    """The equilibrium of `economy` after `scenario`, measured against the one before it.

    `parameters` is the model's parameter object, such as `fit.to_parameters(theta=6)`, or a mapping of plain numbers.
    Raises `ConvergenceError` if no equilibrium is found.
    """
    scenario = Scenario("no change") if scenario is None else scenario
    if not isinstance(economy, Economy) or not isinstance(scenario, Scenario):
        raise InputError("solve takes an economy (such as Armington(flows)), its parameters and a Scenario.")
    if isinstance(parameters, Mapping):
        parameters = economy.parameter_class.from_estimates(**parameters)
    if not isinstance(parameters, economy.parameter_class):
        raise InputError(
            f"The model {economy.model} takes {economy.parameter_class.__name__}, not {type(parameters).__name__}. "
            "A fit gives its own through to_parameters()."
        )
    place = f"the scenario {scenario.name!r} for the model {economy.model}"
    if scenario.preset is not None and scenario.preset not in economy.presets:
        raise unknown("preset", scenario.preset, economy.presets, place)
    for name, value in scenario.options.items():
        if name not in economy.options:
            raise unknown("key", name, ["name", "preset", "changes", *economy.options], place)
        if economy.options[name] != (None,):  # which leaves the value for the model to check
            require_choice(name, value, economy.options[name])
    shock = Shock(scenario, {name: choices[0] for name, choices in economy.options.items()} | dict(scenario.options))
    changeable = economy._changeable(parameters)
    for name in shock.quantities:
        if name not in changeable:
            raise unknown("quantity", name, changeable, place)
    outcome = economy._solve(parameters, shock)
    notes = tuple(dict.fromkeys([*outcome.notes, *shock.notes]))
    return dataclasses.replace(
        outcome, model=economy.model, scenario=scenario.name, changes=scenario.describe(), notes=notes
    )
