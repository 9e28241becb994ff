"""The calibration of Ramondo and Rodríguez-Clare (2012), section 3.2."""

from estim.calibration.ramondo_rodriguez_clare.fit import ramondo_rodriguez_clare

__all__ = ["ramondo_rodriguez_clare"]
