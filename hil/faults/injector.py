"""The one injector: a reading goes in, and none, one or several come out, now or later."""

import heapq
from collections import Counter
from collections.abc import Sequence
from itertools import count

from drivers.reading import Reading
from hil.faults.dice import Dice
from hil.faults.effect import Hit, ReadingFault
from hil.faults.fault import Fault
from hil.loop.channels import Feed


class _Stage:
    """One fault on one device."""

    def __init__(self, fault: ReadingFault, feed: Feed, dice: Dice) -> None:
        self._fault = fault
        self._effect = fault.effect(feed)
        self._dice = dice
        self._previous: Reading | None = None
        self._left_of_hit = 0

    def apply(self, reading: Reading, elapsed_ns: int) -> list[Reading]:
        previous, self._previous = self._previous, reading
        if (age_ns := self._fault.age_ns(elapsed_ns)) is None:
            self._left_of_hit = 0
            return [reading]
        rng = self._dice.at(elapsed_ns)
        if rng.random() < self._fault.probability:
            self._left_of_hit = self._fault.frames_a_hit
        if not self._left_of_hit:
            return [reading]
        self._left_of_hit -= 1
        return self._effect(Hit(reading, previous, age_ns, rng))


class Injector:
    """Faults on one device apply in the order of the list. Those of firmware, and of the bench, are not its job."""

    def __init__(self, faults: Sequence[Fault], feeds: Sequence[Feed], start_ns: int, seed: int) -> None:
        self._start_ns = start_ns
        self._stages: dict[int, list[_Stage]] = {}
        self._held: list[tuple[int, int, int, Reading]] = []
        self._order = count()
        devices = {feed.name: device for device, feed in enumerate(feeds)}
        twins: Counter[str] = Counter()
        for fault in (each for stated in faults if isinstance(stated, ReadingFault) for each in stated.spread(feeds)):
            device, dice = devices[str(fault.device)], Dice(fault, seed, twins[fault.identity])
            twins[fault.identity] += fault.seed is None
            self._stages.setdefault(device, []).append(_Stage(fault, feeds[device], dice))

    @property
    def next_due_ns(self) -> int | None:
        return self._held[0][0] if self._held else None

    def apply(self, device: int, reading: Reading) -> list[Reading]:
        """All the readings that come out, each with the time at which it is to arrive."""
        readings, elapsed_ns = [reading], reading.timestamp_ns - self._start_ns
        for stage in self._stages.get(device, ()):
            readings = [out for each in readings for out in stage.apply(each, elapsed_ns)]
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
