"""The parameters of Chor and Ma (2020), with the contract terms that their estimator and their model share."""

from estim.parameters.chor_ma.estimates import ChorMaParameters

__all__ = ["ChorMaParameters"]
