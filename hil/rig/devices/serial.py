"""A DC front end that sends lines of text over a serial port."""

from typing import Annotated

from pydantic import Field

from drivers.interface import Decoder, Link, Now
from drivers.lines import LineDecoder
from drivers.links import make_link
from firmware_sim.clock import DeviceClock
from firmware_sim.front_end import FrontEnd
from firmware_sim.interface import Firmware, Server
from firmware_sim.sampler import Acquisition
from firmware_sim.sensor import Sensor
from firmware_sim.serial_server import SerialServer
from hil.errors import InputError, suggest
from hil.inputs.tables import Table
from hil.inputs.units import Amount, Elapsed, Hertz, Nanoseconds, Ratio, in_any_of
from hil.loop.channels import Measurement, Tap
from hil.rig.devices.device import DeviceTable, Hookup
from hil.rig.fields import Share

Secondary = Annotated[Amount, in_any_of("V", "A")]


class SensorTable(Table):
    gain_error: Ratio | None = None
    offset: Secondary | None = None
    bandwidth_hz: Annotated[Hertz, Field(gt=0)] | None = Field(None, alias="bandwidth")
    noise: Share | None = None
    bits: int | None = Field(None, ge=2, le=32)
    full_scale: Secondary | None = None


class FrontEndEmulator(SensorTable):
    """Its sensor keys hold for every channel that does not state its own."""

    latency_ns: Elapsed = Field(0, alias="latency")
    clock_offset_ns: Nanoseconds = Field(0, alias="clock_offset")
    channels: dict[str, SensorTable] = Field(default_factory=dict)


class SerialDevice(DeviceTable):
    baud: int = Field(115200, gt=0)
    emulator: FrontEndEmulator = Field(default_factory=lambda: FrontEndEmulator.model_validate({}))

    def decoder(self) -> Decoder:
        return LineDecoder()

    def link(self, address: str, now: Now) -> Link:
        return make_link(address, now, baud=self.baud)

    def firmware(self, hookup: Hookup) -> Firmware:
        for channel in self.emulator.channels.keys() - self.channels.keys():
            raise InputError(f'the device has no channel "{channel}"; {suggest(channel, self.channels)}')
        sensors = {
            tap.channel: self._sensor(hookup, measurement, tap, full_scale)
            for (measurement, tap), full_scale in zip(hookup.taps, hookup.full_scales, strict=True)
        }
        clock = DeviceClock(0 if hookup.ideal else self.emulator.clock_offset_ns)
        acquisition = Acquisition(sensors, hookup.signal, hookup.rate_hz, self.emulator.latency_ns, clock, hookup.rng)
        return FrontEnd(acquisition, self.baud)

    def server(self, firmware: Firmware, now: Now) -> Server:
        return SerialServer(firmware, now, self.baud)

    def _sensor(self, hookup: Hookup, measurement: Measurement, tap: Tap, full_scale: float) -> Sensor:
        if measurement.quantity.is_phasor:
            raise InputError(f"a front end measures plain values, and {measurement.quantity} is a phasor")
        if hookup.ideal:
            return Sensor(1.0)
        own = self.emulator.channels.get(tap.channel)
        table = self.emulator.model_copy(update={key: value for key, value in own or () if value is not None})
        return Sensor(
            1.0,  # the hook-up has applied the ratio, which is the channel's scale
            gain_error=table.gain_error or 0.0,
            offset=table.offset.value if table.offset else 0.0,
            bandwidth_hz=table.bandwidth_hz,
            noise=hookup.noise(measurement, table.noise),
            noise_floor=measurement.floor / abs(tap.scale),
            bits=table.bits,
            full_scale=table.full_scale.value if table.full_scale else full_scale,
        )
