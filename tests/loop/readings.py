"""Small feeds, layouts and readings for tests of the loop and the faults."""

from fractions import Fraction

import numpy as np

from drivers.reading import Channel, Kind, Layout, Reading, Station
from hil.grid.quantity import parse_quantity
from hil.loop.channels import Feed, Measurement, Tap

MS = 1_000_000
EPOCH_NS = 1_767_225_600 * 10**9


def measurement(quantity, *taps, base=100.0):
    return Measurement(parse_quantity(quantity), taps, base, accuracy=0.03, floor=10.0)


def pmu_layout(rate=50, names=("V",), nominal_hz=50.0):
    channels = (*(Channel(name, Kind.PHASOR, "V") for name in names), Channel("FREQ", Kind.FREQUENCY, "Hz"))
    return Layout(channels, (Station("PMU", 1, nominal_hz),), Fraction(rate))


def pmu_feed(name="pmu", row=0, scale=1.0):
    return Feed(name, (measurement("V:1", Tap("V", scale)),), row, Fraction(50))


DC_LAYOUT = Layout((Channel("divider", Kind.ANALOG),), (Station("dc"),))


def dc_feed(scale=10.0):
    return Feed("dc", (measurement("Vdc:d", Tap("divider", scale)),), 0, Fraction(50))


def reading(layout, stamp_ms, *values, delay_ms=2, quality=0):
    stamp_ns = EPOCH_NS + round(stamp_ms * MS)
    return Reading(stamp_ns, stamp_ns + round(delay_ms * MS), np.array(values, complex), bytes([quality]), layout)
