"""Alarms: troubles seen at single instants, joined into episodes with a start and an end."""

from dataclasses import dataclass
from enum import StrEnum

_QUIET_NS = 200_000_000


class AlarmKind(StrEnum):
    BAD_DATA = "bad-data"
    CLOCK_OFFSET = "clock-offset"
    TOPOLOGY = "topology"
    CONTROL_MODE = "control-mode"
    INCONSISTENT = "inconsistent"
    UNOBSERVABLE = "unobservable"
    SILENT = "silent"
    LATE = "late"
    WRONG_TIME = "wrong-time"
    FLAGGED = "flagged"
    CONFIGURATION = "configuration"
    LINK_DOWN = "link-down"


@dataclass(frozen=True, slots=True)
class Trouble:
    kind: AlarmKind
    device: str | None
    channel: str | None
    detail: str
    period_ns: int  # how often it can be seen
    needed: int = 1  # sightings, close together, that make an alarm
    station: str | None = None  # where the device is a concentrator


@dataclass(slots=True)
class Alarm:
    """Times are those of instants. The end is that of the last troubled instant's period."""

    trouble: Trouble
    start_ns: int
    end_ns: int
    sightings: int = 0
    number: int | None = None  # given when it is raised
    raised_ns: int = 0


class AlarmBook:
    def __init__(self) -> None:
        self.raised = 0
        self._episodes: dict[tuple[AlarmKind, str | None, str | None, str | None], Alarm] = {}
        self._changed: dict[int, Alarm] = {}

    def note(self, instant_ns: int, troubles: list[Trouble]) -> None:
        """Call it for every instant, in order."""
        for key, alarm in list(self._episodes.items()):
            if instant_ns - alarm.end_ns >= max(_QUIET_NS, alarm.trouble.period_ns):
                del self._episodes[key]
        for trouble in troubles:
            key = trouble.kind, trouble.device, trouble.station, trouble.channel
            alarm = self._episodes.setdefault(key, Alarm(trouble, instant_ns, instant_ns))
            alarm.end_ns = instant_ns + trouble.period_ns
            alarm.sightings += 1
            if alarm.number is None and alarm.sightings >= trouble.needed:
                alarm.number, alarm.raised_ns, alarm.trouble = self.raised, instant_ns, trouble
                self.raised += 1
            if alarm.number is not None:
                self._changed[alarm.number] = alarm

    def take_changed(self) -> list[Alarm]:
        """The alarms that were raised or prolonged since the last call."""
        changed, self._changed = self._changed, {}
        return list(changed.values())
