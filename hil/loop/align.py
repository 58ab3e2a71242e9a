"""Gathers the devices' readings into one measurement set an instant, and decides when to release it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from drivers.reading import Reading, TimeSource, Values
from hil.loop.delay import FAR_NS
from hil.loop.lane import Held, Lane
from hil.loop.schedule import Schedule

MOST_LEAD_NS = 2 * FAR_NS  # of a stamp over the fastest device's, which bounds the open sets
_UNEVEN_NS = 50_000  # well above the rounding of any usual TIME_BASE


@dataclass(slots=True)
class MeasurementSet:
    index: int
    instant_ns: int
    values: Values  # in per unit; NaN where nothing usable came
    awaited: set[int]  # devices; those still here at the release were absent
    serials: list[int]  # for each device, which of its readings serves, counted from 0; -1 for none
    distances_ns: dict[int, int] = field(default_factory=dict)
    flags: dict[int, int] = field(default_factory=dict)  # devices that disowned or doubted values, and their reasons
    last_arrival_ns: int | None = None
    held: dict[int, Held] = field(default_factory=dict)  # the values of slow and unsynchronised devices
    excused: frozenset[int] = frozenset()  # devices that the bench itself was too slow to emulate

    @property
    def is_starved(self) -> bool:
        """Whether it lacks frames through the bench's own fault."""
        return not self.excused.isdisjoint(self.awaited)

    def lacks(self, device: int) -> bool:
        """Of a device that was awaited or left out: whether no frame of its came for this instant."""
        return self.serials[device] < 0 or device in self.held


class Aligner:
    """Every instant of the schedule comes out exactly once: from `add` if complete, else from `expire`."""

    def __init__(self, schedule: Schedule, lanes: Sequence[Lane], left_out: Collection[int], lead_ns: int) -> None:
        """`lead_ns` is how long before the run's delay the fastest device is known to arrive."""
        self.left_out = set(left_out)
        self._schedule = schedule
        self._lanes = lanes
        self.horizon_ns = max(lead_ns, 0) + MOST_LEAD_NS
        rows = sum(len(lane.feed.measurements) for lane in lanes if not lane.feed.monitored)
        self._nothing = np.full(rows, np.nan, dtype=np.complex128)
        self._open: dict[int, MeasurementSet] = {}
        self._released_early: set[int] = set()
        self._oldest = schedule.first
        self._unsent_by, self._unsent_at = frozenset[int](), range(0)
        self._overdue = range(0)  # the latest run of instants that the bench came to only after their deadlines
        self._stamp = 0, 0, 0  # the latest, its instant and its distance from it: most devices share them
        self._sort_lanes()

    @property
    def oldest(self) -> int:
        """The first instant that is not yet released."""
        return self._oldest

    def excuse(self, devices: frozenset[int], index: int) -> None:
        """If they are absent from that instant or late for it, it is not counted against them."""
        first = self._unsent_at.start if index <= self._unsent_at.stop else index
        self._unsent_by, self._unsent_at = devices, range(first, index + 1)

    def is_excused(self, device: int, stamp_ns: int) -> bool:
        return device in self._unsent_by and self._schedule.cadence.nearest(stamp_ns) in self._unsent_at

    def add(self, device: int, reading: Reading) -> MeasurementSet | None:
        lane, schedule, stamp_ns = self._lanes[device], self._schedule, reading.timestamp_ns
        health = lane.health
        lane.serial += 1
        health.last_arrival_ns, health.last_delay_ns = reading.arrival_ns, reading.arrival_ns - stamp_ns
        if reading.layout is not lane.channels.layout:
            lane.configure(reading.layout)
            self._sort_lanes()
        if stamp_ns != self._stamp[0]:
            index = schedule.cadence.nearest(stamp_ns)
            self._stamp = stamp_ns, index, abs(stamp_ns - schedule.cadence.time_ns(index))
        _, index, distance_ns = self._stamp
        is_covered = schedule.covers(index)
        if schedule.delay_ns - health.last_delay_ns > self.horizon_ns:
            health.frames += 1
            health.future_frames += 1
            return None
        if not is_covered and health.last_delay_ns - schedule.delay_ns <= FAR_NS:
            lane.newest_stamp_ns = max(lane.newest_stamp_ns, stamp_ns)
            return None
        health.frames += 1
        if lane.is_duplicate(stamp_ns):
            health.duplicate_frames += 1
            return None
        health.note_clock(reading)
        if (reading.time_error_ns or 0) <= _UNEVEN_NS and reading.time_source is not TimeSource.HOST:
            is_same_rate = lane.cadence.period_ns == schedule.cadence.period_ns
            off_ns = distance_ns if is_same_rate else lane.cadence.distance_ns(stamp_ns)
            health.uneven_stamps += off_ns > _UNEVEN_NS
        if device in self.left_out and abs(health.last_delay_ns - schedule.delay_ns) <= FAR_NS // 2:
            self.left_out.remove(device)  # its clock has come right
            self._sort_lanes()
        is_kept = device in self._keeping
        if is_kept:
            lane.keep(reading)
        if not lane.awaited:
            return None
        is_closest = 2 * distance_ns <= lane.cadence.period_ns + 1
        if index < self._oldest or index in self._released_early:
            health.late_frames += is_closest and index not in self._overdue and not self.is_excused(device, stamp_ns)
            return None
        if not is_covered or device in self.left_out:
            return None
        gathered = self._open.get(index) or self._set_at(index)
        if not is_kept and distance_ns < gathered.distances_ns.get(device, distance_ns + 1):
            gathered.distances_ns[device] = distance_ns
            self._place(device, lane.serial, reading, gathered)
        if is_closest:
            gathered.awaited.discard(device)
        return None if gathered.awaited else self._release(gathered)

    def expire(self, now_ns: int) -> list[MeasurementSet]:
        """The sets whose wait is over, with what they have."""
        expired = []
        while self._schedule.covers(self._oldest) and self._schedule.timeout_ns(self._oldest) <= now_ns:
            index = self._oldest
            if now_ns > self._schedule.due_ns(index):  # a full buffer may have lost or held back what was sent in time
                self._overdue = range(self._overdue.start if index - 1 in self._overdue else index, index + 1)
            expired.append(self._release(self._set_at(index)))
        return expired

    def _place(self, device: int, serial: int, reading: Reading, gathered: MeasurementSet) -> None:
        lane = self._lanes[device]
        gathered.serials[device] = serial
        if not lane.feed.monitored:
            gathered.values[lane.feed.rows] = lane.channels.measure(reading, gathered.instant_ns)
            if gathered.last_arrival_ns is None or reading.arrival_ns > gathered.last_arrival_ns:
                gathered.last_arrival_ns = reading.arrival_ns
        gathered.flags.pop(device, None)
        if flags := lane.channels.flags(reading):
            gathered.flags[device] = flags
            lane.health.flagged_frames += 1

    def _place_held(self, gathered: MeasurementSet) -> None:
        """Only a new reading is counted, or flagged. A set with nothing new in it stays empty."""
        instant_ns, period_ns = gathered.instant_ns, self._schedule.cadence.period_ns
        for device, is_slow in self._keeping.items():
            lane = self._lanes[device]
            if held := lane.hold(instant_ns) if is_slow else lane.take(instant_ns, period_ns):
                if held.is_new:
                    self._place(device, held.serial, held.reading, gathered)
                if not lane.feed.monitored:
                    gathered.held[device] = held
                    if not is_slow:
                        gathered.last_arrival_ns = max(gathered.last_arrival_ns or 0, held.reading.arrival_ns)
        if gathered.last_arrival_ns is None:
            gathered.held.clear()
        for device, (serial, reading, is_new) in gathered.held.items():
            if not is_new:
                lane, gathered.serials[device] = self._lanes[device], serial
                gathered.values[lane.feed.rows] = lane.channels.measure(reading, instant_ns)

    def _set_at(self, index: int) -> MeasurementSet:
        if index not in self._open:
            cadence = self._schedule.cadence
            instant_ns = cadence.time_ns(index)
            awaited = set(self._full_rate)
            for device in self._slow:
                own = self._lanes[device].cadence
                if cadence.nearest(own.time_ns(own.nearest(instant_ns))) == index:
                    awaited.add(device)
            serials = [-1] * len(self._lanes)
            self._open[index] = MeasurementSet(index, instant_ns, self._nothing.copy(), awaited, serials)
        return self._open[index]

    def _release(self, gathered: MeasurementSet) -> MeasurementSet:
        if self._keeping:
            self._place_held(gathered)
        del self._open[gathered.index]
        self._released_early.add(gathered.index)
        while self._oldest in self._released_early:
            self._released_early.remove(self._oldest)
            self._oldest += 1
        if gathered.index in self._unsent_at:
            gathered.excused = self._unsent_by
        absent = set() if gathered.index in self._overdue else gathered.awaited - gathered.excused
        for device in absent | self.left_out:
            self._lanes[device].health.absent += gathered.lacks(device)
        return gathered

    def _sort_lanes(self) -> None:
        self.misconfigured = [lane for lane in self._lanes if lane.channels.problems]
        kept = {device: lane for device, lane in enumerate(self._lanes) if device not in self.left_out}
        rate_hz = self._schedule.cadence.rate_hz
        is_slow = {device: lane.cadence.rate_hz < rate_hz for device, lane in kept.items()}
        self._keeping = {device: slow for device, slow in is_slow.items() if slow or not kept[device].awaited}
        self._full_rate = [device for device, lane in kept.items() if lane.awaited and not is_slow[device]]
        self._slow = [device for device, lane in kept.items() if lane.awaited and is_slow[device]]
