"""Enters in the record how a run stands: its timing, its load, its alarms and each device's health."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import cycle, islice
from typing import TYPE_CHECKING, Any

from hil.bench.counters import CounterWatch
from hil.bench.pipeline import Pipeline
from hil.bench.startup import Plan
from hil.loop.alarms import Alarm
from hil.loop.clock import Clock, RealClock
from hil.loop.deadline import Ruling
from hil.loop.load import LoadMeter
from hil.loop.round_trip import RoundTrips
from hil.loop.timekeepers import timekeepers
from hil.results.recorder import Recorder
from hil.results.stored_rig import stored_table
from hil.rig.rig import Rig

if TYPE_CHECKING:
    from hil.bench.session import Port


class Logbook:
    """Made as the warm-up ends. What the devices did before that is not counted against them."""

    def __init__(
        self,
        rig: Rig,
        plan: Plan,
        pipeline: Pipeline,
        ports: Sequence["Port"],
        round_trips: Mapping[int, RoundTrips],
        recorder: Recorder,
        clock: Clock,
    ) -> None:
        self._rig = rig
        self._pipeline = pipeline
        self._ports = ports
        self._round_trips = round_trips
        self._recorder = recorder
        self._counters = CounterWatch(rig, pipeline.lanes, ports)
        self._turns = cycle(range(len(ports)))
        self._starved_instants = 0
        self._time_sources = [reading.time_source.value for reading in plan.latest]
        self._bad_before = [port.decoder.counts.bad_frames for port in ports]
        recorder.batch.health = {device: self._health(device) for device in range(len(ports))}
        recorder.batch.facts |= {
            "particulars": [device.particulars(port.decoder) for device, port in zip(rig.devices, ports, strict=True)],
            "clocks": list(dict.fromkeys(filter(None, timekeepers(rig.feeds)))),
            "start_notes": plan.notes,
            "timing": _timing(plan),
        }
        self.load = LoadMeter(clock, _other_threads_ns if isinstance(clock, RealClock) else lambda: 0)

    def enter(self, ruling: Ruling) -> None:
        batch = self._recorder.batch
        batch.rulings.append(ruling)
        batch.counts += self._counters.rises(ruling.measured.instant_ns)
        if ruling.measured.is_starved:
            self._starved_instants += 1
            batch.facts["starved_instants"] = self._starved_instants
        self.load.count(ruling)

    def amend(self, rig: Rig) -> None:
        """The rig has gained a fault."""
        self._counters.watch(rig)
        self._recorder.batch.facts["rig"] = stored_table(self._rig) | {"fault": rig.table["fault"]}
        self._recorder.batch.faults = rig.settings.faults

    def update(self, alarms: Sequence[Alarm], healths: int) -> None:
        """With the alarms that have changed, and the health of that many devices, which take turns."""
        pipeline, batch = self._pipeline, self._recorder.batch
        batch.alarms |= {alarm.number: replace(alarm) for alarm in alarms}
        batch.health |= {device: self._health(device) for device in islice(self._turns, healths)}
        batch.facts["load"] = self.load.figures()
        if notes := pipeline.notes:
            batch.facts["estimator_notes"] = notes
        if pipeline.drift is not None:
            batch.facts["drift_ns"] = pipeline.drift.drift_ns

    def _health(self, device: int) -> dict[str, Any]:
        lane, port = self._pipeline.lanes[device], self._ports[device]
        health = lane.health
        return {
            "frames": health.frames,
            "bad_frames": port.decoder.counts.bad_frames - self._bad_before[device],
            "reconnects": max(0, port.connections - 1),
            "absent": health.absent,
            "late_frames": health.late_frames,
            "future_frames": health.future_frames,
            "duplicate_frames": health.duplicate_frames,
            "reordered_frames": health.reordered_frames,
            "flagged_frames": health.flagged_frames,
            "uneven_stamps": health.uneven_stamps,
            "delay_ms": health.delays.spread_ms(),
            "round_trip_ms": self._round_trips[device].times.spread_ms() if device in self._round_trips else None,
            "stated_rate_hz": float(lane.cadence.rate_hz),
            "time_source": self._time_sources[device],
            "time_error_us": None if health.time_error_ns is None else health.time_error_ns / 1e3,
        }


def _timing(plan: Plan) -> dict[str, Any]:
    schedule, warm_up = plan.schedule, plan.warm_up
    return {
        "first_index": schedule.first,
        "end_index": schedule.end,
        "start_ns": schedule.start_ns,
        "delay_ns": schedule.delay_ns,
        "wait_ns": schedule.wait_ns,
        "deadline_ns": schedule.deadline_ns,
        "typical_delays_ns": [warm_up.typical_ns[device] for device in range(len(plan.latest))],
        "left_out": sorted(warm_up.left_out),
        "awaited": sorted(plan.awaited),
        "host_offset_ns": warm_up.host_offset_ns,
        "nominal_hz": plan.nominal_hz,
    }


def _other_threads_ns() -> int:
    return time.process_time_ns() - time.thread_time_ns()
