"""The keys that shape an emulated PMU's firmware."""

from typing import Literal

from pydantic import Field

from firmware_sim.pmu import PhasorChannel, PhasorPmu
from hil.errors import InputError
from hil.inputs.units import Elapsed
from hil.rig.devices.hookup import EmulatorTable, Hookup
from hil.rig.devices.pmu_waveform import WaveformTable
from hil.rig.fields import Share

_STATION_BYTES = 16


class PmuEmulator(EmulatorTable):
    latency_ns: Elapsed = Field(2_000_000, alias="latency")
    noise: Share | None = None
    phasors: Literal["polar", "rectangular"] = "polar"
    numbers: Literal["float", "integer"] = "float"
    waveform: WaveformTable | None = None

    def firmware(self, hookup: Hookup, idcode: int) -> PhasorPmu:
        channels = []
        for (measurement, tap), full_scale in zip(hookup.taps, hookup.full_scales, strict=True):
            if not measurement.quantity.is_phasor:
                raise InputError(f"an emulated PMU measures phasors, and {measurement.quantity} is not one")
            noise = hookup.noise(measurement, self.noise)
            floor = measurement.floor / abs(tap.scale)
            channels.append(PhasorChannel(tap.channel, measurement.quantity.unit, full_scale, noise, floor))
        clock, signal, window_ns = hookup.clock(self), hookup.signal, 0
        if self.waveform:
            signal, window_ns = self.waveform.measuring(hookup, [channel.name for channel in channels], clock)
        return PhasorPmu(
            channels,
            signal,
            idcode=idcode,
            station=hookup.name.encode("ascii", "replace")[:_STATION_BYTES].decode(),
            nominal_hz=hookup.nominal_hz,
            rate_hz=hookup.rate_hz,
            latency_ns=window_ns + self.latency_ns,
            clock=clock,
            rng=hookup.rng,
            polar=self.phasors == "polar",
            floats=self.numbers == "float",
        )
