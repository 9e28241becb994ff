"""The base of fits, parameters, outcomes, bootstraps and studies."""

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar, dataclass_transform

import pandas as pd

from estim.results import storage
from estim.results.summary import Summary

T = TypeVar("T")
_COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


@dataclass_transform(frozen_default=True, kw_only_default=True, eq_default=False)
def result(cls: type[T]) -> type[T]:
    """Make a subclass of `Result` a frozen dataclass with keyword fields, which `save` writes and `load` opens."""
    storage.KINDS[cls.__name__] = dataclass(frozen=True, kw_only=True, eq=False, repr=False)(cls)
    return cls


@result
class Result:
    """Frozen, labelled, picklable and saveable. Subclasses take the `result` decorator and write `summary`."""

    def summary(self) -> Summary:
        """A readable account of the result."""
        raise NotImplementedError

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result as one JSON file, which `estim.load` opens."""
        storage.write_whole(path, storage.dumps(self))

    def plot(self, kind: str | None = None, *, ax: Any = None, **options: Any) -> Any:
        """Draw on the matplotlib axes `ax`, or in a new figure, and return the axes.

        Fits: "coefficients", "phase_in", "shares", "maps", "productivity". Outcomes: "welfare", "decomposition",
        "firm_gains". Bootstraps: "intervals", "draws". Studies: those of their parts, and "scenarios".
        """
        from estim.report.plots import plot

        return plot(self, kind, ax, options)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    if not TYPE_CHECKING:

        def __getattribute__(self, name: str) -> Any:
            # Tables are handed out as copies, so that `fit.params["rta"] = 0` cannot change a later result.
            value = object.__getattribute__(self, name)
            return value if name[0] == "_" else _detached(value)


def _detached(value: Any) -> Any:
    if isinstance(value, pd.Series | pd.DataFrame):
        return value.copy(deep=not _COPY_ON_WRITE)
    if type(value) is dict:
        return {key: _detached(item) for key, item in value.items()}
    return value
