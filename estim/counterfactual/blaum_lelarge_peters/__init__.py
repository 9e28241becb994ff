"""The gains from input trade, read off firms' domestic shares: Blaum, Lelarge and Peters (2015)."""

from estim.counterfactual.blaum_lelarge_peters.model import BlaumLelargePeters
from estim.parameters.blaum_lelarge_peters import BlaumLelargePetersParameters

__all__ = ["BlaumLelargePeters", "BlaumLelargePetersParameters"]
