"""Contracting frictions from intrafirm trade shares: the estimator of Chor and Ma (2020)."""

from estim.estimators.intrafirm.estimator import intrafirm

__all__ = ["intrafirm"]
