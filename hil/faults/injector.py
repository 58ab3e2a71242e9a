"""The one injector: a reading goes in, and none, one or several come out, now or later."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count

from drivers.reading import Reading
from hil.faults.fault import Effect, Fault, ReadingFault
from hil.loop.channels import Feed


@dataclass(slots=True)
class _Stage:
    fault: Fault
    effect: Effect
    previous: Reading | None = None


class Injector:
    """Faults on one device apply in the order of the list. Each has a random stream of its own."""

    def __init__(self, faults: Sequence[Fault], feeds: Sequence[Feed], start_ns: int, seed: int) -> None:
        self._start_ns = start_ns
        self._stages: dict[int, list[_Stage]] = {}
        self._held: list[tuple[int, int, int, Reading]] = []
        self._order = count()
        devices = {feed.name: device for device, feed in enumerate(feeds)}
        for fault in (each for stated in faults if isinstance(stated, ReadingFault) for each in stated.spread(feeds)):
            device = devices[str(fault.device)]
            effect = fault.effect(feeds[device], fault.random_stream(seed))
            self._stages.setdefault(device, []).append(_Stage(fault, effect))

    @property
    def next_due_ns(self) -> int | None:
        return self._held[0][0] if self._held else None

    def apply(self, device: int, reading: Reading) -> list[Reading]:
        """All the readings that come out, each with the time at which it is to arrive."""
        readings = [reading]
        elapsed_ns = reading.timestamp_ns - self._start_ns
        for stage in self._stages.get(device, ()):
            entering, readings = readings, []
            for each in entering:
                readings += stage.effect(each, stage.previous) if stage.fault.is_active(elapsed_ns) else [each]
                stage.previous = each
        return readings

    def inject(self, device: int, reading: Reading) -> list[Reading]:
        """The readings that come out at once. The others are held until they are `due`."""
        if device not in self._stages:
            return [reading]
        readings = self.apply(device, reading)
        for each in readings:
            if each.arrival_ns > reading.arrival_ns:
                heapq.heappush(self._held, (each.arrival_ns, next(self._order), device, each))
        return [each for each in readings if each.arrival_ns <= reading.arrival_ns]

    def due(self, now_ns: int) -> list[tuple[int, Reading]]:
        """The held readings whose time has come, with their devices."""
        released = []
        while self._held and self._held[0][0] <= now_ns:
            released.append(heapq.heappop(self._held)[2:])
        return released
