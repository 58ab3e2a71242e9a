"""What a rig says of any device, and what the bench asks of each kind."""

from abc import abstractmethod
from dataclasses import dataclass
from fractions import Fraction
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, field_validator, model_validator

from drivers.interface import Decoder, Link, Now
from firmware_sim.interface import Firmware, Server, Signal
from hil.errors import InputError
from hil.inputs.tables import Table
from hil.inputs.units import Amount, Ratio, in_any_of
from hil.loop.channels import Measurement, Tap
from hil.rig.fields import DurationLimit, Rate

EMULATED = "emulated"
CAPTURE = "capture:"

Accuracy = Annotated[Ratio, Field(gt=0)]


class ChannelTable(Table):
    measures: str
    scale: float = 1.0
    phase: Literal["a", "b", "c"] | None = None
    accuracy: Accuracy | None = None
    floor: Annotated[Amount, in_any_of("V", "A", "W", "var", "rad", "pu")] | None = None

    @model_validator(mode="before")
    @classmethod
    def _expand_short_form(cls, given: Any) -> Any:
        return {"measures": given} if isinstance(given, str) else given

    @field_validator("phase", mode="before")
    @classmethod
    def _fold_case(cls, phase: Any) -> Any:
        return phase.strip().lower() if isinstance(phase, str) else phase

    @field_validator("scale")
    @classmethod
    def _refuse_zero(cls, scale: float) -> float:
        if scale == 0:
            raise InputError("a scale of zero would erase the channel")
        return scale


class DeviceChecks(Table):
    delay: DurationLimit | None = None


@dataclass(frozen=True)
class Hookup:
    """How an emulated device is wired to the plant."""

    name: str
    taps: tuple[tuple[Measurement, Tap], ...]
    signal: Signal  # one value a tap, in the device's own units
    full_scales: tuple[float, ...]  # a range that holds each tap's signal with room to spare
    rate_hz: Fraction
    nominal_hz: float
    ideal: bool  # no noise and no sensor errors, whatever the device's table says
    rng: np.random.Generator

    def noise(self, measurement: Measurement, stated: float | None) -> float:
        """One sigma, as a fraction of the reading. Unless told, a device is as noisy as its accuracy allows."""
        return 0.0 if self.ideal else (measurement.accuracy if stated is None else stated) / 3


class DeviceTable(Table):
    driver: str
    address: str
    rate_hz: Rate | None = Field(None, alias="rate")
    accuracy: Accuracy = 0.01
    channels: dict[str, ChannelTable]
    check: DeviceChecks | None = None

    @field_validator("address")
    @classmethod
    def _tidy(cls, address: str) -> str:
        address = address.strip()
        return EMULATED if address.lower() == EMULATED else address

    @property
    def is_emulated(self) -> bool:
        return self.address == EMULATED

    @property
    def is_recorded(self) -> bool:
        return self.address.startswith(CAPTURE)

    @property
    def is_real(self) -> bool:
        return not self.is_emulated and not self.is_recorded

    @abstractmethod
    def decoder(self) -> Decoder: ...

    @abstractmethod
    def link(self, address: str, now: Now) -> Link:
        """A link to `address`: the rig's, or the one at which the emulator turned up."""

    @abstractmethod
    def firmware(self, hookup: Hookup) -> Firmware: ...

    @abstractmethod
    def server(self, firmware: Firmware, now: Now) -> Server: ...
