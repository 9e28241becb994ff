"""Structural gravity: PPML with any number of fixed effects, and log-linear least squares for comparison."""

from estim.estimators.gravity.estimator import log_ols, ppml

__all__ = ["log_ols", "ppml"]
