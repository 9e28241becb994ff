"""The five one-sector models of Blaum, Lelarge and Peters (2015, appendix A.5), calibrated to moments."""

from estim.calibration.blaum_lelarge_peters.calibrate import blaum_lelarge_peters

__all__ = ["blaum_lelarge_peters"]
