"""Heterogeneous firms with exports, multinational production (MP) and bridge MP: Allub (2015)."""

from estim.counterfactual.allub.model import Allub
from estim.parameters.allub import AllubParameters

__all__ = ["Allub", "AllubParameters"]
