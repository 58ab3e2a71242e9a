"""A rig that has been read and checked."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from hil.errors import located
from hil.estimation.catalogue import choose_method
from hil.faults.fault import Fault
from hil.grid.model import Grid
from hil.inputs.tables import key_path
from hil.loop.channels import Feed
from hil.loop.schedule import Cadence
from hil.rig.devices.device import DeviceTable
from hil.rig.schema import RigTable


@dataclass(frozen=True)
class Rig:
    name: str
    source: str  # what errors call the file
    folder: Path
    table: dict[str, Any]  # as written, with the overrides in place, and the placement turned into devices
    settings: RigTable
    grid: Grid | None
    nominal_hz: float | None  # None leaves it to the PMUs
    devices: tuple[DeviceTable, ...]
    feeds: tuple[Feed, ...]  # one a device

    @property
    def cadence(self) -> Cadence:
        return Cadence(self.settings.rate_hz)

    @property
    def wait_ns(self) -> int:
        wait_ns = self.settings.wait_ns
        return min(self.cadence.period_ns, self.deadline_ns) // 2 if wait_ns is None else wait_ns

    @property
    def deadline_ns(self) -> int:
        return self.settings.deadline_ns or self.cadence.period_ns

    @cached_property
    def estimates(self) -> bool:
        return self.grid is not None and any(device.estimate for device in self.devices)

    @property
    def has_own_method(self) -> bool:
        return ":" in (self.settings.estimator.method or "")

    @cached_property
    def method(self) -> str | None:
        """The one that the rig names, or else the one picked for it."""
        if self.grid is None or not self.estimates:
            return None
        if self.has_own_method:
            return self.settings.estimator.method
        quantities = [each.quantity for feed in self.set_feeds for each in feed.measurements]
        with located(f"{self.source}: estimator"):
            return choose_method(self.settings.estimator.method, self.grid, quantities)

    @cached_property
    def faults(self) -> list[Fault]:
        """In the order of the file, with one for each device that a fault names."""
        return [each for fault in self.settings.faults for each in fault.spread(self.feeds)]

    @cached_property
    def feeders(self) -> dict[int, list[int]]:
        """For each outside system, the emulated devices that it reads."""
        emulated = {feed.name: n for n, feed in enumerate(self.feeds) if self.devices[n].is_emulated}
        return {
            system: [n for name, n in emulated.items() if {name, "*"} & {*device.fed_by}]
            for system, device in enumerate(self.devices)
            if device.is_outside
        }

    @cached_property
    def served(self) -> frozenset[int]:
        """The devices that an outside system reads. Their faults go in before encoding, so the record has them."""
        return frozenset(device for feeders in self.feeders.values() for device in feeders)

    @property
    def faults_after_drivers(self) -> list[Fault]:
        served = {self.feeds[device].name for device in self.served}
        return [fault for fault in self.faults if fault.device not in served]

    @property
    def connect_timeout_ns(self) -> int:
        """An outside system may try its connections only now and then, or be started by hand."""
        return self.settings.connect_timeout_ns or (60 if self.feeders else 5) * 10**9

    @property
    def has_plant(self) -> bool:
        return any(map(self.is_on_plant, range(len(self.devices))))

    def is_on_plant(self, device: int) -> bool:
        """With a stated start, a test set plays the plant to the devices that are not emulated."""
        return self.feeds[device].on_grid and (self.devices[device].is_emulated or bool(self.settings.plant.start))

    @property
    def set_feeds(self) -> list[Feed]:
        """The feeds whose rows make up a measurement set, in order."""
        return [feed for feed in self.feeds if not feed.monitored]

    @cached_property
    def trusted(self) -> int | None:
        """The device that the others are held to."""
        names = [feed.name for feed in self.feeds]
        return None if self.settings.reference.device is None else names.index(self.settings.reference.device)

    @cached_property
    def examined(self) -> list[int]:
        """The devices under test: those with limits of their own, and those that feed no estimator."""
        return [n for n, device in enumerate(self.devices) if device.check or not (self.estimates and device.estimate)]

    def place(self, device: int) -> str:
        """Where a device stands in the file, for errors."""
        return f"{self.source}: {key_path('device', self.feeds[device].name)}"
