"""How long an outside system takes over an instant, from the last frame that it was sent to its own.

The bench reads the same devices over the same host's network stack, so a frame's arrival here is when it was sent:
with whatever a fault, or a stall of the emulators, added.
"""

from collections import deque
from collections.abc import Sequence

from drivers.reading import Reading, TimeSource
from hil.loop.channels import Feed
from hil.loop.histogram import Histogram
from hil.loop.schedule import Cadence, Schedule

_MOST_KEPT = 4096  # frames of one device


class RoundTrips:
    """Of one system."""

    def __init__(self, schedule: Schedule, feeds: Sequence[Feed], system: int, feeders: Sequence[int]) -> None:
        self.times = Histogram()
        self._schedule = schedule
        self._system = system
        self._sent = {device: _Sent(feeds[device]) for device in feeders}
        self._returned: deque[Reading] = deque(maxlen=_MOST_KEPT)

    def hear(self, device: int, readings: Sequence[Reading]) -> None:
        for reading in (each for each in readings if each.time_source is not TimeSource.HOST):
            if device in self._sent:
                self._sent[device].add(reading)
            elif device == self._system and self._schedule.covers(self._schedule.cadence.nearest(reading.timestamp_ns)):
                self._returned.append(reading)

    def settle(self, heard_until_ns: int) -> None:
        """Sockets are read in no set order, so an answer waits until all that came before it has been heard."""
        within_ns = self._schedule.cadence.period_ns // 2
        while self._returned and self._returned[0].arrival_ns <= heard_until_ns:
            answer = self._returned.popleft()
            times_ns = (sent.time_ns(answer.timestamp_ns, within_ns) for sent in self._sent.values())
            # A frame sent after the answer is one that the system did not wait for.
            if before_ns := [each for each in times_ns if each is not None and each <= answer.arrival_ns]:
                self.times.add(answer.arrival_ns - max(before_ns))


class _Sent:
    """When one device first sent each of its latest reports."""

    def __init__(self, feed: Feed) -> None:
        self._cadence = Cadence(feed.rate_hz)
        self._times_ns: dict[int, int] = {}

    def add(self, reading: Reading) -> None:
        self._times_ns.setdefault(self._cadence.nearest(reading.timestamp_ns), reading.arrival_ns)
        if len(self._times_ns) > _MOST_KEPT:
            del self._times_ns[next(iter(self._times_ns))]

    def time_ns(self, stamp_ns: int, within_ns: int) -> int | None:
        index = self._cadence.nearest(stamp_ns)
        return self._times_ns.get(index) if abs(self._cadence.time_ns(index) - stamp_ns) <= within_ns else None
