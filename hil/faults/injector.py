"""The one injector: a reading goes in, and none, one or several come out, now or later."""

import heapq
from collections import Counter
from collections.abc import Sequence
from itertools import count

from drivers.reading import Reading
from hil.faults.dice import Dice
from hil.faults.effect import Hit, ReadingFault
from hil.faults.fault import EVERY_DEVICE, Fault
from hil.loop.channels import Feed

MOST_COPIES = 16  # of one frame: each fault that duplicates it would double them


class _Stage:
    """One fault on one device."""

    def __init__(self, fault: ReadingFault, feed: Feed, dice: Dice, previous: Reading | None) -> None:
        self._fault = fault
        self._effect = fault.effect(feed)
        self._dice = dice
        self._previous = previous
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
        self._feeds = feeds
        self._devices = {feed.name: device for device, feed in enumerate(feeds)}
        self._seed = seed
        self._twins: Counter[str] = Counter()
        self._last_out: dict[int, Reading] = {}
        self._last_stamps_ns: dict[int, int] = {}
        for fault in faults:
            self.add(fault)

    def add(self, stated: Fault) -> None:
        """One that starts after `last_stamp_ns` acts as if it had been the last of the list from the beginning."""
        if not isinstance(stated, ReadingFault):
            return
        is_spread = len(stated.devices) == 1 and stated.device != EVERY_DEVICE
        for fault in [stated] if is_spread else stated.spread(self._feeds):
            device, dice = self._devices[str(fault.device)], Dice(fault, self._seed, self._twins[fault.identity])
            self._twins[fault.identity] += fault.seed is None
            stage = _Stage(fault, self._feeds[device], dice, self._last_out.get(device))
            self._stages.setdefault(device, []).append(stage)

    def last_stamp_ns(self, stated: Fault) -> int:
        """Of the readings injected so far from the fault's devices; 0 if there is none."""
        names = (fault.device for fault in stated.spread(self._feeds))
        return max((self._last_stamps_ns.get(self._devices[name], 0) for name in names if name is not None), default=0)

    @property
    def next_due_ns(self) -> int | None:
        return self._held[0][0] if self._held else None

    def apply(self, device: int, reading: Reading) -> list[Reading]:
        """All the readings that come out, each with the time at which it is to arrive."""
        readings, elapsed_ns = [reading], reading.timestamp_ns - self._start_ns
        for stage in self._stages.get(device, ()):
            readings = [out for each in readings for out in stage.apply(each, elapsed_ns)][:MOST_COPIES]
        return readings

    def inject(self, device: int, reading: Reading) -> list[Reading]:
        """The readings that come out at once. The others are held until they are `due`."""
        self._last_stamps_ns[device] = reading.timestamp_ns
        if device not in self._stages:
            self._last_out[device] = reading
            return [reading]
        readings = self.apply(device, reading)
        for each in readings:
            self._last_out[device] = each
            if each.arrival_ns > reading.arrival_ns:
                heapq.heappush(self._held, (each.arrival_ns, next(self._order), device, each))
        return [each for each in readings if each.arrival_ns <= reading.arrival_ns]

    def due(self, now_ns: int) -> list[tuple[int, Reading]]:
        """The held readings whose time has come, with their devices."""
        released = []
        while self._held and self._held[0][0] <= now_ns:
            released.append(heapq.heappop(self._held)[2:])
        return released
