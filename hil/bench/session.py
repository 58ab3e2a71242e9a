"""One run from its first byte to its last instant, without I/O. Either clock drives it in the same way."""

import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

from drivers.interface import Decoder
from drivers.reading import Reading
from hil.bench.controls import Controls
from hil.bench.logbook import Logbook
from hil.bench.own.estimator import OwnEstimator
from hil.bench.pipeline import Pipeline
from hil.bench.progress import Progress, Tally, Watch
from hil.bench.startup import Startup
from hil.loop.clock import Clock, RealClock
from hil.loop.deadline import Referee, Ruling
from hil.loop.round_trip import RoundTrips
from hil.results.recorder import Recorder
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
        self.received: Callable[[bytes, int, list[Reading]], None] = partial(session.receive, device)
        self._session = session
        self._device = device

    def opened(self) -> None:
        self.connections += 1
        self._session.link_changed(self._device, None)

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
        self._parts = parts
        self._recorder = parts.recorder
        self._clock = clock
        self._announce = announce
        self._startup = Startup(parts.rig, self._why_silent, begin_ns, last_stamps_ns, parts.estimator)
        self._pipeline: Pipeline | None = None
        self._logbook: Logbook | None = None
        self._round_trips: dict[int, RoundTrips] = {}
        self._down: dict[int, str] = {}
        self._tally = Tally(measures_latency=isinstance(clock, RealClock), estimates=parts.rig.estimates)
        self._flush_period_ns = _real_flush_ns(parts.rig) if isinstance(clock, RealClock) else _VIRTUAL_FLUSH_NS
        self._flush_ns = clock.now_ns()
        self._stopped = False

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
        if self._logbook is not None:
            self._logbook.load.close_window()
        self._report(len(self.ports))

    def _report(self, healths: int) -> None:
        pipeline, logbook = self._pipeline, self._logbook
        if pipeline is None or logbook is None:
            self._parts.watch(Progress(self._startup.stage))
            return
        changed = pipeline.alarms.take_changed()
        logbook.update(changed, healths)
        if pipeline.done:
            self._recorder.batch.facts["ending"] = "interrupted" if self._stopped else "complete"
        progress = self._tally.progress(pipeline.schedule, changed, self._recorder.dropped_chunks)
        self._parts.watch(replace(progress, overload=logbook.load.overload))

    def _why_silent(self, device: int) -> str:
        port = self.ports[device]
        return self._down.get(device) or (port.decoder.diagnosis() if port.connections else NEVER_CONNECTED)

    def _begin(self) -> None:
        now_ns = self._clock.now_ns()
        plan = self._startup.conclude(now_ns)
        schedule = plan.schedule
        self._announce(schedule.start_ns)
        rig, estimator, referee = self._parts.rig, self._parts.estimator, self._parts.referee
        self._pipeline = Pipeline(rig, plan, self._clock, estimator, self._down, self._settle, self._examine, referee)
        self._round_trips = {n: RoundTrips(schedule, rig.feeds, n, feeders) for n, feeders in rig.feeders.items()}
        for system in rig.feeders:
            self.ports[system].connections = 1  # attempts while it was waited for are no reconnects
        self._logbook = Logbook(rig, plan, self._pipeline, self.ports, self._round_trips, self._recorder, self._clock)
        self._recorder.began = True
        self._recorder.note(START, now_ns)
        if self._parts.controls is not None:
            self._parts.controls.begin(self._pipeline, self._logbook.amend)

    def _settle(self, ruling: Ruling) -> None:
        assert self._logbook is not None
        for publish in self.outputs:
            publish(ruling)
        self._logbook.enter(ruling)
        self._tally.count(ruling)
        for listener in self._parts.controls.listeners if self._parts.controls else ():
            listener.hear(ruling)

    def _examine(self, device: int, reading: Reading) -> None:
        self._recorder.batch.readings.append((device, reading))


def _real_flush_ns(rig: Rig) -> int:
    frames_hz = sum(feed.rate_hz for feed in rig.feeds)
    return min(_REAL_FLUSH_NS, max(int(_FRAMES_A_FLUSH * 10**9 / frames_hz), _REAL_FLUSH_NS // 8))
