"""Estimates with their covariance, and the errors, tests and intervals that follow from the two."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from statistics import NormalDist
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from estim.arrays import Floats
from estim.data.bounds import FINITE
from estim.errors import InputError, listing, require_count, unknown, warn
from estim.estimators.adjustment import FEW_DEGREES, Adjustment
from estim.estimators.hypotheses import Hypotheses, WaldTest, combined, restrictions, wald
from estim.estimators.ranges import Ranges
from estim.results.base import Result


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Estimates(Result):
    """The part of every fit that goes by statsmodels' names.

    omitted: why each regressor that is not in `params` has no estimate.
    df_resid: the degrees of freedom of the t distribution, or None for the normal; the fewest, if the terms differ.
    adjustment: with jackknife errors, what gives each combination its own scale and degrees of freedom.
    """

    # The range of each kind of estimate that has one, such as {"theta": "(1, inf)"} for every theta[...].
    admissible: ClassVar[Mapping[str, str]] = {}

    params: pd.Series
    covariance: pd.DataFrame | None
    omitted: dict[str, str] = dataclasses.field(default_factory=dict)
    df_resid: float | None = None
    adjustment: Adjustment | None = None

    def cov_params(self) -> pd.DataFrame:
        """The covariance of `params`."""
        if self.covariance is None:
            raise InputError("This fit has no covariance. A bootstrap draw computes only its estimates.")
        return self.covariance

    @property
    def bse(self) -> pd.Series:
        """Standard errors. NaN marks a parameter that is fixed or not identified."""
        variances = np.diag(self.cov_params())
        return pd.Series(np.sqrt(np.where(variances >= 0, variances, np.nan)), index=self.params.index, name="bse")

    @property
    def degrees_of_freedom(self) -> pd.Series:
        """Those of the t distribution behind each estimate's test and interval; infinite for the normal."""
        common = np.inf if self.df_resid is None else self.df_resid
        degrees = common if self.adjustment is None else self.adjustment.degrees
        return pd.Series(degrees, index=self.params.index, dtype=float, name="df")

    @property
    def tvalues(self) -> pd.Series:
        """Each estimate over its standard error."""
        return (self.params / self.bse.where(self.bse > 0)).rename("tvalues")

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-value of each estimate against zero."""
        return self.tidy()["p_value"].rename("pvalues").rename_axis(self.params.index.name)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The confidence interval of each estimate. Near a bound, as of a share, it stays inside the range.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the coverage of the interval.

        Returns
        -------
        DataFrame
            The columns lower and upper.
        """
        symmetric = estimates_table(self.params, self.bse, self.degrees_of_freedom, alpha)
        ranges = self.near_bounds()
        ends = {end: ranges.bend(symmetric[end].to_numpy()) for end in ("lower", "upper")}
        return pd.DataFrame(ends, index=symmetric.index)

    def near_bounds(self) -> Ranges:
        """The estimates that lie within four standard errors of a bound of their range."""
        within = [self.admissible.get(str(name).partition("[")[0], FINITE) for name in self.params.index]
        return Ranges.of(self.params.to_numpy(), self.bse.to_numpy(), within)

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """The estimates as a table.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the coverage of the interval.

        Returns
        -------
        DataFrame
            A row for each parameter: estimate, std_error, statistic, p_value, lower and upper. With jackknife errors,
            df holds its degrees of freedom.
        """
        table = estimates_table(self.params, self.bse, self.degrees_of_freedom, alpha).assign(**self.conf_int(alpha))
        return self._as_tidy(table)

    def _as_tidy(self, table: pd.DataFrame) -> pd.DataFrame:
        return (table.drop(columns="df") if self.adjustment is None else table).rename_axis("term")

    def combination(self, terms: Hypotheses, alpha: float = 0.05) -> pd.DataFrame:
        """Estimate combinations of the parameters. One that is not linear gets its error by the delta method.

        Parameters
        ----------
        terms : str, list or mapping
            A combination such as "rta + rta_lag4" or "exp(rta / log(1 + tariff)) - 1", a list of them, or a mapping
            from terms to their weights.
        alpha : float, default 0.05
            One less the coverage of the interval.

        Returns
        -------
        DataFrame
            A row for each combination, with the columns of `tidy`.
        """
        given = restrictions(terms, self.params, self.omitted)
        values, variance = combined(given, self.params, self.cov_params())
        labels = pd.Index(given.labels if not isinstance(terms, Mapping) else ["combination"])
        degrees = np.full(len(labels), np.inf if self.df_resid is None else self.df_resid)
        if self.adjustment is not None:
            variance = self.adjustment.covariance(given.matrix)
            degrees = self.adjustment.degrees_of_freedom(given.matrix)
            is_new = np.count_nonzero(given.matrix, axis=1) > 1  # the fit has warned of single terms
            if len(few := labels[is_new & (degrees < FEW_DEGREES)]):
                warn(
                    f"There are fewer than {FEW_DEGREES} degrees of freedom for {listing(few, 3)}. A few clusters "
                    "carry such an estimate, and its interval may be too short or far too long."
                )
        errors = np.sqrt(np.where(np.diag(variance) >= 0, np.diag(variance), np.nan))
        return self._as_tidy(estimates_table(pd.Series(values, labels), errors, degrees, alpha))

    def influential_clusters(self, terms: str | Sequence[str] | None = None, *, top: int = 5) -> pd.DataFrame:
        """List the clusters that carry each slope. It needs a fit with jackknife errors.

        Parameters
        ----------
        terms : str or list of str, optional
            The slopes; by default all.
        top : int, default 5
            How many clusters to list for each, up to 100.

        Returns
        -------
        DataFrame
            By term and cluster, the largest first: `shift` is the estimate less that without the cluster, to one
            Newton step, and `share` is the cluster's part of the slope's variance.
        """
        if self.adjustment is None:
            raise InputError('Only a gravity fit with errors="jackknife" knows what each cluster does to its slopes.')
        require_count("top", top)
        names = list(self.params.index) if terms is None else [terms] if isinstance(terms, str) else list(terms)
        for name in names:
            if name not in self.params.index:
                raise unknown("term", name, self.params.index)
        largest = self.adjustment.shifts.groupby("term").head(top)
        return largest.set_index(["term", "cluster"]).loc[names]

    def wald_test(self, hypotheses: Hypotheses) -> WaldTest:
        """Test hypotheses jointly.

        Parameters
        ----------
        hypotheses : str, list or mapping
            One or a list, such as "rta_lag4 = rta_lag8". A term or a sum alone is tested against 0.

        Returns
        -------
        WaldTest
            The statistic, its degrees of freedom and its p-value.
        """
        given = restrictions(hypotheses, self.params, self.omitted)
        wording = " and ".join(label if "=" in label else f"{label} = 0" for label in given.labels)
        gaps, variance = combined(given, self.params, self.cov_params())
        if self.adjustment is None:
            return wald(wording, gaps, variance, self.df_resid)
        rotation = self.adjustment.canonical(given.matrix)
        weights = rotation @ given.matrix
        fewest = float(self.adjustment.degrees_of_freedom(weights).min())
        return wald(wording, rotation @ gaps, self.adjustment.covariance(weights), fewest)


def estimates_table(estimates: pd.Series, errors: Any, degrees: Any, alpha: float) -> pd.DataFrame:
    """The columns of `Fit.tidy`, from standard errors and degrees of freedom, which are infinite for the normal."""
    errors, degrees = np.asarray(errors, dtype=float), np.asarray(degrees, dtype=float)
    statistics = estimates.to_numpy() / np.where(errors > 0, errors, np.nan)
    margins = errors * critical_values(alpha, degrees)
    tails = np.array([math.erfc(abs(statistic) / math.sqrt(2)) / 2 for statistic in statistics.tolist()])
    if not np.isinf(degrees).all():
        from scipy import special  # slow to import, and the normal distribution does not need it

        tails = np.where(np.isinf(degrees), tails, special.stdtr(degrees, -np.abs(statistics)))
    tests = {"estimate": estimates, "std_error": errors, "statistic": statistics, "p_value": 2 * tails}
    return pd.DataFrame(tests | {"lower": estimates - margins, "upper": estimates + margins, "df": degrees})


def critical_value(alpha: float, df: float | None = None) -> float:
    """The two-sided critical value of the normal distribution, or of t with `df` degrees of freedom."""
    if not 0 < alpha < 1:
        raise InputError(f"alpha must be between 0 and 1, such as 0.05 for a 95% interval, not {alpha!r}.")
    return -NormalDist().inv_cdf(alpha / 2) if df is None else float(critical_values(alpha, df))


def critical_values(alpha: float, degrees: Floats | float) -> Floats:
    """The two-sided critical values of t, for `degrees` of freedom that are infinite for the normal."""
    normal = np.full(np.shape(degrees), critical_value(alpha))
    if np.isinf(degrees).all():
        return normal
    from scipy import special

    return np.where(np.isinf(degrees), normal, special.stdtrit(degrees, 1 - alpha / 2))
