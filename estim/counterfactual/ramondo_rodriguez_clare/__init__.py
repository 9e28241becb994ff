"""Trade and multinational production (MP) with correlated technologies: Ramondo and Rodríguez-Clare (2012)."""

from estim.counterfactual.ramondo_rodriguez_clare.model import RamondoRodriguezClare
from estim.parameters.ramondo_rodriguez_clare import RamondoRodriguezClareParameters

__all__ = ["RamondoRodriguezClare", "RamondoRodriguezClareParameters"]
