"""Gathers the devices' readings into one measurement set an instant, and decides when to release it."""

from collections import deque
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from drivers.reading import Layout, Reading, Values
from hil.loop.channels import ChannelMap, Feed
from hil.loop.delay import FAR_NS
from hil.loop.health import Health
from hil.loop.schedule import Cadence, Schedule

_UNEVEN_NS = 50_000  # well above the rounding of any usual TIME_BASE
_REMEMBERED_STAMPS = 64


@dataclass(slots=True)
class MeasurementSet:
    index: int
    instant_ns: int
    values: Values  # in per unit; NaN where nothing usable came
    awaited: set[int]  # devices; those still here at the release were absent
    serials: list[int]  # for each device, which of its readings serves, counted from 0; -1 for none
    distances_ns: dict[int, int] = field(default_factory=dict)
    flags: dict[int, int] = field(default_factory=dict)  # devices that disowned values, and their reasons
    last_arrival_ns: int | None = None


class Lane:
    """One device's way into the aligner."""

    def __init__(self, feed: Feed, layout: Layout) -> None:
        self.feed = feed
        self.health = Health()
        self.serial = -1
        self.recent_stamps: deque[int] = deque(maxlen=_REMEMBERED_STAMPS)
        self.newest_stamp_ns = 0
        self.configure(layout)

    def configure(self, layout: Layout) -> None:
        self.channels = ChannelMap(self.feed, layout)
        self.cadence = Cadence(layout.rate_hz or self.feed.rate_hz)

    def is_duplicate(self, timestamp_ns: int) -> bool:
        if timestamp_ns > self.newest_stamp_ns:
            self.newest_stamp_ns = timestamp_ns
        elif timestamp_ns in self.recent_stamps:
            return True
        self.recent_stamps.append(timestamp_ns)
        return False


class Aligner:
    """Every instant of the schedule comes out exactly once: from `add` if complete, else from `expire`."""

    def __init__(self, schedule: Schedule, lanes: Sequence[Lane], left_out: Collection[int], lead_ns: int) -> None:
        """`lead_ns` is how long before the run's delay the fastest device is known to arrive."""
        self.left_out = set(left_out)
        self._schedule = schedule
        self._lanes = lanes
        self._horizon_ns = max(lead_ns, 0) + 2 * FAR_NS
        self._nothing = np.full(sum(len(lane.feed.measurements) for lane in lanes), np.nan, dtype=np.complex128)
        self._open: dict[int, MeasurementSet] = {}
        self._released_early: set[int] = set()
        self._oldest = schedule.first
        self._sort_lanes()

    @property
    def oldest(self) -> int:
        """The first instant that is not yet released."""
        return self._oldest

    def add(self, device: int, reading: Reading) -> MeasurementSet | None:
        lane, schedule, stamp_ns = self._lanes[device], self._schedule, reading.timestamp_ns
        health = lane.health
        lane.serial += 1
        health.last_arrival_ns, health.last_delay_ns = reading.arrival_ns, reading.arrival_ns - stamp_ns
        if reading.layout is not lane.channels.layout:
            lane.configure(reading.layout)
            self._sort_lanes()
        index = schedule.cadence.nearest(stamp_ns)
        if schedule.delay_ns - health.last_delay_ns > self._horizon_ns:
            health.frames += 1
            health.future_frames += 1
            return None
        if not schedule.covers(index) and health.last_delay_ns - schedule.delay_ns <= FAR_NS:
            return None
        health.frames += 1
        if lane.is_duplicate(stamp_ns):
            health.duplicate_frames += 1
            return None
        if abs(stamp_ns - lane.cadence.time_ns(lane.cadence.nearest(stamp_ns))) > _UNEVEN_NS:
            health.uneven_stamps += 1
        distance_ns = abs(stamp_ns - schedule.cadence.time_ns(index))
        is_closest = 2 * distance_ns <= lane.cadence.period_ns + 1
        if index < self._oldest or index in self._released_early:
            health.late_frames += is_closest
            return None
        if not schedule.covers(index):
            return None
        return self._place(device, reading, self._set_at(index), distance_ns, is_closest)

    def expire(self, now_ns: int) -> list[MeasurementSet]:
        """The sets whose wait is over, with what they have."""
        expired = []
        while self._schedule.covers(self._oldest) and self._schedule.timeout_ns(self._oldest) <= now_ns:
            expired.append(self._release(self._set_at(self._oldest)))
        return expired

    def _place(
        self, device: int, reading: Reading, gathered: MeasurementSet, distance_ns: int, is_closest: bool
    ) -> MeasurementSet | None:
        lane = self._lanes[device]
        if device in self.left_out:
            if abs(lane.health.last_delay_ns - self._schedule.delay_ns) > FAR_NS // 2:
                return None
            self.left_out.remove(device)  # its clock has come right
            self._sort_lanes()
        if distance_ns < gathered.distances_ns.get(device, distance_ns + 1):
            gathered.distances_ns[device] = distance_ns
            gathered.serials[device] = lane.serial
            gathered.values[lane.feed.rows] = lane.channels.measure(reading, gathered.instant_ns)
            gathered.last_arrival_ns = max(gathered.last_arrival_ns or 0, reading.arrival_ns)
            gathered.flags.pop(device, None)
            if flags := lane.channels.flags(reading):
                gathered.flags[device] = flags
                lane.health.flagged_frames += 1
        if is_closest:
            gathered.awaited.discard(device)
        return None if gathered.awaited else self._release(gathered)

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
        del self._open[gathered.index]
        self._released_early.add(gathered.index)
        while self._oldest in self._released_early:
            self._released_early.remove(self._oldest)
            self._oldest += 1
        for device in gathered.awaited | self.left_out:
            self._lanes[device].health.absent += gathered.serials[device] < 0
        return gathered

    def _sort_lanes(self) -> None:
        kept = [device for device in range(len(self._lanes)) if device not in self.left_out]
        rate_hz = self._schedule.cadence.rate_hz
        self._full_rate = [device for device in kept if self._lanes[device].cadence.rate_hz >= rate_hz]
        self._slow = [device for device in kept if self._lanes[device].cadence.rate_hz < rate_hz]
