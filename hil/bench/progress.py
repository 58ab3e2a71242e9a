"""What a running bench shows of itself."""

from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

from hil.loop.alarms import Alarm
from hil.loop.deadline import Outcome, Ruling
from hil.loop.schedule import Schedule

STOPPED_EARLY = "the run was stopped before its first instant"

_RECENT_INSTANTS = 250
_RECENT_ALARMS = 50


@dataclass(frozen=True, slots=True)
class Progress:
    stage: str
    running: bool = False
    estimates: bool = False
    start_ns: int = 0
    elapsed_ns: int = 0
    duration_ns: int | None = None
    outcomes: dict[Outcome, int] = field(default_factory=dict)
    causes: dict[str, int] = field(default_factory=dict)
    latencies_ns: tuple[tuple[int, int, int], ...] = ()  # of the latest instants; none on the virtual clock
    alarms: tuple[Alarm, ...] = ()  # the latest
    dropped_chunks: int = 0
    overload: float | None = None  # the loop's load, while the bench is the bottleneck
    folder: Path | None = None  # told once, as soon as it is claimed


Watch = Callable[[Progress], None]
"""Called from the loop, so it must return at once."""


class Tally:
    def __init__(self, measures_latency: bool, estimates: bool) -> None:
        self._estimates = estimates
        self._measures_latency = measures_latency
        self._outcomes: Counter[Outcome] = Counter()
        self._causes: Counter[str] = Counter()
        self._latencies_ns: deque[tuple[int, int, int]] = deque(maxlen=_RECENT_INSTANTS)
        self._alarms: dict[int | None, Alarm] = {}

    def count(self, ruling: Ruling) -> None:
        self._outcomes[ruling.outcome] += 1
        if ruling.cause is not None:
            self._causes[ruling.cause] += 1
        if self._measures_latency and ruling.outcome in (Outcome.ON_TIME, Outcome.LATE):
            self._latencies_ns.append(ruling.latencies_ns())

    def progress(self, schedule: Schedule, changed: list[Alarm], dropped_chunks: int) -> Progress:
        self._alarms |= {alarm.number: replace(alarm) for alarm in changed}
        self._alarms = dict(list(self._alarms.items())[-_RECENT_ALARMS:])
        cadence = schedule.cadence
        return Progress(
            "running",
            running=True,
            estimates=self._estimates,
            start_ns=schedule.start_ns,
            elapsed_ns=cadence.time_ns(self._outcomes.total()),
            duration_ns=None if schedule.end is None else cadence.time_ns(schedule.end - schedule.first),
            outcomes=dict(self._outcomes),
            causes=dict(self._causes),
            latencies_ns=tuple(self._latencies_ns),
            alarms=tuple(self._alarms.values()),
            dropped_chunks=dropped_chunks,
        )
