"""Reads the troubles out of one instant: which device or channel is to blame, and for what."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

from drivers.reading import Quality, Values
from hil.errors import quoted
from hil.inputs.units import format_duration
from hil.loop.alarms import AlarmKind, Trouble
from hil.loop.deadline import Ruling
from hil.loop.delay import FAR_NS
from hil.loop.lane import Lane
from hil.loop.schedule import Schedule
from hil.loop.statuses import Statuses
from hil.loop.timekeepers import ClockWatch

if TYPE_CHECKING:
    from hil.estimation import Estimate

_PERSISTENT = 3  # one lost frame is counted, but is no reason for an alarm
_LEEWAY_NS = 200_000_000  # for a device with no timing of its own to keep
_FLAGS = {
    Quality.INVALID: "its values as invalid",
    Quality.UNSYNCHRONISED: "its clock as not synchronised",
    Quality.SUSPECT: "an error or a change of its configuration; its values are still used",
}


class Diagnosis:
    def __init__(self, schedule: Schedule, lanes: Sequence[Lane], clocks: ClockWatch, statuses: Statuses) -> None:
        self._schedule = schedule
        self._lanes = lanes
        self._clocks = clocks
        self._owners = [lane for lane in lanes if not lane.feed.monitored for _ in lane.feed.measurements]
        self.statuses = statuses
        self._unawaited = [device for device, lane in enumerate(lanes) if not lane.awaited]

    def troubles(
        self, ruling: Ruling, left_out: Collection[int], misconfigured: Sequence[Lane], down: Mapping[int, str]
    ) -> list[Trouble]:
        """`down` gives the reason for each device whose link is down."""
        measured = ruling.measured
        found = [self._blame(self._lanes[device], AlarmKind.LINK_DOWN, why) for device, why in down.items()]
        if ruling.released_ns <= ruling.due_ns:  # what a stalled host failed to read is not a device's fault
            passed = measured.excused.union(down)
            absent = (d for d in (*measured.awaited, *left_out) if measured.lacks(d) and d not in passed)
            found += [self._absence(self._lanes[device], ruling.released_ns) for device in absent]
            unawaited = (self._lanes[d] for d in self._unawaited if d not in passed and d not in left_out)
            found += filter(None, (self._lapse(lane, ruling.released_ns) for lane in unawaited))
        for device, flags in measured.flags.items():
            what = next(text for flag, text in _FLAGS.items() if flags & flag)
            found.append(self._blame(self._lanes[device], AlarmKind.FLAGGED, f"it marks {what}"))
        found += [self._blame(lane, AlarmKind.CONFIGURATION, lane.channels.problems[0]) for lane in misconfigured]
        if ruling.estimate is not None:
            found += self._from_estimate(ruling.estimate, measured.values, ruling.out_of_time)
        return [each for each in found if each.kind is not AlarmKind.UNOBSERVABLE or not measured.is_starved]

    def _lapse(self, lane: Lane, now_ns: int) -> Trouble | None:
        """No set misses a device that none waits for, so it is judged by its own period."""
        heard_ns = lane.health.last_arrival_ns
        quiet_ns = now_ns - (heard_ns or self._schedule.timeout_ns(self._schedule.first))
        behind_ns = lane.health.last_delay_ns - self._schedule.delay_ns
        is_far = heard_ns is not None and abs(behind_ns) > FAR_NS
        is_expired = not lane.feed.monitored and behind_ns > max(lane.lifetime_ns, _LEEWAY_NS)
        is_quiet = quiet_ns > _PERSISTENT * self._period_ns(lane) + _LEEWAY_NS
        return self._absence(lane, now_ns) if is_far or is_expired or is_quiet else None

    def _absence(self, lane: Lane, now_ns: int) -> Trouble:
        health = lane.health
        behind_ns = health.last_delay_ns - self._schedule.delay_ns
        if health.last_arrival_ns is None or now_ns - health.last_arrival_ns > 2 * self._period_ns(lane):
            kind, detail = AlarmKind.SILENT, "no frames come"
        elif 0 < behind_ns <= FAR_NS // 2:
            kind, detail = (
                AlarmKind.LATE,
                f"its frames come {format_duration(behind_ns)} after the run's delay",
            )
        elif abs(behind_ns) > FAR_NS // 2:
            side = "behind" if behind_ns > 0 else "ahead of"
            kind = AlarmKind.WRONG_TIME
            detail = f"its timestamps are {format_duration(abs(behind_ns))} {side} the others'"
        else:
            kind, detail = AlarmKind.SILENT, "frames are missing"
        return self._blame(lane, kind, detail, needed=_PERSISTENT)

    def _from_estimate(self, estimate: "Estimate", values: Values, out_of_time: bool) -> Iterator[Trouble]:
        period_ns = self._schedule.cadence.period_ns
        if estimate.unobservable:
            detail = f"nothing sees {quoted(estimate.unobservable, 6)}"
            yield Trouble(AlarmKind.UNOBSERVABLE, None, None, detail, period_ns, _PERSISTENT)
        yield from self.statuses.troubles(estimate)
        yield from self._clocks.troubles(estimate)
        rejected: dict[Lane, list[int]] = {}
        suspects = [] if estimate.consistent else list(estimate.ambiguous_rows)
        for row in estimate.rejected_rows:
            rejected.setdefault(self._owners[row], []).append(row)
        for lane, rows in list(rejected.items()):
            rivals = [rival for row in rows for rival in estimate.rivals[row] if self._owners[rival] is not lane]
            if rivals:  # the estimator had to pick one, but a guess must not pass for a finding
                suspects += rejected.pop(lane) + rivals
        if suspects or not estimate.consistent:
            names = quoted(dict.fromkeys(self._owners[row].feed.name for row in sorted(suspects)), 6)
            detail = f"the measurements disagree, and none can be singled out{names and f' among those of {names}'}"
            detail = "there was no time to remove all bad values" if out_of_time else detail
            yield Trouble(AlarmKind.INCONSISTENT, None, None, detail, period_ns)
        for lane in rejected:
            groups = ([row for row in group if self._owners[row] is lane] for group in estimate.rejected_groups)
            yield from (self._bad_value(group, values, estimate) for group in groups if group)

    def _bad_value(self, rows: list[int], values: Values, estimate: "Estimate") -> Trouble:
        """Of a pair that was removed as one, the further from its estimate is blamed."""
        row = max(rows, key=lambda each: abs(values[each] - estimate.fitted[each]))
        lane = self._owners[row]
        measurement = lane.feed.measurements[row - lane.feed.first_row]
        error_pu = abs(values[row] - estimate.fitted[row])
        detail = f"{measurement.quantity} is {error_pu:.3g} pu from its estimate"
        if rivals := estimate.rivals[row]:
            others = (lane.feed.measurements[rival - lane.feed.first_row].label for rival in rivals)
            detail += f"; the error may as well be in {quoted(others, 4)}"
        return self._blame(lane, AlarmKind.BAD_DATA, detail, measurement.label)

    def _blame(self, lane: Lane, kind: AlarmKind, detail: str, channel: str | None = None, needed: int = 1) -> Trouble:
        return Trouble(kind, lane.feed.name, channel, detail, self._period_ns(lane), needed)

    def _period_ns(self, lane: Lane) -> int:
        return max(lane.cadence.period_ns, self._schedule.cadence.period_ns)
