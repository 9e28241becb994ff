"""Read and check a spec file. A spec is data: it names estimators, models and tables, and runs nothing."""

import inspect
import os
import tomllib
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

import pydantic

from estim.data.source import Source, is_file
from estim.errors import InputError, suggestion, unknown


class _Section(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(extra="forbid", strict=True)


class ChangeSpec(_Section):
    set: dict[str, Any] = {}
    scale: dict[str, Any] = {}
    where: dict[str, Any] | None = None
    among: list[str | int] | None = None
    between: list[list[str | int] | str] | None = None


class ScenarioSpec(_Section):
    model_config = pydantic.ConfigDict(extra="allow")  # the model's own options, which `solve` checks
    name: str
    preset: str | None = None
    changes: list[ChangeSpec] = []


class FileSpec(_Section):
    model_config = pydantic.ConfigDict(extra="allow")  # options of `read`
    file: str
    where: dict[str, Any] = {}
    columns: dict[str, str] = {}


class Spec(_Section):
    """The keys of `estimate`, `economy`, `parameters` and `bootstrap` are Python arguments, and are checked as such."""

    title: str = ""
    estimate: dict[str, Any] | None = None
    economy: dict[str, Any] | None = None
    parameters: dict[str, Any] = {}
    scenario: list[ScenarioSpec] = []
    bootstrap: dict[str, Any] | None = None


def read_spec(path: str | os.PathLike[str]) -> dict[str, Any]:
    try:
        return tomllib.loads(Path(path).read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read the spec {path}: {error.strerror}.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML in UTF-8: {error}") from None


def check_spec(document: Mapping[str, Any]) -> Spec:
    spec: Spec = _validate(Spec, document, "the spec")
    if spec.estimate is None and spec.economy is None:
        raise InputError("The spec has nothing to do. Give it an [estimate], an [economy], or both.")
    if spec.economy is None and (spec.scenario or spec.parameters):
        raise InputError("Scenarios and [parameters] need an [economy].")
    names = [scenario.name for scenario in spec.scenario]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"Two scenarios are named {repeated[0]!r}. Rename one.")
    if any(bool(change.set) == bool(change.scale) for scenario in spec.scenario for change in scenario.changes):
        raise InputError("Each change of a scenario has either set or scale, as in { set = { rta = 0 } }.")
    return spec


def _validate(section: Any, document: Any, place: str) -> Any:
    try:
        return section.model_validate(document)
    except pydantic.ValidationError as error:
        raise InputError(" ".join(_explain(problem, section, place) for problem in error.errors()[:5])) from None


def _explain(problem: Any, section: Any, place: str) -> str:
    path = ".".join(str(part + 1) if isinstance(part, int) else part for part in problem["loc"])
    if problem["type"] == "extra_forbidden":
        known = (ChangeSpec if "changes" in problem["loc"] else section).model_fields
        return f"Unknown key {path!r} in {place}. {suggestion(problem['loc'][-1], known)}"
    return f"In {place}, {path}: {problem['msg'].lower()}."


class Files:
    """Turns the tables that a spec names into sources relative to its folder, and remembers them."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.named: dict[str, Path] = {}

    def resolve(self, value: Any) -> Any:
        """`value`, or its `Source` if it names a table."""
        if isinstance(value, Mapping) and "where" in value and "file" not in value:
            raise InputError(f"The table {value} has no key 'file'.")
        if not is_file(value):
            return value
        name = _validate(FileSpec, value, "a table").file if isinstance(value, Mapping) else str(value)
        self.named[name] = self.folder / name
        return Source.of(value, self.folder)

    def arguments(
        self, function: Callable[..., Any], given: Mapping[str, Any], place: str, supplied: Collection[str] = ()
    ) -> dict[str, Any]:
        """The keys of a section as arguments of `function`. Those annotated `TableLike` take paths."""
        signature = {
            name: each for name, each in inspect.signature(function).parameters.items() if name not in supplied
        }
        for name in given:
            if name not in signature:
                raise unknown("key", name, signature, place)
        for name, declared in signature.items():
            if declared.default is declared.empty and name not in given:
                raise InputError(f"{place} needs the key {name!r}.")
        tables = [name for name in given if "Source" in str(signature[name].annotation)]
        return {name: self.resolve(value) if name in tables else value for name, value in given.items()}
