"""Espinoza (2023): multinationals in a small open economy with contracting frictions.

The indices are those of the paper, and home is position 0 among both parents and countries:

    x  input type: standardized (s), relationship-specific (r)      k  manufacturing sector
    h  parent country; a pair (k, h) is a group of firms            m  supplier: a k, or another tradable sector T
    j  source of inputs;  i  market for final goods                 N  non-tradables;  t  year
"""

from estim.counterfactual.espinoza.economy import Espinoza
from estim.parameters.espinoza import EspinozaParameters, contracting_wedge, shapley_shares

__all__ = ["Espinoza", "EspinozaParameters", "contracting_wedge", "shapley_shares"]
