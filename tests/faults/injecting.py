"""Putting readings through an injector, in tests."""

from fractions import Fraction

import numpy as np
from pydantic import TypeAdapter

from drivers.reading import Channel, Kind, Layout, Reading, Station
from hil.faults.catalogue import AnyFault
from hil.faults.injector import Injector
from hil.loop.channels import Feed, Tap
from tests.loop.readings import EPOCH_NS, MS, measurement, pmu_layout, reading

LAYOUT = pmu_layout()
PDC_FEED = Feed("pdc", (measurement("V:1", Tap("A/V")), measurement("V:2", Tap("B/V"))), 0, Fraction(50))
PDC_LAYOUT = Layout(
    tuple(Channel(name, kind, station=n) for n in (0, 1) for name, kind in (("V", Kind.PHASOR), ("F", Kind.FREQUENCY))),
    (Station("A", 1, 50.0), Station("B", 2, 50.0)),
    Fraction(50),
)
FAULT = TypeAdapter(AnyFault)


def injector(feed, *faults, seed=0):
    return Injector([FAULT.validate_python({"device": feed.name, **fault}) for fault in faults], [feed], EPOCH_NS, seed)


def through(stage, given):
    (out,) = stage.inject(0, given) + [held for _, held in stage.due(2 * EPOCH_NS)]
    return out


def stream(stage, count, device=0):
    """What comes of so many frames of 100 V at 50 a second, in the order of arrival."""
    sent = (out for n in range(count) for out in stage.apply(device, reading(LAYOUT, 20 * n, 100, 50)))
    return sorted(sent, key=lambda each: each.arrival_ns)


def numbers(readings):
    return [(each.timestamp_ns - EPOCH_NS) // (20 * MS) for each in readings]


def volts(readings):
    return np.array([each.values[0] for each in readings])


def pdc_reading(stamp_ms=0, frequency_hz=50):
    stamp_ns = EPOCH_NS + stamp_ms * MS
    return Reading(stamp_ns, stamp_ns + MS, np.array([100, frequency_hz] * 2, complex), bytes(2), PDC_LAYOUT)


def skew(offset, **window):
    return {"kind": "time-skew", "offset": offset, **window}
