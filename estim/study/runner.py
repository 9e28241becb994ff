"""Run a spec: estimate, solve each scenario, and bootstrap the whole chain."""

import hashlib
import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import estim
from estim.counterfactual.economy import Economy, solve
from estim.counterfactual.outcome import Outcome
from estim.counterfactual.scenario import Scenario
from estim.data.source import Source
from estim.errors import EstimWarning, InputError, warn
from estim.estimators.fit import Fit
from estim.inference.bootstrap import bootstrap
from estim.inference.intervals import Bootstrap
from estim.parameters.base import Parameters, read_estimates
from estim.study import registry
from estim.study.spec import Files, ScenarioSpec, check_spec, read_spec
from estim.study.study import LEVELS, Study

SUPPLIED = ("source", "statistic", "data")  # the arguments of `bootstrap` that a spec does not give


def run(spec: str | os.PathLike[str] | Mapping[str, Any]) -> Study:
    """Run the study in a TOML file, or in a mapping of the same shape (whose paths start at the working directory)."""
    if isinstance(spec, Mapping):
        document, folder, file = dict(spec), Path(), ""
    else:
        document, folder, file = read_spec(spec), Path(spec).parent, Path(spec).name
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", EstimWarning)
        parts = _run(document, Files(folder))
    raised = tuple(dict.fromkeys(str(warning.message) for warning in caught if warning.category is EstimWarning))
    for message in raised:
        warn(message)
    for other in caught:
        if other.category is not EstimWarning:
            warnings.warn_explicit(other.message, other.category, other.filename, other.lineno)
    return Study(**parts, spec=document, spec_file=file, warnings=raised, version=estim.__version__)


def _run(document: dict[str, Any], files: Files) -> dict[str, Any]:
    spec = check_spec(document)
    # Everything that is quick to check comes before the estimate.
    estimator, arguments = _call(spec.estimate, "estimator", registry.estimator, files, "[estimate]")
    model, tables = _call(spec.economy, "model", registry.model, files, "[economy]")
    settings = None if spec.bootstrap is None else files.arguments(bootstrap, spec.bootstrap, "[bootstrap]", SUPPLIED)
    given = {name: _loaded(files.resolve(value)) for name, value in spec.parameters.items()}
    chain = Chain(model(**tables) if model else None, given, [_scenario(each, files) for each in spec.scenario])

    fit = estimator(**arguments) if estimator else None
    parameters = chain.parameters(fit)
    outcomes = chain.outcomes(parameters)
    draws = None if settings is None else _bootstrap(chain, fit, outcomes, settings, arguments.get("data"))
    inputs = {name: _sha256(path) for name, path in files.named.items()}
    return {
        "title": spec.title,
        "fit": fit,
        "parameters": parameters,
        "outcomes": outcomes,
        "bootstrap": draws,
        "inputs": inputs,
    }


@dataclass(frozen=True)
class Chain:
    """From a fit to the outcome of each scenario."""

    economy: Economy | None
    given: dict[str, Any]
    scenarios: list[Scenario]

    def parameters(self, fit: Fit | None) -> Parameters | None:
        if self.economy is None:
            return None
        if fit is None:
            return self.economy.parameter_class.from_estimates(**self.given)
        given = dict(self.given)
        if "estimates" in given:
            given = read_estimates(given.pop("estimates")).to_dict() | given
        return fit.to_parameters(**given)

    def outcomes(self, parameters: Parameters | None) -> dict[str, Outcome]:
        if self.economy is None or parameters is None:
            return {}
        return {scenario.name: solve(self.economy, parameters, scenario) for scenario in self.scenarios}


class Figures:
    """The statistic of a study's bootstrap: the estimates and every ratio of every scenario."""

    def __init__(self, chain: Chain, fit: Fit | None, outcomes: dict[str, Outcome]) -> None:
        self.chain = chain
        self.terms = pd.Index([]) if fit is None else fit.params.index
        self.tables = {
            (name, kind): table for name, outcome in outcomes.items() for kind, table in outcome.ratios().items()
        }
        labels = [("estimate", "", "params", term, "") for term in self.terms]
        for (name, kind), table in self.tables.items():
            labels += [("scenarios", name, kind, row, column) for row in table.index for column in table.columns]
        self.index = pd.MultiIndex.from_tuples(labels, names=LEVELS)

    def __call__(self, drawn: Fit | pd.DataFrame) -> pd.Series:
        chain, fit = self.chain, drawn if isinstance(drawn, Fit) else None
        if fit is None and chain.economy is not None:
            chain = Chain(chain.economy._from_records(drawn), chain.given, chain.scenarios)
        outcomes = chain.outcomes(chain.parameters(fit))
        values = [] if fit is None else [fit.params.reindex(self.terms).to_numpy()]
        for (name, kind), like in self.tables.items():
            table = outcomes[name].ratios()[kind]
            aligned = table.index.equals(like.index) and table.columns.equals(like.columns)
            values.append((table if aligned else table.reindex_like(like)).to_numpy().ravel())
        return pd.Series(np.concatenate(values), index=self.index)


def _bootstrap(
    chain: Chain, fit: Fit | None, outcomes: dict[str, Outcome], settings: dict[str, Any], data: Any
) -> Bootstrap:
    source = fit if fit is not None or chain.economy is None else chain.economy._records()
    if source is None or not (fit or outcomes):
        raise InputError("[bootstrap] needs an [estimate], or scenarios in an economy that is built from firm records.")
    needs_column = fit is not None and "cluster" in settings
    return bootstrap(source, Figures(chain, fit, outcomes), data=data if needs_column else None, **settings)


def _call(section: dict[str, Any] | None, key: str, find: Any, files: Files, place: str) -> tuple[Any, dict[str, Any]]:
    """The estimator or model that a section names under `key`, and its arguments."""
    if section is None:
        return None, {}
    arguments = dict(section)
    if key not in arguments:
        raise InputError(f"{place} needs the key {key!r}.")
    function = find(arguments.pop(key))
    return function, files.arguments(function, arguments, place)


def _scenario(spec: ScenarioSpec, files: Files) -> Scenario:
    scenario = Scenario(spec.name, preset=spec.preset, **(spec.model_extra or {}))
    for change in spec.changes:
        values = {name: files.resolve(value) for name, value in (change.set or change.scale).items()}
        apply = scenario.set if change.set else scenario.scale
        scenario = apply(values, where=change.where, among=change.among, between=change.between)
    return scenario


def _loaded(value: Any) -> Any:
    """Tables of parameters are read once, not in every draw."""
    return value.load() if isinstance(value, Source) else value


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
