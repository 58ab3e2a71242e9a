"""What the loop hands to the recorder at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from drivers.reading import Reading
from hil.faults.fault import Fault
from hil.loop.alarms import Alarm
from hil.loop.deadline import Ruling
from hil.results.traffic import Event

_EVENT_BYTES = 200
_RULING_BYTES = 5000
_COPIES_IN_AN_ESTIMATE = 6  # about so many arrays of the size of its measurements


@dataclass(slots=True)
class Batch:
    facts: dict[str, Any] = field(default_factory=dict)
    traffic: list[Event] = field(default_factory=list)
    rulings: list[Ruling] = field(default_factory=list)
    readings: list[tuple[int, Reading]] = field(default_factory=list)  # of the devices under test
    alarms: dict[int | None, Alarm] = field(default_factory=dict)
    counts: list[tuple[int, str, int]] = field(default_factory=list)
    health: dict[int, dict[str, Any]] = field(default_factory=dict)  # of some devices
    faults: Sequence[Fault] | None = None  # all of them, if the rig has gained one
    is_last: bool = False
    is_hurried: bool = False  # the disk is behind, so its bulk is left out

    @property
    def size_bytes(self) -> int:
        """About what it holds on to in memory."""
        size = sum(_EVENT_BYTES + len(event[3] or b"") for event in self.traffic)
        size += sum(_EVENT_BYTES + reading.values.nbytes for _, reading in self.readings)
        size += sum(_RULING_BYTES + _COPIES_IN_AN_ESTIMATE * each.measured.values.nbytes for each in self.rulings)
        return size + _EVENT_BYTES * len(self.health)
