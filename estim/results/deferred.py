"""Parts of a result that cost time and are seldom read, such as the fixed effects of a bootstrap draw."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, TypeVar

V = TypeVar("V")


class Deferred(Mapping[str, V]):
    """A mapping whose values are computed when one is first read. It is pickled and saved as a plain one."""

    def __init__(self, names: Iterable[str], compute: Callable[[], Mapping[str, V]]) -> None:
        self._names, self._compute = list(names), compute
        self._values: Mapping[str, V] | None = None

    def __getitem__(self, name: str) -> V:
        if name not in self._names:
            raise KeyError(name)
        if self._values is None:
            self._values = self._compute()
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        return repr(dict(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)
