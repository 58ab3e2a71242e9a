"""A meter's converter and its readings, as text and as the records that a link would make of them."""

import math
from collections.abc import Sequence
from dataclasses import replace

from drivers.reading import Reading, TimeSource
from drivers.scpi.program import Function, Preset, Program
from drivers.scpi.records import Record, Topic
from firmware_sim.clock import DeviceClock
from firmware_sim.meter.grammar import block, number_text
from firmware_sim.sampler import Acquisition, Sampler

TOP_RANGE = {Function.DC_VOLTS: 1000.0, Function.DC_AMPS: 3.0}

_OVERRANGE = 1.2
_LEAST_APERTURE_NS = 400_000
_IDENTITIES = {
    Preset.KEYSIGHT_34465A: "Keysight Technologies,34465A,EMULATED,A.03.00-02.40-03.00-00.52-03-01",
    Preset.KEITHLEY_DMM6500: "KEITHLEY INSTRUMENTS,MODEL DMM6500,EMULATED,1.7.12b",
    None: "gridhil,SCPI meter,EMULATED,1",
}


def largest_reading(function: Function, full_range: float | None) -> float:
    """A meter takes the decade that holds `full_range`, and reads a fifth beyond it on all but its top range."""
    top = TOP_RANGE[function]
    return top if full_range is None else min(top, _OVERRANGE * 10.0 ** math.ceil(math.log10(full_range) - 1e-9))


class Meter(Sampler):
    """It is set as `program` would set it. A field that no sensor feeds reads zero."""

    def __init__(
        self,
        acquisition: Acquisition,
        program: Program,
        fields: Sequence[str],
        preset: Preset | None = None,
        function: Function = Function.DC_VOLTS,
        full_range: float | None = None,
    ) -> None:
        # A pulse that is early moves the samples. A polled meter's clock moves only its stamps.
        is_pulsed = program.time_source is TimeSource.PPS
        self.clock_offset_ns = acquisition.clock.offset_ns
        self.port_latency_ns = acquisition.latency_ns
        latency_ns = self.delay_ns(program.aperture_ns)
        clock = acquisition.clock if is_pulsed else DeviceClock()
        super().__init__(replace(acquisition, latency_ns=latency_ns, clock=clock))
        self.tells_time = is_pulsed
        self.program = program
        self.preset = preset
        self.function = function
        self.identity = _IDENTITIES[preset]
        self._fields = fields
        self._largest = largest_reading(function, full_range) if preset else math.inf
        self._first_pulse_ns = 0

    def delay_ns(self, aperture_ns: int) -> int:
        """From the middle of a reading to its answer, and so from a query to that middle."""
        return self.port_latency_ns + max(aperture_ns, _LEAST_APERTURE_NS) // 2

    def take(self, true_ns: int, delay_ns: int) -> list[Reading]:
        """What comes of a trigger. A meter has no pace of its own, so faults are applied here."""
        reading = self._measure_at(true_ns, delay_ns)
        return self.tamper(reading) if self.tamper else [reading]

    def values_text(self, reading: Reading, largest: float) -> str:
        values = dict(zip(self.names, reading.values.real.tolist(), strict=True))
        read = (values.get(field, 0.0) for field in self._fields)
        return ",".join(number_text(value * math.inf if abs(value) > largest else value) for value in read)

    def stamp_text(self, reading: Reading) -> tuple[str, str]:
        """Whole seconds and their fraction, by the meter's clock."""
        seconds, microseconds = divmod((reading.timestamp_ns + self.clock_offset_ns + 500) // 1000, 10**6)
        return str(seconds), f"0.{microseconds:06}"

    def greeting(self, now_ns: int) -> bytes:
        self._first_pulse_ns = -(-(now_ns + self.clock.offset_ns) // 10**9) * 10**9
        return Record(Topic.IDENTITY, now_ns, now_ns, self.identity).encode()

    def encode(self, reading: Reading) -> bytes:
        text, asked_ns = self.values_text(reading, self._largest), 2 * reading.timestamp_ns - reading.arrival_ns
        if self.program.time_source is TimeSource.PPS:
            text, asked_ns = block(text if reading.timestamp_ns >= self._first_pulse_ns else ""), reading.arrival_ns
        elif self.program.time_source is TimeSource.DEVICE:
            text = ",".join((text, *self.stamp_text(reading)))
        return Record(Topic.ANSWER, asked_ns, reading.arrival_ns, text).encode()

    def _measure_at(self, true_ns: int, delay_ns: int) -> Reading:
        stamp_ns = true_ns + self.clock.offset_ns
        # Between reporting instants the index is a fraction, which the sampler's arithmetic takes as it is.
        reading = self.measure(stamp_ns * self.rate_hz / 10**9)  # type: ignore[arg-type]
        return replace(reading, arrival_ns=true_ns + delay_ns)
