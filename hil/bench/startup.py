"""Before the first instant: every device is heard and checked against the rig, and the delay is measured."""

import cmath
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from drivers.reading import Layout, Reading, TimeSource
from hil.bench.own.estimator import OwnEstimator
from hil.bench.stated_start import patience_ns, second_text
from hil.bench.wiring import Wiring
from hil.errors import BenchError, InputError
from hil.estimation import Estimator
from hil.inputs.units import format_duration
from hil.loop.delay import FAR_NS, WarmUp, assess
from hil.loop.lane import Lane
from hil.loop.schedule import Schedule
from hil.rig.rig import Rig
from hil.rig.sizes import check_waiting

_MOST_SAMPLES = 10_000
_BACKLOG_BYTES = 1 << 15  # a read of so many may have left more behind
_NOTICE_NS = 100_000_000  # for the bench to get ready, and the emulators to learn when the plant's events begin
_STATED_NOTICE_NS = 800_000_000  # a stall as the warm-up ends must not cost a stated start


@dataclass(frozen=True, slots=True)
class Plan:
    schedule: Schedule
    wiring: Wiring
    warm_up: WarmUp
    latest: tuple[Reading, ...]  # one a device
    awaited: frozenset[int]
    nominal_hz: float | None
    notes: tuple[str, ...]


class Startup:
    def __init__(
        self,
        rig: Rig,
        why_silent: Callable[[int], str],
        begin_ns: int,
        last_stamps_ns: Mapping[int, int],
        estimator: Estimator | OwnEstimator | None,
    ) -> None:
        """All devices can be heard from `begin_ns`. `last_stamps_ns` gives the end of each recorded one."""
        self._rig, self._estimator = rig, estimator
        self._why_silent = why_silent
        self._last_stamps_ns = last_stamps_ns
        self._latest: dict[int, Reading] = {}
        self._lanes: dict[int, Lane] = {}
        self._wiring: Wiring | None = None
        self._drained: set[int] = set()  # the devices that have been read since the wiring was made
        self._lacking: dict[int, str] = {}  # a channel that an outside system sends no value in yet
        self._delays_ns: list[deque[int]] = [deque(maxlen=_MOST_SAMPLES) for _ in rig.feeds]
        self._nominal = None if rig.nominal_hz is None else (rig.nominal_hz, "the rig")
        self._patience_ns = patience_ns(rig)
        self.wake_ns = begin_ns + self._patience_ns

    @property
    def all_heard(self) -> bool:
        return len(self._latest) == len(self._delays_ns)

    @property
    def stage(self) -> str:
        if waiting := [self._rig.feeds[system].name for system in self._rig.feeders if system not in self._latest]:
            return f"waiting for {', '.join(waiting)}"
        return "warming up" if self.all_heard else "connecting"

    def receive(self, device: int, readings: Sequence[Reading], size: int) -> None:
        """Takes the readings of one read of `size` bytes."""
        if device not in self._drained:
            if self.all_heard and len(readings) > 1 and size >= _BACKLOG_BYTES:
                self.wake_ns = max(self.wake_ns, readings[-1].arrival_ns + self._rig.settings.warm_up_ns // 2)
                return
            # They queued while the bench set itself up, and all bear the arrival time of the last.
            readings = readings[-1:]
            self._drained.update([device] if self.all_heard else ())
        for reading in readings:
            self._note(device, reading)

    def _note(self, device: int, reading: Reading) -> None:
        if self.all_heard:
            self._delays_ns[device].append(reading.arrival_ns - reading.timestamp_ns)
        elif device not in self._latest:
            self._check(device, reading.layout)
            if self._rig.devices[device].is_outside and (lacking := _lacking(self._lanes[device], reading)):
                self._lacking[device] = lacking
                return
            if len(self._latest) + 1 == len(self._delays_ns):
                lanes = [lane for _, lane in sorted(self._lanes.items())]
                self._wiring = Wiring(self._rig, lanes, self._nominal and self._nominal[0])
                if isinstance(self._estimator, Estimator):
                    self._wiring.rehearse(self._estimator, [self._latest.get(n, reading) for n in range(len(lanes))])
                self.wake_ns = reading.arrival_ns + self._rig.settings.warm_up_ns
                if (start_ns := self._rig.settings.plant.start_ns) is not None:
                    self.wake_ns = max(self.wake_ns, start_ns - _STATED_NOTICE_NS - 2 * self._rig.cadence.period_ns)
        self._latest[device] = reading

    def conclude(self, now_ns: int) -> Plan:
        """Call it at `wake_ns`."""
        self._require_all_heard()
        rig, cadence = self._rig, self._rig.cadence
        latest = [self._latest[device] for device in range(len(rig.feeds))]
        rates_hz = [each.layout.rate_hz or feed.rate_hz for each, feed in zip(latest, rig.feeds, strict=True)]
        in_sets = {device for device, feed in enumerate(rig.feeds) if not feed.monitored}
        host_stamped = {device for device, each in enumerate(latest) if each.time_source is TimeSource.HOST}
        full_rate = {device for device in in_sets - host_stamped if rates_hz[device] >= cadence.rate_hz}
        warm_up = assess(
            {n: self._delays_ns[n] or [each.arrival_ns - each.timestamp_ns] for n, each in enumerate(latest)},
            full_rate or in_sets - host_stamped or in_sets,
            host_stamped,
        )
        kept = [device for device in range(len(latest)) if device not in warm_up.left_out]
        stamped = ((latest[device], warm_up.typical_ns[device]) for device in kept if device not in host_stamped)
        stamps_ns = [each.timestamp_ns for each, ns in stamped if each.timestamp_ns - each.arrival_ns + ns <= FAR_NS]
        newest_ns = max([*stamps_ns, *(now_ns - warm_up.typical_ns[device] for device in kept)])
        notice_ns = 0 if all(device.is_recorded for device in rig.devices) else _NOTICE_NS
        first = self._first(cadence.nearest(newest_ns + notice_ns) + 1)
        notes = []
        if max(rates_hz[device] for device in in_sets) < cadence.rate_hz:
            notes.append(f"No device reports {float(cadence.rate_hz):g} times a second, so some instants get no data.")
        end = self._end(first, kept, notes)
        delay_ns = warm_up.delay_ns if rig.settings.delay_ns is None else rig.settings.delay_ns
        if rig.settings.delay_ns is not None:
            check_waiting(rig, "delay", delay_ns + rig.wait_ns - min(warm_up.typical_ns[device] for device in kept))
        schedule = Schedule(cadence, first, end, delay_ns, rig.wait_ns, rig.deadline_ns)
        prompt_ns = delay_ns + schedule.wait_ns // 2
        prompt = {device for device in in_sets - host_stamped if warm_up.slowest_ns[device] <= prompt_ns}
        nominal_hz = self._nominal and self._nominal[0]
        awaited = frozenset(full_rate | prompt)
        for device, lane in self._lanes.items():
            lane.awaited = device in awaited
            if lane.channels.layout is not latest[device].layout:
                lane.configure(latest[device].layout)
        assert self._wiring is not None
        return Plan(schedule, self._wiring, warm_up, tuple(latest), awaited, nominal_hz, tuple(notes))

    def _first(self, earliest: int) -> int:
        rig, start_ns = self._rig, self._rig.settings.plant.start_ns
        if start_ns is None:
            return earliest
        stated, place = rig.cadence.nearest(start_ns), f"{rig.source}: plant.start: {second_text(start_ns)}"
        if self._last_stamps_ns and max(self._last_stamps_ns.values()) < start_ns:
            raise InputError(f"{place} comes after the capture's end; state a second within it")
        if stated < earliest:
            ended = second_text(rig.cadence.time_ns(earliest))
            raise BenchError(f"{place} passed in the warm-up, which ended at {ended} by the devices; state a later one")
        return stated

    def _end(self, first: int, kept: Sequence[int], notes: list[str]) -> int | None:
        rig, cadence = self._rig, self._rig.cadence
        end = None if rig.settings.duration_ns is None else first + cadence.count_in(rig.settings.duration_ns)
        if not self._last_stamps_ns:
            return end
        stamps_ns = [stamp_ns for device, stamp_ns in self._last_stamps_ns.items() if device in kept]
        if not stamps_ns:
            raise InputError(f"{rig.source}: its captures and its live devices are of different times")
        recorded_end = cadence.nearest(max(stamps_ns)) + 1
        if recorded_end <= first:
            raise InputError(
                f"{rig.source}: the capture ends within the warm-up of {format_duration(rig.settings.warm_up_ns)}; "
                "set a shorter warm_up"
            )
        if end is not None and recorded_end < end:
            notes.append("The capture ended before the duration did.")
        return recorded_end if end is None else min(end, recorded_end)

    def _check(self, device: int, layout: Layout) -> None:
        rig = self._rig
        lane = self._lanes[device] = Lane(rig.feeds[device], layout)
        if problems := lane.channels.problems:
            raise InputError(f"{rig.place(device)}.channels: {problems[0]}")
        for station in layout.stations:
            if station.nominal_hz is not None:
                self._nominal = self._nominal or (station.nominal_hz, rig.feeds[device].name)
                if station.nominal_hz != self._nominal[0]:
                    raise InputError(
                        f"{rig.place(device)}: it is set for {station.nominal_hz:g} Hz, "
                        f"but {self._nominal[1]} for {self._nominal[0]:g} Hz"
                    )

    def _require_all_heard(self) -> None:
        # A silent device comes first, as it may be why an outside system has nothing to say.
        for device, table in sorted(enumerate(self._rig.devices), key=lambda pair: pair[1].is_outside):
            if device not in self._latest:
                if device in self._lacking:
                    raise BenchError(
                        f"{self._rig.place(device)}: it sends frames, but after {format_duration(self._patience_ns)} "
                        f'still no usable "{self._lacking[device]}"; check that it reads the devices in fed_by'
                    )
                error = InputError if table.is_recorded else BenchError
                raise error(
                    f"{self._rig.place(device)}: no reading from {table.address} in "
                    f"{format_duration(self._patience_ns)}: {self._why_silent(device)}"
                )


def _lacking(lane: Lane, reading: Reading) -> str | None:
    feed, values = lane.feed, lane.channels.measure(reading, reading.timestamp_ns).tolist()
    return next((each.label for each, value in zip(feed.measurements, values, strict=True) if cmath.isnan(value)), None)
