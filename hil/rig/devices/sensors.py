"""The emulator's keys for any instrument of plain values: its sensors and their ADC."""

from typing import Annotated

from pydantic import Field

from firmware_sim.sampler import Acquisition
from firmware_sim.sensor import Sensor
from hil.errors import InputError, suggest
from hil.inputs.tables import Table
from hil.inputs.units import Amount, Hertz, Ratio, in_any_of
from hil.loop.channels import Measurement, Tap
from hil.rig.devices.hookup import EmulatorTable, Hookup
from hil.rig.fields import Share

Secondary = Annotated[Amount, in_any_of("V", "A", "W", "var")]


class SensorTable(Table):
    gain_error: Ratio | None = None
    offset: Secondary | None = None
    bandwidth_hz: Annotated[Hertz, Field(gt=0)] | None = Field(None, alias="bandwidth")
    noise: Share | None = None
    bits: int | None = Field(None, ge=2, le=32)
    full_scale: Secondary | None = None


class SensorEmulator(SensorTable, EmulatorTable):
    """Its sensor keys hold for every channel that does not state its own."""

    channels: dict[str, SensorTable] = Field(default_factory=dict)

    def acquisition(self, hookup: Hookup) -> Acquisition:
        sensors = {
            tap.channel: self._sensor(hookup, measurement, tap, full_scale)
            for (measurement, tap), full_scale in zip(hookup.taps, hookup.full_scales, strict=True)
        }
        for channel in self.channels.keys() - sensors.keys():
            raise InputError(f'the device has no channel "{channel}"; {suggest(channel, sensors)}')
        clock = hookup.clock(self.clock_offset_ns)
        return Acquisition(sensors, hookup.signal, hookup.rate_hz, self.latency_ns, clock, hookup.rng)

    def _sensor(self, hookup: Hookup, measurement: Measurement, tap: Tap, full_scale: float) -> Sensor:
        if measurement.quantity.is_phasor:
            raise InputError(f"such a device measures plain values, and {measurement.quantity} is a phasor")
        if hookup.ideal or measurement.quantity.side == "status":
            return Sensor(1.0)
        own = self.channels.get(tap.channel)
        table = self.model_copy(update={key: value for key, value in own or () if value is not None})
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
