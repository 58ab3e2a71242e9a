"""A PMU or concentrator that speaks IEEE C37.118."""

from typing import Literal

from pydantic import Field

from drivers.c37118 import PmuDecoder
from drivers.interface import Decoder, Link, Now
from drivers.links import make_link
from firmware_sim.clock import DeviceClock
from firmware_sim.interface import Firmware, Server
from firmware_sim.pmu import PhasorChannel, PhasorPmu
from firmware_sim.pmu_server import PmuServer
from hil.errors import InputError
from hil.inputs.tables import Table
from hil.inputs.units import Elapsed, Nanoseconds
from hil.rig.devices.device import DeviceTable, Hookup
from hil.rig.fields import Share

_STATION_BYTES = 16


class PmuEmulator(Table):
    latency_ns: Elapsed = Field(2_000_000, alias="latency")
    noise: Share | None = None
    clock_offset_ns: Nanoseconds = Field(0, alias="clock_offset")
    phasors: Literal["polar", "rectangular"] = "polar"
    numbers: Literal["float", "integer"] = "float"


class PmuDevice(DeviceTable):
    idcode: int | None = Field(None, ge=0, le=65535)
    emulator: PmuEmulator = Field(default_factory=lambda: PmuEmulator.model_validate({}))

    def decoder(self) -> Decoder:
        return PmuDecoder(self.idcode)

    def link(self, address: str, now: Now) -> Link:
        return make_link(address, now)

    def firmware(self, hookup: Hookup) -> Firmware:
        settings = self.emulator
        channels = []
        for (measurement, tap), full_scale in zip(hookup.taps, hookup.full_scales, strict=True):
            if not measurement.quantity.is_phasor:
                raise InputError(f"an emulated PMU measures phasors, and {measurement.quantity} is not one")
            noise = hookup.noise(measurement, settings.noise)
            floor = measurement.floor / abs(tap.scale)
            channels.append(PhasorChannel(tap.channel, measurement.quantity.unit, full_scale, noise, floor))
        return PhasorPmu(
            channels,
            hookup.signal,
            idcode=1 if self.idcode is None else self.idcode,
            station=hookup.name.encode("ascii", "replace")[:_STATION_BYTES].decode(),
            nominal_hz=hookup.nominal_hz,
            rate_hz=hookup.rate_hz,
            latency_ns=settings.latency_ns,
            clock=DeviceClock(0 if hookup.ideal else settings.clock_offset_ns),
            rng=hookup.rng,
            polar=settings.phasors == "polar",
            floats=settings.numbers == "float",
        )

    def server(self, firmware: Firmware, now: Now) -> Server:
        assert isinstance(firmware, PhasorPmu)
        return PmuServer(firmware, now)
