"""One device's way into the aligner."""

from collections import deque

from drivers.reading import Layout, Reading
from hil.loop.channels import ChannelMap, Feed
from hil.loop.health import Health
from hil.loop.schedule import Cadence

_REMEMBERED_STAMPS = 64
_MOST_KEPT = 4096


class Lane:
    """No set waits for a lane that is not `awaited`. It keeps its readings, and each set takes one as it leaves."""

    def __init__(self, feed: Feed, layout: Layout, *, awaited: bool = True) -> None:
        self.feed = feed
        self.awaited = awaited
        self.health = Health()
        self.serial = -1
        self.newest_stamp_ns = 0
        self._recent_stamps: deque[int] = deque(maxlen=_REMEMBERED_STAMPS)
        self._kept: deque[tuple[int, Reading]] = deque(maxlen=_MOST_KEPT)
        self._taken = -1
        self.configure(layout)

    def configure(self, layout: Layout) -> None:
        self.channels = ChannelMap(self.feed, layout)
        self.cadence = Cadence(layout.rate_hz or self.feed.rate_hz)
        self._kept.clear()

    def is_duplicate(self, timestamp_ns: int) -> bool:
        if timestamp_ns > self.newest_stamp_ns:
            self.newest_stamp_ns = timestamp_ns
        elif timestamp_ns in self._recent_stamps:
            return True
        self._recent_stamps.append(timestamp_ns)
        return False

    def keep(self, reading: Reading) -> None:
        self._kept.append((self.serial, reading))

    def take(self, instant_ns: int, period_ns: int) -> tuple[int, Reading] | None:
        """The closest reading and its serial. One that came too late for its own instant serves the next to leave."""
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
        oldest_ns = period_ns if self.cadence.period_ns < 2 * period_ns else 0
        if 2 * age_ns < -period_ns or (serial <= self._taken and age_ns > oldest_ns):
            return None
        self._taken = serial
        return serial, reading
