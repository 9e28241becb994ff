"""Sectors, input-output links and tariffs: Caliendo and Parro (2015)."""

from estim.counterfactual.caliendo_parro.model import CaliendoParro

__all__ = ["CaliendoParro"]
