"""Meters that speak SCPI, read through VISA."""

from drivers.scpi.decoder import MeterDecoder
from drivers.scpi.link import MeterLink
from drivers.scpi.program import Program

__all__ = ["MeterDecoder", "MeterLink", "Program"]
