"""Holds a run's bulk back for a moment, and lets through what lies near a fault, an alarm or a miss."""

from collections import deque
from collections.abc import Sequence
from typing import Any

from hil.faults.fault import Fault
from hil.loop.deadline import Outcome
from hil.results.batch import Batch
from hil.results.snapshots import Snapshot
from hil.results.spans import Span, Spans
from hil.results.traffic import TrafficRow
from hil.rig.rig import Rig

_ALARM_LAG_NS = 10**9  # an alarm is raised some instants after its start


class TroubleFilter:
    """Its times are those of instants, in nanoseconds since the run's start."""

    def __init__(self, rig: Rig) -> None:
        self._margin_ns, self._period_ns = rig.settings.record.margin_ns, rig.cadence.period_ns
        self._faults: Sequence[Fault] = rig.settings.faults
        self._windows: list[Span] = []
        self._reads: deque[TrafficRow] = deque()
        self._snapshots: deque[Snapshot] = deque()
        self._now_ns = 0

    def sift(
        self, batch: Batch, facts: dict[str, Any], reads: list[TrafficRow], snapshots: list[Snapshot]
    ) -> tuple[list[TrafficRow], list[Snapshot]]:
        """An instant comes out no sooner than all its reads."""
        timing = facts["timing"]
        start_ns = timing["start_ns"]
        self._reads += reads
        self._snapshots += snapshots
        windows = self._widened(batch, start_ns)
        lead_ns, trail_ns = self._reach_ns(timing)
        known_ns = float("inf") if batch.is_last else self._now_ns - self._margin_ns - _ALARM_LAG_NS
        due_at_start_ns = start_ns + timing["delay_ns"] + facts.get("drift_ns", 0)
        reads, snapshots = [], []
        while self._reads and (time_ns := self._reads[0][2] - due_at_start_ns) + lead_ns < known_ns:
            read = self._reads.popleft()
            if windows.overlapping(time_ns - trail_ns, time_ns + lead_ns):
                reads.append(read)
        known_ns -= lead_ns + trail_ns
        while self._snapshots and (time_ns := self._snapshots[0].instant_ns - start_ns) < known_ns:
            snapshot = self._snapshots.popleft()
            if time_ns in windows:
                snapshots.append(snapshot)
        self._windows = [span for span in zip(windows.starts_s, windows.ends_s, strict=True) if span[1] > known_ns]
        return reads, snapshots

    def _widened(self, batch: Batch, start_ns: int) -> Spans:
        self._faults = batch.faults or self._faults
        troubles = [(each.start_ns - start_ns, each.end_ns - start_ns) for each in batch.alarms.values()]
        for ruling in batch.rulings:
            now_ns = self._now_ns = ruling.measured.instant_ns - start_ns
            if ruling.outcome is not Outcome.ON_TIME or any(fault.is_active(now_ns) for fault in self._faults):
                troubles.append((now_ns, now_ns + self._period_ns))
        before_ns, after_ns = self._margin_ns + self._period_ns // 2, self._margin_ns - self._period_ns // 2
        return Spans([*self._windows, *((start - before_ns, end + after_ns) for start, end in troubles)])

    def _reach_ns(self, timing: dict[str, Any]) -> tuple[int, int]:
        """How long before and after an instant's delay its frames may come, with one frame more for the splice."""
        delays_ns = [each for n, each in enumerate(timing["typical_delays_ns"]) if n not in timing["left_out"]]
        lead_ns = min(max(0, timing["delay_ns"] - min(delays_ns)), _ALARM_LAG_NS)
        return lead_ns + 2 * self._period_ns, max(timing["wait_ns"], timing["deadline_ns"]) + self._period_ns
