"""Production functions from a firm panel."""

from estim.estimators.production.estimator import production

__all__ = ["production"]
