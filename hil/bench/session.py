"""One run from its first byte to its last instant, without I/O. Either clock drives it in the same way."""

import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import cycle, islice
from typing import TYPE_CHECKING, Any

from drivers.interface import Decoder
from drivers.reading import Reading
from hil.bench.controls import Controls
from hil.bench.counters import CounterWatch
from hil.bench.own.estimator import OwnEstimator
from hil.bench.pipeline import Pipeline
from hil.bench.progress import Progress, Tally, Watch
from hil.bench.startup import Startup
from hil.loop.clock import Clock, RealClock
from hil.loop.deadline import Referee, Ruling
from hil.loop.load import LoadMeter
from hil.loop.round_trip import RoundTrips
from hil.loop.timekeepers import timekeepers
from hil.results.recorder import Recorder
from hil.results.stored_rig import stored_table
from hil.results.traffic import EMULATORS_BEHIND, START, TICK
from hil.rig.rig import Rig

if TYPE_CHECKING:
    from hil.estimation import Estimator

NEVER_CONNECTED = "no connection was made"

_REAL_FLUSH_NS = 200_000_000
_VIRTUAL_FLUSH_NS = 2_000_000_000
_FRAMES_A_FLUSH = 400  # writing more would outlast the loop's idle time, and vie with it for the interpreter
_HEALTHS_A_FLUSH = 16  # devices take turns, or a flush would take longer the more there are


@dataclass(frozen=True)
class Parts:
    """What a session needs, whichever clock drives it."""

    rig: Rig
    estimator: "Estimator | OwnEstimator | None"
    recorder: Recorder
    stop: threading.Event
    watch: Watch
    controls: Controls | None = None
    referee: Callable[..., Referee] = Referee


class Port:
    """The session's ear on one device."""

    def __init__(self, session: "Session", device: int, decoder: Decoder) -> None:
        self.decoder = decoder
        self.connections = 0
        self._session = session
        self._device = device

    def opened(self) -> None:
        self.connections += 1
        self._session.link_changed(self._device, None)

    def received(self, data: bytes, arrival_ns: int, readings: list[Reading]) -> None:
        self._session.receive(self._device, data, arrival_ns, readings)

    def closed(self, reason: str) -> None:
        self._session.link_changed(self._device, reason)


class Session:
    def __init__(
        self,
        parts: Parts,
        clock: Clock,
        begin_ns: int,
        last_stamps_ns: Mapping[int, int],
        announce: Callable[[int], None],
    ) -> None:
        """`announce` is told the run's start, shortly before it."""
        self.ports = [Port(self, number, device.decoder()) for number, device in enumerate(parts.rig.devices)]
        self.wake_sooner: Callable[[], None] = lambda: None
        self.outputs: Sequence[Callable[[Ruling], None]] = ()
        self.emulators_were_behind: Callable[[int], bool] = lambda time_ns: False
        self._emulated = frozenset(number for number, device in enumerate(parts.rig.devices) if device.is_emulated)
        self._starved_instants = 0
        self._parts = parts
        self._recorder = parts.recorder
        self._clock = clock
        self._announce = announce
        self._startup = Startup(parts.rig, self._why_silent, begin_ns, last_stamps_ns, parts.estimator)
        self._pipeline: Pipeline | None = None
        self._counters: CounterWatch | None = None
        self._load: LoadMeter | None = None
        self._turns = cycle(range(len(self.ports)))
        self._timekeepers = list(dict.fromkeys(filter(None, timekeepers(parts.rig.feeds))))
        self._round_trips: dict[int, RoundTrips] = {}
        self._down: dict[int, str] = {}
        self._tally = Tally(measures_latency=isinstance(clock, RealClock), estimates=parts.rig.estimates)
        self._flush_period_ns = _real_flush_ns(parts.rig) if isinstance(clock, RealClock) else _VIRTUAL_FLUSH_NS
        self._flush_ns = clock.now_ns()
        self._stopped = False
        self._bad_before: Sequence[int] = ()
        self._time_sources: Sequence[str] = ()

    @property
    def done(self) -> bool:
        return self._stopped if self._pipeline is None else self._pipeline.done

    @property
    def wake_ns(self) -> int:
        """When `advance` has work to do, if nothing arrives before."""
        # A flush rides on the wake-up after an instant's release, when the loop has least to do.
        latest_ns = self._flush_ns + self._flush_period_ns // 4
        return min((self._pipeline or self._startup).wake_ns, latest_ns)

    def receive(self, device: int, data: bytes, arrival_ns: int, readings: list[Reading]) -> None:
        self._recorder.received(device, data, arrival_ns, readings, self.ports[device].decoder.counts)
        if not readings:
            return
        if self._pipeline is None:
            self._startup.receive(device, readings, len(data))
        else:
            self._pipeline.receive(device, readings)
            for round_trips in self._round_trips.values():
                round_trips.hear(device, readings)
        if self._pipeline is None or self._pipeline.may_wake_sooner:
            self.wake_sooner()

    def link_changed(self, device: int, failure: str | None) -> None:
        self._recorder.note("opened" if failure is None else "closed", self._clock.now_ns(), device, failure)
        if failure is None:
            self._down.pop(device, None)
        else:
            self._down[device] = failure

    def advance(self, heard_until_ns: int) -> None:
        """Act on the passing of time. All that arrived up to `heard_until_ns` must have been received."""
        if self._parts.stop.is_set() and not self._stopped:
            self._stopped = True
            if self._pipeline is not None:
                self._pipeline.stop()
        if self._pipeline is not None:
            for timeout_ns in filter(self.emulators_were_behind, self._pipeline.timeouts_ns(heard_until_ns)):
                self.excuse_emulators(timeout_ns)
            self._recorder.note(TICK, heard_until_ns)
            self._pipeline.advance(heard_until_ns)
            for round_trips in self._round_trips.values():
                round_trips.settle(heard_until_ns)
        elif heard_until_ns >= self._startup.wake_ns and not self._stopped:
            self._begin()
        if self._clock.now_ns() >= self._flush_ns or self.done:
            self._flush_ns = self._clock.now_ns() + self._flush_period_ns
            self._report(min(_HEALTHS_A_FLUSH, len(self.ports)))
            self._recorder.flush()

    def excuse_emulators(self, timeout_ns: int) -> None:
        """Their process had not sent what was long due when a set's wait ended."""
        assert self._pipeline is not None
        self._recorder.note(EMULATORS_BEHIND, timeout_ns)
        self._pipeline.excuse(self._emulated, timeout_ns)

    def take_stock(self) -> None:
        """At the end, bring the record and the watcher wholly up to date."""
        if self._load is not None:
            self._load.close_window()
        self._report(len(self.ports))

    def _report(self, healths: int) -> None:
        pipeline, batch = self._pipeline, self._recorder.batch
        if pipeline is None or self._load is None:
            self._parts.watch(Progress(self._startup.stage))
            return
        changed = pipeline.alarms.take_changed()
        batch.alarms |= {alarm.number: replace(alarm) for alarm in changed}
        batch.health |= {device: self._health(pipeline, device) for device in islice(self._turns, healths)}
        batch.facts["load"] = self._load.figures()
        if notes := pipeline.notes:
            batch.facts["estimator_notes"] = notes
        if pipeline.drift is not None:
            batch.facts["drift_ns"] = pipeline.drift.drift_ns
        if pipeline.done and not self._stopped:
            batch.facts["ending"] = "complete"
        progress = self._tally.progress(pipeline.schedule, changed, self._recorder.dropped_chunks)
        self._parts.watch(replace(progress, overload=self._load.overload))

    def _why_silent(self, device: int) -> str:
        port = self.ports[device]
        return self._down.get(device) or (port.decoder.diagnosis() if port.connections else NEVER_CONNECTED)

    def _begin(self) -> None:
        now_ns = self._clock.now_ns()
        plan = self._startup.conclude(now_ns)
        schedule, batch = plan.schedule, self._recorder.batch
        self._announce(schedule.start_ns)
        rig, estimator, referee = self._parts.rig, self._parts.estimator, self._parts.referee
        self._pipeline = Pipeline(rig, plan, self._clock, estimator, self._down, self._settle, self._examine, referee)
        self._counters = CounterWatch(rig, self._pipeline.lanes, self.ports)
        self._round_trips = {n: RoundTrips(schedule, rig.feeds, n, feeders) for n, feeders in rig.feeders.items()}
        for system in rig.feeders:
            self.ports[system].connections = 1  # attempts while it was waited for are no reconnects
        self._time_sources = [reading.time_source.value for reading in plan.latest]
        batch.facts["particulars"] = [each.particulars(self.ports[n].decoder) for n, each in enumerate(rig.devices)]
        self._bad_before = [port.decoder.counts.bad_frames for port in self.ports]
        batch.health = {device: self._health(self._pipeline, device) for device in range(len(self.ports))}
        self._load = LoadMeter(self._clock, _other_threads_ns if isinstance(self._clock, RealClock) else lambda: 0)
        self._recorder.began = True
        self._recorder.note(START, now_ns)
        batch.facts["clocks"] = self._timekeepers
        batch.facts["start_notes"] = plan.notes
        batch.facts["timing"] = {
            "first_index": schedule.first,
            "end_index": schedule.end,
            "start_ns": schedule.start_ns,
            "delay_ns": schedule.delay_ns,
            "wait_ns": schedule.wait_ns,
            "deadline_ns": schedule.deadline_ns,
            "typical_delays_ns": [plan.warm_up.typical_ns[device] for device in range(len(self.ports))],
            "left_out": sorted(plan.warm_up.left_out),
            "awaited": sorted(plan.awaited),
            "host_offset_ns": plan.warm_up.host_offset_ns,
            "nominal_hz": plan.nominal_hz,
        }
        if self._parts.controls is not None:
            self._parts.controls.begin(self._pipeline, self._amend)

    def _amend(self, rig: Rig) -> None:
        assert self._counters is not None
        self._counters.watch(rig)
        self._recorder.batch.facts["rig"] = stored_table(self._parts.rig) | {"fault": rig.table["fault"]}
        self._recorder.batch.faults = rig.settings.faults

    def _settle(self, ruling: Ruling) -> None:
        for publish in self.outputs:
            publish(ruling)
        self._recorder.batch.rulings.append(ruling)
        self._tally.count(ruling)
        if ruling.measured.is_starved:
            self._starved_instants += 1
            self._recorder.batch.facts["starved_instants"] = self._starved_instants
        if self._load is not None:
            self._load.count(ruling)
        for listener in self._parts.controls.listeners if self._parts.controls else ():
            listener.hear(ruling)
        if self._counters is not None:
            self._recorder.batch.counts += self._counters.rises(ruling.measured.instant_ns)

    def _examine(self, device: int, reading: Reading) -> None:
        self._recorder.batch.readings.append((device, reading))

    def _health(self, pipeline: Pipeline, device: int) -> dict[str, Any]:
        lane, port = pipeline.lanes[device], self.ports[device]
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


def _real_flush_ns(rig: Rig) -> int:
    frames_hz = sum(feed.rate_hz for feed in rig.feeds)
    return min(_REAL_FLUSH_NS, max(int(_FRAMES_A_FLUSH * 10**9 / frames_hz), _REAL_FLUSH_NS // 8))


def _other_threads_ns() -> int:
    return time.process_time_ns() - time.thread_time_ns()
