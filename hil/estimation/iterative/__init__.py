"""Khalili and Abur: SCADA powers as equivalent currents, solved again and again with one constant gain."""

from hil.estimation.iterative.model import Iterative

__all__ = ["Iterative"]
