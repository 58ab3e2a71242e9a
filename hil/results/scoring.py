"""The scorecard: holds what a run reported against what only the bench knows, the schedule of faults and events."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import compress, islice
from sys import intern
from typing import Any

import numpy as np

from hil.faults.fault import Fault
from hil.grid.arrays import Floats
from hil.loop.alarms import AlarmKind
from hil.loop.deadline import Cause
from hil.plant.settings import DcOrder, Event, FrequencyRamp, GeneratorTrip, LoadRamp, LoadStep, Oscillation
from hil.results.record import Record
from hil.results.spans import Span, Spans, seconds
from hil.rig.rig import Rig

_AFTERMATH_S = 0.25  # for which a fault or an event still explains a new alarm
_MOST_BLAMED = 20
_INSTANTS_AT_ONCE = 4096
_DEADLINE_LOG = "deadline-log"
_DETECTABLE = {"detected": True, "not-located": False, "undetected": False}


@dataclass(frozen=True, slots=True)
class Target:
    """What a fault is on, or what a sign blames. None is all of it."""

    device: str | None
    station: str | None = None
    channel: str | None = None

    def overlaps(self, other: "Target") -> bool:
        pairs = (self.station, other.station), (self.channel, other.channel)
        return self.device == other.device and all(None in pair or pair[0] == pair[1] for pair in pairs)

    def lies_within(self, other: "Target") -> bool:
        return other.station in (None, self.station) and other.channel in (None, self.channel)


@dataclass(frozen=True, slots=True)
class Sign:
    """An alarm, a rise of a device's counter, or a miss in the deadline log."""

    kind: str
    target: Target
    start_s: float
    end_s: float
    raised_s: float


@dataclass(frozen=True, slots=True)
class _Case:
    number: int  # in the rig file, from 1
    fault: Fault
    target: Target
    windows: Spans
    reach: Spans  # the windows and their aftermath


class Scorecard:
    def __init__(self, record: Record, rig: Rig) -> None:
        self._start_ns, self._period_ns = record.facts["timing"]["start_ns"], rig.cadence.period_ns
        self._forecasts = record.facts.get("forecasts", {})
        self._record = record
        last = record.rows("SELECT instant_ns FROM instants ORDER BY number DESC LIMIT 1")
        self._last_ns = last[0][0] - self._start_ns if last else -self._period_ns
        self._cases = list(self._spread(rig))
        self._alarms = [self._alarm(row) for row in record.rows("SELECT * FROM alarms ORDER BY start_ns, id")]
        upsets = [span for event in rig.settings.plant.events for span in _upsets(event)]
        reaches = (span for case in self._cases for span in zip(case.reach.starts_s, case.reach.ends_s, strict=True))
        self._troubled = Spans([*upsets, *reaches])
        self._signs: dict[str | None, list[Sign]] = defaultdict(list)
        earned = compress(self._alarms, self.explained)  # a false alarm that lasts into a fault has not found it
        for sign in (*earned, *self._counts(record), *self._slow_estimates(record)):
            self._signs[sign.target.device].append(sign)
        self._strays = self._find_strays(Spans(upsets))

    def faults(self) -> list[dict[str, Any]]:
        """One score for each of `rig.faults`."""
        worst_pu = self._worst_errors_pu()
        return [
            self._score(case, worst_pu[case.windows], self._forecasts.get(str(index)))
            for index, case in enumerate(self._cases)
        ]

    @cached_property
    def explained(self) -> list[bool]:
        """For each alarm, in order of its start. That a state is unobservable is a fact, and never false."""
        return [each.start_s in self._troubled or each.kind == AlarmKind.UNOBSERVABLE for each in self._alarms]

    def false_alarms(self) -> dict[str, Any]:
        false = [alarm for alarm, explained in zip(self._alarms, self.explained, strict=True) if not explained]
        alarmed, instants, clean = Spans((alarm.start_s, alarm.end_s) for alarm in false), 0, 0
        for times_s, _ in self._portions():
            clean_s = times_s[~self._troubled.cover(times_s)]
            instants, clean = instants + int(alarmed.cover(clean_s).sum()), clean + len(clean_s)
        share = instants / clean if clean else None
        return {"count": len(false), "instants": instants, "clean_instants": clean, "share": share}

    def _portions(self) -> Iterator[tuple[Floats, Floats]]:
        """The instants' times and worst errors."""
        rows = self._record.stream("SELECT instant_ns, worst_error_pu FROM instants")
        while portion := list(islice(rows, _INSTANTS_AT_ONCE)):
            times_s = np.array([self._seconds(row[0]) for row in portion])
            yield times_s, np.array([row[1] for row in portion], dtype=np.float64)

    def _worst_errors_pu(self) -> dict[Spans, float]:
        worst_pu = dict.fromkeys((case.windows for case in self._cases), math.nan)
        for times_s, errors_pu in self._portions() if worst_pu else ():
            for windows, so_far in worst_pu.items():
                worst_pu[windows] = float(np.fmax.reduce(errors_pu[windows.cover(times_s)], initial=so_far))
        return worst_pu

    def _score(self, case: _Case, worst_error_pu: float, forecast: str | None) -> dict[str, Any]:
        fault, windows = case.fault, case.windows
        fitting = {_DEADLINE_LOG} if fault.on_bench else {*fault.found_by, *fault.counted_by}
        signs = [
            sign
            for sign in self._signs[fault.device]
            if sign.kind in fitting
            and sign.target.overlaps(case.target)
            and windows.overlapping(sign.start_s, sign.end_s)
        ]
        delays_s: dict[int, float] = {}
        for sign in sorted(signs, key=lambda sign: sign.raised_s):
            for window in windows.overlapping(sign.start_s, sign.end_s):
                delays_s.setdefault(window, max(0.0, sign.raised_s - windows.starts_s[window]))
        # A window that the run cuts short cannot count as missed.
        over_s = math.inf if fault.end_ns is None else seconds(self._last_ns + 3 * self._period_ns // 2)
        total = sum(end_s <= over_s or window in delays_s for window, end_s in enumerate(windows.ends_s))
        strays = [alarm for alarm in self._strays if alarm.start_s in case.reach]
        blamed = list(dict.fromkeys(alarm.target for alarm in strays if alarm.target.device is not None))
        own = (s for s in self._signs[fault.device] if s.target.overlaps(case.target) and s.start_s in case.reach)
        verdicts = {
            "detected": bool(signs),
            "noticed": bool(signs or strays or any(own)),
            "blamed_right": not blamed and any(sign.target.lies_within(case.target) for sign in signs),
            "detectable": True if signs else _DETECTABLE.get(forecast or ""),
        }
        return {
            "number": case.number,
            "kind": fault.kind,
            "device": fault.device,
            "station": fault.station,
            "channel": fault.target_channel(),
            "start_s": fault.start_ns / 1e9,
            "end_s": fault.end_ns and fault.end_ns / 1e9,
            "reached": total > 0,
            **(verdicts if total else dict.fromkeys(verdicts)),
            "after_ms": round(max(delays_s.values()) * 1e3, 3) if signs else None,
            "found_by": sorted({sign.kind for sign in signs}),
            "blamed_instead": [
                {"device": each.device, "station": each.station, "channel": each.channel}
                for each in blamed[:_MOST_BLAMED]
            ],
            "windows": {"total": total, "caught": len(delays_s)},
            "worst_error_pu": worst_error_pu if math.isfinite(worst_error_pu) else None,
            "forecast": forecast,
        }

    def _spread(self, rig: Rig) -> Iterator[_Case]:
        feeds, period_s = {feed.name: feed for feed in rig.feeds}, self._period_ns / 1e9
        for number, stated in enumerate(rig.settings.faults, 1):
            opened = stated.windows(self._last_ns + 1)
            spans = [(seconds(start), math.inf if end is None else seconds(end)) for start, end in opened]
            # A frame stamped within a window may serve the instant just before it.
            after_s = _AFTERMATH_S + stated.recovery_ns / 1e9
            windows, reach = Spans(spans), Spans((start - period_s / 2, end + after_s) for start, end in spans)
            for fault in stated.spread(rig.feeds):
                channel = fault.target_channel()
                label = channel and feeds[str(fault.device)].taps[channel][0].label
                yield _Case(number, fault, _target(fault.device, fault.station, label), windows, reach)

    def _find_strays(self, upsets: Spans) -> list[Sign]:
        """The alarms that name nothing that was faulty at the time, and that no event of the plant explains."""
        cases = defaultdict(list)
        for case in self._cases:
            cases[case.target.device].append(case)
        return [
            alarm
            for alarm in self._alarms
            if alarm.start_s not in upsets
            and alarm.kind != AlarmKind.UNOBSERVABLE
            and not any(
                alarm.target.overlaps(case.target) and alarm.start_s in case.reach
                for case in cases[alarm.target.device]
            )
        ]

    def _alarm(self, row: Any) -> Sign:
        times_s = (self._seconds(row[key]) for key in ("start_ns", "end_ns", "raised_ns"))
        return Sign(row["kind"], _target(row["device"], row["station"], row["channel"]), *times_s)

    def _counts(self, record: Record) -> Iterator[Sign]:
        query = "SELECT name, counter, instant_ns FROM counts JOIN devices ON device = id"
        target_of = cache(Target)  # a long run has many of these signs, so they share what they can
        for name, counter, instant_ns in record.stream(query):
            # A frame that comes after its own instant is settled is counted at the next.
            times_s = (self._seconds(instant_ns + periods * self._period_ns) for periods in (-1, 1, 0))
            yield Sign(intern(counter), target_of(name), *times_s)

    def _slow_estimates(self, record: Record) -> Iterator[Sign]:
        for (instant_ns,) in record.stream(f"SELECT instant_ns FROM instants WHERE cause = '{Cause.SLOW_ESTIMATOR}'"):
            start_s = self._seconds(instant_ns)
            yield Sign(_DEADLINE_LOG, Target(None), start_s, self._seconds(instant_ns + self._period_ns), start_s)

    def _seconds(self, time_ns: int) -> float:
        return seconds(time_ns - self._start_ns)


def _target(device: str | None, station: str | None, channel: str | None) -> Target:
    if station is None and channel is not None and "/" in channel:
        station = channel.partition("/")[0]
    return Target(device, station, channel)


def _upsets(event: Event) -> Iterator[Span]:
    """When an event excuses an alarm. A smooth one never does: an estimator is meant to follow it."""
    if isinstance(event, LoadRamp | Oscillation | FrequencyRamp):
        return
    start_s, end_ns = seconds(event.start_ns), getattr(event, "end_ns", None)
    if isinstance(event, LoadStep | DcOrder | GeneratorTrip):
        moments_s = [start_s] if end_ns is None else [start_s, seconds(end_ns)]
        yield from ((moment_s, moment_s + _AFTERMATH_S) for moment_s in moments_s)
    else:
        yield start_s, math.inf if end_ns is None else seconds(end_ns) + _AFTERMATH_S
