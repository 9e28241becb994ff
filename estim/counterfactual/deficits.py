"""Trade balance, and the way to an equilibrium with deficits, for every model that has them."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, Protocol

import numpy as np

from estim.arrays import Floats
from estim.errors import ConvergenceError
from estim.solvers.equations import Solution, continuation
from estim.solvers.starts import solve_as_draw

DEFICIT_REMEDY = ' Fixed deficits may be more than the remaining trade can carry: try deficits = "zero".'
NEARLY_NOTHING = 0.1  # of a country's old spending


class Markets(Protocol):
    """A model's market-clearing conditions, at given costs and deficits."""

    def solve(self, start: Floats) -> Solution:
        """The unknowns that clear the markets."""

    def spending(self, x: Floats, /) -> Floats:
        """Each country's final spending at the unknowns `x`."""


def trade_balance(exports: Floats, imports: Floats, deficit: Floats | float = 0.0) -> Floats:
    """ln[(EX + max(D, 0)) / (IM + max(−D, 0))], which is zero when imports less exports equal the deficit.

    Sum exports and imports over foreign partners only. Unlike sales over output, this keeps its precision near autarky.
    """
    return np.log(exports + np.maximum(deficit, 0)) - np.log(imports + np.maximum(-deficit, 0))


def clear_markets(
    whole: Markets,
    partway: Callable[[float, Floats], Markets],
    start: Floats,
    *,
    countries: Sequence[str],
    old_spending: Floats,
    old_deficit: Floats,
    deficit: Floats,
    name: Hashable = None,
) -> Solution:
    """Solve the markets after the `whole` shock; if that fails, approach them through parts of it.

    `partway(share, deficit)` gives the markets after a share of the shock, with deficits moved by the same share.
    A failure names its usual cause: deficits that the remaining trade cannot carry. A bootstrap draw starts from the
    full sample's solution of the same `name`.
    """
    spending = old_spending  # at the last point that was solved

    def solve_at(share: float, start: Floats) -> Solution:
        nonlocal spending
        if share == 1:
            return whole.solve(start)
        markets = partway(share, share * deficit + (1 - share) * old_deficit)
        solution = markets.solve(start)
        spending = markets.spending(solution.x)
        return solution

    def from_scratch() -> Solution:
        try:
            return continuation(solve_at, start)
        except ConvergenceError as error:
            message, change = str(error), spending / old_spending
            poorest = int(change.argmin())
            if deficit[poorest] < 0 and change[poorest] < NEARLY_NOTHING:
                message += f" By then the surplus of {countries[poorest]} takes nearly all of its income."
            if deficit.any():
                message += DEFICIT_REMEDY
            raise ConvergenceError(message) from None

    derivatives: Any = [getattr(whole, method, None) for method in ("conditions", "jacobian")]
    return solve_as_draw(name, len(start), from_scratch, whole.solve, *derivatives)
