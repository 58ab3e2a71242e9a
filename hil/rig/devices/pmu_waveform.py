"""The keys of an emulated PMU that samples waveforms and filters them."""

import cmath
from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import Field, field_validator

from firmware_sim.clock import DeviceClock
from firmware_sim.interface import Signal
from firmware_sim.waveform.chain import MeasuringChain, WaveformChannel
from firmware_sim.waveform.filters import ServiceClass, design
from firmware_sim.waveform.synthesis import Distortion
from hil.errors import InputError
from hil.inputs.tables import Table, defaults_of
from hil.inputs.units import Radians, Ratio
from hil.rig.devices.hookup import Hookup
from hil.rig.fields import Share

_ORDERS = [str(order) for order in range(2, 51)]


class TransformerTable(Table):
    """With positive errors the secondary reads high, and leads."""

    ratio_error: Ratio = 0.0
    phase_error_rad: Radians = Field(0.0, alias="phase_error")

    @field_validator("ratio_error")
    @classmethod
    def _refuse_no_output(cls, error: float) -> float:
        if error <= -1:
            raise InputError("it must be above -100 %, or the transformer has no output")
        return error

    @property
    def gain(self) -> complex:
        return cmath.rect(1 + self.ratio_error, self.phase_error_rad)


class WaveformTable(Table):
    service_class: ServiceClass = Field("P", alias="class")
    harmonics: Mapping[int, Share] = Field(default_factory=dict)
    unbalance: Share = 0.0
    ct: TransformerTable = defaults_of(TransformerTable)
    vt: TransformerTable = defaults_of(TransformerTable)

    @field_validator("service_class", mode="before")
    @classmethod
    def _fold_case(cls, name: Any) -> Any:
        return name.strip().upper() if isinstance(name, str) else name

    @field_validator("harmonics", mode="before")
    @classmethod
    def _refuse_other_orders(cls, harmonics: Any) -> Any:
        for order in harmonics if isinstance(harmonics, Mapping) else ():
            if str(order) not in _ORDERS:
                raise InputError(f'an order is a whole number from 2 to 50, as in {{ 5 = "3 %" }}, not "{order}"')
        return harmonics

    def measuring(self, hookup: Hookup, channels: Sequence[str], clock: DeviceClock) -> tuple[Signal, int]:
        """What the filters make of one station's phasor channels, and how long after its time that is known."""
        if not channels:
            raise InputError("a waveform PMU needs a phasor channel to take its frequency from; give it one")
        low_pass = design(self.service_class, hookup.nominal_hz, hookup.rate_hz)
        wired = {}
        for measurement, tap in hookup.taps:
            is_voltage = measurement.quantity.unit == "V"
            transformer = self.vt if is_voltage else self.ct
            wired[tap.channel] = WaveformChannel(is_voltage, tap.phase, 1 if hookup.ideal else transformer.gain)
        distortion = Distortion() if hookup.ideal else Distortion(self.harmonics, self.unbalance)
        source = hookup.signal_of(channels)
        return MeasuringChain(
            source, [wired[name] for name in channels], distortion, low_pass, clock
        ), low_pass.delay_ns
