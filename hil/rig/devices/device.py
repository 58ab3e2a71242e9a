"""What a rig says of any device, and what the bench asks of each kind."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, field_validator, model_validator

from drivers.interface import Decoder, Link, Now
from firmware_sim.interface import Firmware, Server
from hil.errors import InputError
from hil.inputs.tables import Table
from hil.inputs.units import in_unit
from hil.loop.channels import AGEING_PER_S
from hil.rig.channel_table import Accuracy, ChannelTable
from hil.rig.devices.hookup import Hookup
from hil.rig.fields import Rate
from hil.rig.limits import DeviceLimits

EMULATED = "emulated"
CAPTURE = "capture:"


@dataclass(frozen=True)
class Recording:
    """One device's share of a file."""

    first_timestamp_ns: int
    last_timestamp_ns: int
    least_delay_ns: int  # by the recorder's clock; zero if the file has none
    chunks: Callable[[], Iterator[tuple[int, bytes]]]  # for the device's decoder, under the recorder's times
    warnings: tuple[str, ...] = ()


class DeviceTable(Table):
    """Mistakes that its methods find are InputErrors or DriverErrors. The caller adds the file and the device."""

    is_stream: ClassVar[bool] = False
    """Its link delivers bytes however they are cut, and not whole messages."""

    driver: str
    address: str
    rate_hz: Rate | None = Field(None, alias="rate")  # filled with the rig's on loading
    accuracy: Accuracy = 0.01
    ageing_per_s: Annotated[float, in_unit("%/s"), Field(ge=0)] = Field(AGEING_PER_S, alias="ageing")
    estimate: bool = True
    fed_by: tuple[str, ...] = ()
    channels: Mapping[str, ChannelTable] = Field(default_factory=dict)
    check: DeviceLimits | None = None

    @field_validator("address")
    @classmethod
    def _tidy(cls, address: str) -> str:
        address = address.strip()
        if address.lower().startswith(CAPTURE):
            return CAPTURE + address[len(CAPTURE) :]
        return EMULATED if address.lower() == EMULATED else address

    @field_validator("fed_by", mode="before")
    @classmethod
    def _one_or_several(cls, names: object) -> object:
        if names == []:
            raise InputError('name the emulated devices that it reads, or write "*" for all')
        return [names] if isinstance(names, str) else names

    @model_validator(mode="after")
    def _check_outside_system(self) -> Self:
        if self.is_outside and not self.is_real:
            raise InputError("fed_by is for an outside system; set its address to where that serves its output")
        if self.is_outside and self.estimate:
            raise InputError("an outside system is scored, and feeds no estimator; add estimate = false")
        return self

    @property
    def is_outside(self) -> bool:
        """It is a real system that reads our emulated devices, so its truth and its time are theirs."""
        return bool(self.fed_by)

    @property
    def is_emulated(self) -> bool:
        return self.address == EMULATED

    @property
    def is_recorded(self) -> bool:
        return self.address.startswith(CAPTURE)

    @property
    def is_real(self) -> bool:
        return not self.is_emulated and not self.is_recorded

    @classmethod
    def guesses(cls, address: str) -> list[dict[str, Any]]:
        """For `hil probe`: the keys with which this driver may read what is at `address`, likeliest first."""
        return []

    def learned(self, decoder: Decoder) -> dict[str, Any]:
        """For `hil probe`: keys for the rig that listening has told, such as an idcode."""
        return {}

    def particulars(self, decoder: Decoder) -> dict[str, str]:
        """What the device has said of itself beyond its layout, for `hil probe` and the run's summary."""
        return {}

    @abstractmethod
    def decoder(self) -> Decoder: ...

    @abstractmethod
    def link(self, address: str, now: Now) -> Link:
        """A link to `address`: the rig's, or the one at which the emulator turned up. It opens nothing yet."""

    def recording(self, path: Path, opened: dict[Path, Any]) -> Recording:
        """For a `capture:` address. `opened` lets the devices that share a file scan it once."""
        raise InputError(f'the driver "{self.driver}" cannot play a file')

    @abstractmethod
    def firmware(self, hookup: Hookup) -> Firmware: ...

    @abstractmethod
    def server(self, firmware: Firmware, now: Now, host: str) -> Server:
        """Serves what `firmware` returned. It binds to `host` alone."""
