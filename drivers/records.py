"""Named values as JSON in envelopes: the bytes of those drivers that have no wire format of their own.

    {"time":1767225600020000000,"values":{"divider":9.09,"V bus":[1.02,-0.31],"shunt":null}}

A pair is a phasor. A record without a time is stamped on arrival, and one named "frequency" is the phasors'.
"""

import cmath
import json
import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from drivers.envelope import Unwrapper, wrap
from drivers.interface import Decoder, FrameCounts
from drivers.reading import Channel, Kind, Layout, Reading, Station, TimeSource
from drivers.timestamps import END_NS

FREQUENCY = "frequency"
MOST_CHANNELS = 4096

Value = float | complex | None

_MOST_RECORD_BYTES = 1 << 20
_MAINS_HZ = (40.0, 70.0)


def encode_record(timestamp_ns: int | None, values: Mapping[str, Value]) -> bytes:
    plain = {name: _plain(value) for name, value in values.items()}
    return wrap(json.dumps({"time": timestamp_ns, "values": plain}, separators=(",", ":")).encode())


def _plain(value: Value) -> float | list[float] | None:
    if value is None or not cmath.isfinite(value):
        return None
    return [value.real, value.imag] if isinstance(value, complex) else value


class RecordDecoder(Decoder):
    """Channels are added as they turn up. `phasors` names those that are phasors even while they have no value."""

    def __init__(self, phasors: Collection[str] = ()) -> None:
        self.counts = FrameCounts()
        self._phasors = phasors
        self._unwrapper = Unwrapper(self.counts, _MOST_RECORD_BYTES)
        self._kinds: dict[str, Kind] = {}
        self._nominal_hz: float | None = None
        self._layout = Layout((), ())

    def reset(self) -> None:
        self._unwrapper.reset()

    def feed(self, data: bytes, arrival_ns: int) -> list[Reading]:
        readings = []
        for content in self._unwrapper.feed(data):
            try:
                readings.append(self._read(json.loads(content), arrival_ns))
            except (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError):
                self.counts.bad_frames += 1
                self.counts.skipped_bytes += len(content)
        self.counts.frames += len(readings)
        return readings

    def diagnosis(self) -> str:
        if self.counts.frames:
            return "it gave values, but they have stopped"
        return "its records cannot be read" if self.counts.bad_frames else "it has given no values"

    def _read(self, record: Any, arrival_ns: int) -> Reading:
        timestamp_ns, given = record["time"], record["values"]
        if not given or not (timestamp_ns is None or (type(timestamp_ns) is int and 0 <= timestamp_ns < END_NS)):
            raise ValueError
        numbers = {name: _number(value) for name, value in given.items()}
        self._lay_out(given, numbers.get(FREQUENCY, math.nan).real)
        values = np.array([numbers.get(name, math.nan) for name in self._kinds], complex)
        if timestamp_ns is None:
            return Reading(arrival_ns, arrival_ns, values, b"\0", self._layout, TimeSource.HOST)
        return Reading(timestamp_ns, arrival_ns, values, b"\0", self._layout)

    def _lay_out(self, given: Mapping[str, Any], frequency_hz: float) -> None:
        kinds = dict(self._kinds)
        for name, value in given.items():
            if isinstance(value, list) or (value is None and name in self._phasors):
                kinds[name] = Kind.PHASOR
            else:
                kinds.setdefault(name, Kind.ANALOG)
        if len(kinds) > MOST_CHANNELS:
            raise ValueError
        if self._nominal_hz is None and _MAINS_HZ[0] < frequency_hz < _MAINS_HZ[1] and Kind.PHASOR in kinds.values():
            self._nominal_hz, kinds[FREQUENCY] = (50.0 if frequency_hz < 55 else 60.0), Kind.FREQUENCY
        if kinds != self._kinds:
            self._kinds = kinds
            channels = tuple(Channel(name, kind, "Hz" * (kind is Kind.FREQUENCY)) for name, kind in kinds.items())
            self._layout = Layout(channels, (Station("", nominal_hz=self._nominal_hz),))


def _number(value: Any) -> complex:
    if value is None:
        return math.nan
    real, imaginary = value if isinstance(value, list) else (value, 0.0)
    number = complex(real, imaginary)
    return number if cmath.isfinite(number) else math.nan
