"""A bench multimeter that speaks SCPI over a socket."""

from firmware_sim.meter.firmware import Meter
from firmware_sim.meter.server import MeterServer

__all__ = ["Meter", "MeterServer"]
