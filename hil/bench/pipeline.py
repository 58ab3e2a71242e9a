"""The one way through a running bench, without I/O: inject, align, estimate, rule, diagnose."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import takewhile

from drivers.reading import Reading, TimeSource
from hil.bench.own.estimator import OwnEstimator
from hil.bench.startup import Plan
from hil.estimation import Estimate, Estimator
from hil.estimation.estimator import estimate_in_time
from hil.faults.fault import Fault
from hil.faults.injector import Injector
from hil.faults.slow_estimator import Brake
from hil.loop.alarms import AlarmBook
from hil.loop.align import Aligner, MeasurementSet
from hil.loop.budget import Budget
from hil.loop.clock import Clock
from hil.loop.deadline import Referee, Ruling
from hil.loop.delay import FAR_NS, DriftFollower
from hil.loop.diagnosis import Diagnosis
from hil.loop.flood import FloodGate
from hil.loop.histogram import Histogram
from hil.rig.rig import Rig

_MOST_SETS_AT_ONCE = 1000
_LINGER_NS = 250_000_000


class Pipeline:
    """Hands the ruling on every instant to `settle`, in order, and what devices under test read to `examine`."""

    def __init__(
        self,
        rig: Rig,
        plan: Plan,
        clock: Clock,
        estimator: Estimator | OwnEstimator | None,
        down: Mapping[int, str],
        settle: Callable[[Ruling], None],
        examine: Callable[[int, Reading], None],
        referee: Callable[..., Referee] = Referee,
    ) -> None:
        self.schedule = plan.schedule
        self.lanes = plan.wiring.lanes
        self.alarms = AlarmBook()
        self._clock = clock
        self._down = down
        self._settle = settle
        self._examine = examine
        self._examined = {*rig.examined, *([] if rig.trusted is None else [rig.trusted])}
        self._host_offset_ns = plan.warm_up.host_offset_ns
        self._injector = Injector(rig.faults_after_drivers, rig.feeds, self.schedule.start_ns, rig.settings.seed)
        typical_ns, left_out = plan.warm_up.typical_ns, plan.warm_up.left_out
        for device, lane in enumerate(self.lanes):
            lane.health.delays = Histogram(typical_ns[device])
        fastest_ns = min(delay_ns for device, delay_ns in typical_ns.items() if device not in left_out)
        self._aligner = Aligner(self.schedule, self.lanes, left_out, self.schedule.delay_ns - fastest_ns)
        self._sigmas_of, self._ageing, self._flood_gate = plan.wiring.sigmas_of, plan.wiring.ageing, FloodGate()
        estimate = None if estimator is None else partial(self._estimate, estimator)
        self._brake = Brake(rig.faults, clock, self.schedule.start_ns, rig.settings.seed)
        self._own = estimator if isinstance(estimator, OwnEstimator) else None
        waited_ns = self._own.waited_ns if self._own else lambda: 0
        self._referee = referee(self.schedule, clock, estimate, self._brake.apply, waited_ns)
        self._diagnosis = Diagnosis(self.schedule, self.lanes, plan.wiring.clocks, plan.wiring.statuses)
        can_drift = rig.settings.delay_ns is None and not all(d.is_emulated or d.is_outside for d in rig.devices)
        self.drift = DriftFollower(self.schedule.timeout_ns(self.schedule.first)) if can_drift else None
        self._unsettled: dict[int, Ruling] = {}
        self._next = self.schedule.first
        self._behind_after_ns = self._overslept_ns()
        self._stalled_until_ns = 0

    @property
    def done(self) -> bool:
        return self._settled and self._clock.now_ns() >= self._linger_until_ns()

    @property
    def wake_ns(self) -> int:
        timeout_ns = self._linger_until_ns() if self._settled else self.schedule.timeout_ns(self._aligner.oldest)
        held_ns = self._injector.next_due_ns
        return timeout_ns if held_ns is None else min(timeout_ns, held_ns)

    @property
    def may_wake_sooner(self) -> bool:
        """Whether what it has just received can have brought `wake_ns` forward."""
        return self._injector.next_due_ns is not None or self._next == self.schedule.end

    @property
    def notes(self) -> list[str]:
        return [*self._diagnosis.statuses.notes, *(self._own.notes if self._own else ())]

    def receive(self, device: int, readings: list[Reading]) -> None:
        if readings[-1].time_source is not TimeSource.HOST:
            if self.drift is not None:
                self.drift.observe(device, readings[-1].arrival_ns - readings[-1].timestamp_ns)
        elif self._host_offset_ns:
            readings = [replace(each, timestamp_ns=each.timestamp_ns - self._host_offset_ns) for each in readings]
        self._note_stall()
        complete = []
        for reading in readings:
            for injected in self._injector.inject(device, reading):
                if measured := self._align(device, injected):
                    complete.append(measured)
        if complete:
            self._rule(complete)

    def advance(self, heard_until_ns: int) -> None:
        """Act on the passing of time. All that arrived up to `heard_until_ns` must have been received."""
        self._note_stall()
        self._rule([measured for held in self._injector.due(heard_until_ns) if (measured := self._align(*held))])
        # After a long freeze the backlog goes in portions, so that it reaches the disk as it is worked off.
        limit_ns = self.schedule.timeout_ns(self._aligner.oldest + _MOST_SETS_AT_ONCE)
        self._rule(self._aligner.expire(min(heard_until_ns, limit_ns)))
        if self.drift is not None:
            self.schedule.delay_ns += self.drift.update(heard_until_ns)

    def timeouts_ns(self, until_ns: int) -> Iterator[int]:
        """Of the sets that `advance` would release as they are."""
        indices = range(self._aligner.oldest, self._aligner.oldest + _MOST_SETS_AT_ONCE)
        return takewhile(until_ns.__ge__, map(self.schedule.timeout_ns, takewhile(self.schedule.covers, indices)))

    def excuse(self, devices: frozenset[int], timeout_ns: int) -> None:
        """The set with that timeout lacks these devices through no fault of theirs."""
        schedule = self.schedule
        self._aligner.excuse(devices, schedule.cadence.nearest(timeout_ns - schedule.delay_ns - schedule.wait_ns))

    def earliest_start_ns(self, fault: Fault) -> int | None:
        """From the run's start to the first instant that the fault can still strike; None if that is past the end."""
        schedule, cadence = self.schedule, self.schedule.cadence
        furthest_ns = self._clock.now_ns() - schedule.delay_ns + self._aligner.horizon_ns
        unheard = cadence.nearest(min(self._injector.last_stamp_ns(fault), furthest_ns)) + 1
        index = max(unheard, self._next, *(ruled + 1 for ruled in self._unsettled))
        return cadence.time_ns(index) - schedule.start_ns if schedule.covers(index) else None

    def add_fault(self, fault: Fault) -> None:
        self._injector.add(fault)
        self._brake.add(fault)

    def stop(self) -> None:
        """End with the instants that are due by now."""
        schedule = self.schedule
        end = schedule.cadence.nearest(self._clock.now_ns() - schedule.delay_ns - schedule.wait_ns)
        end = max(end, self._aligner.oldest)
        schedule.end = end if schedule.end is None else min(end, schedule.end)

    @property
    def _settled(self) -> bool:
        return not self.schedule.covers(self._next)

    def _linger_until_ns(self) -> int:
        """A device under test may be slower than the run's delay, and its last frames count too."""
        end_ns = self.schedule.cadence.time_ns(self._next) - self.schedule.cadence.period_ns // 2
        lanes = (self.lanes[device] for device in self._examined - self._aligner.left_out)
        behind = [lane for lane in lanes if lane.newest_stamp_ns + lane.cadence.period_ns < end_ns]
        longest_ns = self.schedule.delay_ns + FAR_NS
        return max((end_ns + min(lane.health.last_delay_ns, longest_ns) + _LINGER_NS for lane in behind), default=0)

    def _overslept_ns(self) -> int:
        """If the oldest set is still here by then, the bench has not been listening."""
        schedule, oldest = self.schedule, self._aligner.oldest
        return min(schedule.timeout_ns(oldest) + schedule.cadence.period_ns // 4, schedule.due_ns(oldest))

    def _note_stall(self) -> None:
        # A frame that has waited in a buffer may bear the time of the read, or of a later frame: no device's delay.
        if (now_ns := self._clock.now_ns()) > self._behind_after_ns:
            self._stalled_until_ns = now_ns + self.schedule.cadence.period_ns // 2

    def _align(self, device: int, reading: Reading) -> MeasurementSet | None:
        if reading.arrival_ns >= self._stalled_until_ns and not self._aligner.is_excused(device, reading.timestamp_ns):
            self.lanes[device].health.delays.add(reading.arrival_ns - reading.timestamp_ns)
        if device in self._examined:
            self._examine(device, reading)
        return self._aligner.add(device, reading)

    def _rule(self, released: list[MeasurementSet]) -> None:
        if not released:
            return
        released_ns = self._clock.now_ns()
        for measured in released:
            self._unsettled[measured.index] = self._referee.rule(measured, released_ns)
        self._behind_after_ns = self._overslept_ns()
        if (finished_ns := self._clock.now_ns()) - released_ns > self.schedule.cadence.period_ns:
            self._stalled_until_ns = finished_ns + self.schedule.cadence.period_ns // 2
        while self._next in self._unsettled and not self._settled:
            ruling = self._unsettled.pop(self._next)
            self._next += 1
            troubles = self._diagnosis.troubles(ruling, self._aligner.left_out, self._aligner.misconfigured, self._down)
            self.alarms.note(ruling.measured.instant_ns, self._flood_gate.thin(ruling.measured.instant_ns, troubles))
            self._settle(ruling)

    def _estimate(self, estimator: Estimator | OwnEstimator, measured: MeasurementSet, budget: Budget) -> Estimate:
        if isinstance(estimator, OwnEstimator):
            solve = partial(estimator.estimate, measured.values)
        else:
            solve = partial(estimate_in_time, estimator, measured.values, may_remove=budget.may_remove)
        return self._ageing.estimate(measured, self._sigmas_of(measured.values), solve)
