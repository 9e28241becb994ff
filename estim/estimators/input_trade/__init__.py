"""The input elasticities of Blaum, Lelarge and Peters (2015), and the instrument that identifies them."""

from estim.estimators.input_trade.estimator import input_trade
from estim.estimators.input_trade.instrument import export_supply

__all__ = ["export_supply", "input_trade"]
