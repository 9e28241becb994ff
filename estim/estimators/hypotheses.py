"""Linear combinations of estimates, and Wald tests of them."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from estim.arrays import Floats
from estim.errors import InputError, unknown
from estim.results.base import Result, result
from estim.results.summary import Summary

Hypotheses = str | Sequence[str] | Mapping[str, float]


class Restrictions(NamedTuple):
    """matrix · params − values, with a label for each row."""

    labels: list[str]
    matrix: Floats
    values: Floats


@result
class WaldTest(Result):
    """A Wald test: `statistic` is χ² with `df` degrees of freedom, or F with `df` and `df_resid`."""

    hypothesis: str
    statistic: float
    df: int
    df_resid: float | None
    pvalue: float

    def summary(self) -> Summary:
        name = f"χ²({self.df})" if self.df_resid is None else f"F({self.df}, {self.df_resid:g})"
        return Summary("Wald test", {"Hypothesis": self.hypothesis, name: self.statistic, "p-value": self.pvalue})


def restrictions(hypotheses: Hypotheses, names: Sequence[str], omitted: Mapping[str, str]) -> Restrictions:
    """From "a + b", "a = 2 * b", a list of such, or a mapping of terms to weights."""
    if isinstance(hypotheses, Mapping):
        hypotheses = " + ".join(f"({float(weight):.20f}) * `{name}`" for name, weight in hypotheses.items())
    texts = [hypotheses] if isinstance(hypotheses, str) else hypotheses
    if not isinstance(texts, list | tuple) or not texts or not all(isinstance(text, str) for text in texts):
        raise InputError("Write a combination of terms as text, such as 'rta + rta_lag4', or give a list of them.")
    rows = [_restriction(text, list(names), omitted) for text in texts]
    return Restrictions(list(texts), np.array([row for row, _ in rows]), np.array([value for _, value in rows]))


def _restriction(text: str, names: list[str], omitted: Mapping[str, str]) -> tuple[Floats, float]:
    from formulaic.utils.constraints import LinearConstraints

    # Names such as log(dist) and year::2006:rta are no tokens, so stand-ins take their place, the longest first.
    known = sorted([*names, *omitted], key=len, reverse=True)

    def stand_in(match: re.Match[str]) -> str:
        name = match[0].strip("`")
        if name in omitted:
            raise InputError(f"{name} has no estimate: it is {omitted[name]}.")
        if name not in names:
            raise unknown("term", name, names)
        return f"b{names.index(name)}"

    pattern = "|".join(
        [r"`[^`]+`", *(rf"(?<![\w.]){re.escape(name)}(?![\w.:])" for name in known), r"(?<![\w.])[^\W\d][\w.:]*"]
    )
    plain = re.sub(pattern, stand_in, text)
    try:
        parsed: Any = LinearConstraints.from_spec(plain, [f"b{at}" for at in range(len(names))])
        (row,), (value,) = parsed.constraint_matrix, parsed.constraint_values
    except Exception:  # formulaic lets Python's own errors through
        raise InputError(f"Cannot read {text!r} as one linear combination of terms, such as 'a + 2 * b = 0'.") from None
    return np.asarray(row, dtype=float), float(value)


def combined(given: Restrictions, params: pd.Series, covariance: pd.DataFrame) -> tuple[Floats, Floats]:
    """The combinations and their covariance. A parameter that none of them involves may have no variance."""
    involved = given.matrix.any(axis=0)
    matrix = given.matrix[:, involved]
    variance = matrix @ covariance.to_numpy()[np.ix_(involved, involved)] @ matrix.T
    return matrix @ params.to_numpy()[involved] - given.values, variance


def wald(hypothesis: str, gaps: Floats, variance: Floats, df_resid: float | None) -> WaldTest:
    """The test that all `gaps` are zero."""
    spread = np.sqrt(np.maximum(np.diag(variance), 0))
    if not (spread > 0).all() or np.linalg.eigvalsh(correlation := variance / np.outer(spread, spread))[0] < 1e-10:
        raise InputError(
            f"Cannot test {hypothesis}: the restrictions repeat each other, outnumber the clusters, or involve a "
            "parameter without a standard error."
        )
    df, statistic = len(gaps), float(gaps / spread @ np.linalg.solve(correlation, gaps / spread))
    if df_resid is not None:
        statistic /= df
    pvalue = special.chdtrc(df, statistic) if df_resid is None else special.fdtrc(df, df_resid, statistic)
    return WaldTest(hypothesis=hypothesis, statistic=statistic, df=df, df_resid=df_resid, pvalue=float(pvalue))
