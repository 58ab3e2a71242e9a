"""A handle on a running bench, for any thread: inject a fault, and hear how each instant ended."""

import asyncio
import threading
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

from hil.bench.pipeline import Pipeline
from hil.errors import BenchError, InputError, located
from hil.faults.fault import Fault
from hil.faults.firmware import DeviceFault
from hil.inputs.tables import validate
from hil.inputs.units import parse_duration_ns
from hil.loop.deadline import Ruling
from hil.loop.schedule import Schedule
from hil.rig.consistency import check_consistency
from hil.rig.rig import Rig
from hil.rig.schema import RigTable
from hil.rig.sizes import MOST_FAULTS

_TOO_LATE = "the run has ended, so no fault can be injected"


@dataclass(frozen=True, slots=True)
class _Running:
    loop: asyncio.AbstractEventLoop
    pipeline: Pipeline
    amend: Callable[[Rig], None]


@dataclass(frozen=True, slots=True)
class _Request:
    keys: dict[str, Any]
    fault: Fault  # as if it began at the run's start
    started: Future[Fault]


class Listener:
    """The newest rulings, oldest first. Those that are not taken in time are dropped, and counted."""

    def __init__(self, most: int, notify: Callable[[], None]) -> None:
        self.rulings: deque[Ruling] = deque(maxlen=most)
        self.dropped = 0
        self._notify = notify

    def take(self) -> list[Ruling]:
        return [self.rulings.popleft() for _ in range(len(self.rulings))]

    def hear(self, ruling: Ruling) -> None:
        self.dropped += len(self.rulings) == self.rulings.maxlen
        self.rulings.append(ruling)
        self._notify()


class Controls:
    """Pass it to `run_rig`, with the same rig. It serves one run."""

    def __init__(self, rig: Rig) -> None:
        self.rig = rig
        """With the faults injected so far."""
        self.schedule: Schedule | None = None
        """None until the warm-up is over."""
        self.listeners: tuple[Listener, ...] = ()
        self.virtual_time_runs = asyncio.Event()
        """Clear it, from the bench's own event loop, to hold a virtual run after its present step."""
        self.virtual_time_runs.set()
        self._lock = threading.Lock()
        self._requests: list[_Request] = []
        self._running: _Running | None = None
        self._ended = False

    def inject(self, keys: Mapping[str, Any], length: str | None = None) -> Future[Fault]:
        """Start a fault, given as the keys of a `[[fault]]`, at the first instant of which nothing has been heard.

        Bad keys raise InputError at once. The future gives the fault as it started, or BenchError if it is too late.
        """
        request = _Request(dict(keys), _read_fault(self.rig, keys, length), Future())
        with self._lock:
            if self._ended:
                raise BenchError(_TOO_LATE)
            if len(self._requests) + len(self.rig.settings.faults) >= MOST_FAULTS:
                raise InputError(f'a run takes {MOST_FAULTS} faults at most; let one "repeat" instead')
            self._requests.append(request)
            if self._running is not None:
                self._running.loop.call_soon_threadsafe(self._start_faults)
        return request.started

    @contextmanager
    def listen(self, most: int = 1000, notify: Callable[[], None] = lambda: None) -> Iterator[Listener]:
        """`notify` is called in the bench's loop after each ruling, so it must be quick."""
        listener = Listener(most, notify)
        with self._lock:
            self.listeners += (listener,)
        try:
            yield listener
        finally:
            with self._lock:
                self.listeners = tuple(each for each in self.listeners if each is not listener)

    def begin(self, pipeline: Pipeline, amend: Callable[[Rig], None]) -> None:
        """For the session, once its warm-up is over. `amend` is given the rig whenever it gains a fault."""
        self.schedule = pipeline.schedule
        with self._lock:
            self._running = _Running(asyncio.get_running_loop(), pipeline, amend)
        self._start_faults()

    def end(self) -> None:
        """For the run, before it is summed up."""
        with self._lock:
            self._ended, self._running = True, None
        self._start_faults()

    def _start_faults(self) -> None:
        with self._lock:
            requests, self._requests = self._requests, []
        for request in (each for each in requests if each.started.set_running_or_notify_cancel()):
            if self._running is None or (start_ns := self._running.pipeline.earliest_start_ns(request.fault)) is None:
                request.started.set_exception(BenchError(_TOO_LATE))
                continue
            end_ns = request.fault.end_ns and start_ns + request.fault.end_ns
            fault = request.fault.model_copy(update={"start_ns": start_ns, "end_ns": end_ns})
            window = {"start": _exactly(start_ns)} | ({"end": _exactly(end_ns)} if end_ns else {})
            settings = self.rig.settings.model_copy(update={"faults": [*self.rig.settings.faults, fault]})
            self.rig = replace(self.rig, table=_table_with(self.rig, request.keys | window), settings=settings)
            self._running.pipeline.add_fault(fault)
            self._running.amend(self.rig)
            request.started.set_result(fault)


def _read_fault(rig: Rig, keys: Mapping[str, Any], length: str | None) -> Fault:
    for key in sorted(keys.keys() & {"start", "end"}):
        raise InputError(f'an injected fault starts now, so it takes no "{key}"; it can have a length')
    if length is not None:
        with located("length"):
            if parse_duration_ns(length) <= 0:
                raise InputError(f"it must be above zero, not {length}")
        keys = {**keys, "end": length}
    settings = validate(RigTable, _table_with(rig, keys), rig.source, folder=rig.folder)
    fault = settings.faults[-1]
    if isinstance(fault, DeviceFault):
        raise InputError(f"{fault.kind} is made inside an emulated device before the run; state it in the rig")
    check_consistency(replace(rig, settings=settings), None)
    served = {rig.feeds[device].name for device in rig.served}
    for name in served & {each.device for each in fault.spread(rig.feeds)}:
        raise InputError(f"{name} feeds an outside system, so its faults go in before the run; state it in the rig")
    return fault


def _table_with(rig: Rig, fault: Mapping[str, Any]) -> dict[str, Any]:
    return {**rig.table, "fault": [*rig.table.get("fault", ()), dict(fault)]}


def _exactly(duration_ns: int) -> str:
    return f"{Decimal(duration_ns).scaleb(-9).normalize():f} s"
