"""Where a bootstrap's draws start: at the equilibria of the full sample, with their inverted Jacobians.

A draw's start depends on the full sample alone, so the draws are the same on any number of workers.
"""

from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from estim.arrays import Floats
from estim.errors import ConvergenceError
from estim.solvers.equations import TARGET, Conditions, Solution

MAX_STEPS = 30


class Start(NamedTuple):
    """A solution of the full sample, and the inverse of the Jacobian there if the model has one."""

    x: Floats
    inverse: Floats | None = None

    def improved(self, conditions: Conditions) -> Floats:
        """A point near the root of a draw's `conditions`, by Broyden's method. A solver must still check it."""
        x, inverse = self.x, self.inverse
        if inverse is None:
            return x
        with np.errstate(all="ignore"):
            gap = conditions(x)
            for _ in range(MAX_STEPS):
                if not (size := np.abs(gap).max()) > TARGET:
                    break
                step = -(inverse @ gap)
                trial = conditions(x + step)
                if not np.abs(trial).max() < size:
                    break
                undone = inverse @ (trial - gap)
                inverse = inverse + np.outer((step - undone) / (step @ undone), step @ inverse)
                x, gap = x + step, trial
        return x


@dataclass
class Starts:
    """One evaluation of a statistic: that of the full sample fills `known`, and that of a draw reads it."""

    known: dict[Hashable, Any]
    is_recording: bool
    _seen: Counter[Hashable] = field(default_factory=Counter)

    def next_key(self, name: Hashable) -> Hashable:
        """Tells apart the solves that share a name, by their order."""
        self._seen[name] += 1
        return name, self._seen[name]


STARTS: ContextVar[Starts | None] = ContextVar("starts", default=None)


def solve_as_draw(
    name: Hashable,
    size: int,
    from_scratch: Callable[[], Solution],
    solve_from: Callable[[Floats], Solution],
    conditions: Conditions | None = None,
    jacobian: Conditions | None = None,
) -> Solution:
    """An equilibrium, found near the full sample's in a bootstrap draw, and otherwise `from_scratch`.

    Parameters
    ----------
    name : hashable
        The model. None stands for a solve that has no counterpart in the full sample.
    size : int
        Its number of countries or unknowns, which a counterpart must share.
    from_scratch, solve_from : callable
        The model's whole search, and its solver from one start.
    conditions, jacobian : callable, optional
        Functions of the unknowns. With both, a draw first takes Broyden's steps with the full sample's inverse.

    Returns
    -------
    Solution
    """
    if name is None or (starts := STARTS.get()) is None:
        return from_scratch()
    key = starts.next_key((name, size))
    if (known := starts.known.get(key)) is not None:
        with suppress(ConvergenceError):
            return solve_from(known.x if conditions is None else known.improved(conditions))
    solution = from_scratch()
    if starts.is_recording:
        starts.known[key] = Start(solution.x, _inverse(jacobian, solution.x))
    return solution


def _inverse(jacobian: Conditions | None, x: Floats) -> Floats | None:
    if jacobian is not None:
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            return np.linalg.inv(jacobian(x))
    return None


@contextmanager
def recording() -> Iterator[dict[Hashable, Any]]:
    """Collect the equilibria that are solved in this block."""
    with _using(Starts({}, is_recording=True)) as known:
        yield known


@contextmanager
def starting_from(known: dict[Hashable, Any]) -> Iterator[None]:
    """Start each solve of this block from its counterpart in a recording."""
    with _using(Starts(known, is_recording=False)):
        yield


@contextmanager
def _using(starts: Starts) -> Iterator[dict[Hashable, Any]]:
    token = STARTS.set(starts)
    try:
        yield starts.known
    finally:
        STARTS.reset(token)
