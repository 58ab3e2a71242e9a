"""One device's way into the aligner."""

from bisect import insort
from collections import deque
from typing import NamedTuple

from drivers.reading import Layout, Reading
from hil.loop.channel_map import ChannelMap
from hil.loop.channels import Feed
from hil.loop.health import Health
from hil.loop.schedule import Cadence

_REMEMBERED_STAMPS = 64
_MOST_KEPT = 4096
_PERIODS_HELD = 3
_SAME_TIME_NS = 50_000


class Held(NamedTuple):
    """A reading that a set takes from its lane."""

    serial: int
    reading: Reading
    is_new: bool  # it has served no set before


class Lane:
    """A lane that is slow, or not `awaited`, keeps its readings, and each set takes one as it leaves."""

    def __init__(self, feed: Feed, layout: Layout, *, awaited: bool = True) -> None:
        self.feed = feed
        self.awaited = awaited
        self.health = Health()
        self.serial = -1
        self.newest_stamp_ns = 0
        self._recent_stamps: deque[int] = deque(maxlen=_REMEMBERED_STAMPS)
        self._kept: deque[tuple[int, Reading]] = deque()
        self._taken = -1
        self._held_stamp_ns = 0
        self.configure(layout)

    def configure(self, layout: Layout) -> None:
        self.channels = ChannelMap(self.feed, layout)
        self.cadence = Cadence(layout.rate_hz or self.feed.rate_hz)
        self.lifetime_ns = _PERIODS_HELD * self.cadence.period_ns
        self._kept.clear()

    def is_duplicate(self, timestamp_ns: int) -> bool:
        if timestamp_ns > self.newest_stamp_ns:
            self.newest_stamp_ns = timestamp_ns
        elif timestamp_ns in self._recent_stamps:
            return True
        else:
            self.health.reordered_frames += 1
        self._recent_stamps.append(timestamp_ns)
        return False

    def keep(self, reading: Reading) -> None:
        insort(self._kept, (self.serial, reading), key=lambda each: each[1].timestamp_ns)
        if len(self._kept) > _MOST_KEPT:
            self._kept.popleft()

    def hold(self, instant_ns: int) -> Held | None:
        """The latest reading up to the instant, unless it is too old. A later one might show a step too soon."""
        kept = self._kept
        while kept and instant_ns - kept[0][1].timestamp_ns > self.lifetime_ns:
            kept.popleft()
        for serial, reading in reversed(kept):
            if reading.timestamp_ns <= instant_ns + _SAME_TIME_NS:
                is_new = reading.timestamp_ns > self._held_stamp_ns
                self._held_stamp_ns = max(self._held_stamp_ns, reading.timestamp_ns)
                return Held(serial, reading, is_new)
        return None

    def take(self, instant_ns: int, period_ns: int) -> Held | None:
        """The closest reading. One that came too late for its own instant serves the next to leave."""
        kept = self._kept
        while len(kept) > 1 and kept[1][1].timestamp_ns - instant_ns <= min(
            instant_ns - kept[0][1].timestamp_ns, period_ns // 2
        ):
            kept.popleft()
        if not kept:
            return None
        serial, reading = kept[0]
        age_ns = instant_ns - reading.timestamp_ns
        # A free-running device near the rig's rate now and then has no new reading for an instant.
        is_new = serial > self._taken
        if 2 * age_ns < -period_ns or (not is_new and age_ns > period_ns):
            return None
        self._taken = serial
        return Held(serial, reading, is_new)
