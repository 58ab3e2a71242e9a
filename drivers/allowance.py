"""How much one device may send, so that a flood costs the others neither time nor memory."""

from drivers.reading import Layout, Reading

TIMES_ITS_RATE = 10
LEAST_FRAMES_HZ = 2400
BURST_FRAMES = 256
MOST_OPENING_BYTES = 1 << 24  # before a device's first reading: room for the largest configuration

_SIZED_BY_FRAMES = 16
_LEAST_STREAM_FRAME_BYTES = 32
_LEAST_MESSAGE_BYTES = 512  # so that the largest message fits a burst
_MOST_FRAME_BYTES = 1 << 16
_READS_A_FRAME = 8  # a serial port may hand a frame over in many small pieces


class Allowance:
    """A token bucket. Bytes count as frames of the device's usual size, so a flood is refused before it is decoded.

    A gap earns credit beyond the burst, as a backlog may follow it. That lasts for as long again as the gap did.
    """

    def __init__(self, rate_hz: float, *, is_stream: bool) -> None:
        """A link that is no stream delivers whole messages."""
        self._frames_hz = max(LEAST_FRAMES_HZ, TIMES_ITS_RATE * rate_hz)
        self._frames_a_ns = self._frames_hz / 1e9
        self._least_bytes = _LEAST_STREAM_FRAME_BYTES if is_stream else _LEAST_MESSAGE_BYTES
        self._least_cost = 1 / _READS_A_FRAME if is_stream else 1.0
        self._credit = self._frames_hz
        self._cost = 0.0  # of the latest read
        self._latest_ns: int | None = None
        self._layout: Layout | None = None
        self._frame_bytes = 0.0  # unknown until the first reading
        self._bytes = self._frames = 0  # since the layout's first reading

    @property
    def excess(self) -> str:
        """In words, what a device has done that is refused."""
        if not self._frame_bytes:
            return f"it floods: {MOST_OPENING_BYTES >> 20} MB came with no reading"
        return (
            f"it floods: over {self._frames_hz:g} frames or {self._frames_hz * self._frame_bytes / 1e3:.0f} kB "
            "a second came; if it is meant to send so much, state its rate"
        )

    def start_afresh(self) -> None:
        """After a refusal. The time for which the device was shut out earns it nothing."""
        self._credit, self._latest_ns = BURST_FRAMES, None
        if self._frames < _SIZED_BY_FRAMES:
            self._bytes = self._frames = 0

    def admits(self, size_bytes: int, arrival_ns: int) -> bool:
        self._bytes += size_bytes
        if not self._frame_bytes:
            return self._bytes <= MOST_OPENING_BYTES
        credit, cost = self._credit, size_bytes / self._frame_bytes
        earned = 0.0 if self._latest_ns is None else (arrival_ns - self._latest_ns) * self._frames_a_ns
        credit = credit + earned if credit <= BURST_FRAMES else max(credit - earned, BURST_FRAMES + earned)
        self._cost = cost = cost if cost > self._least_cost else self._least_cost
        self._credit, self._latest_ns = credit - cost, arrival_ns
        return credit >= cost

    def count(self, readings: list[Reading]) -> None:
        """Takes what the admitted bytes gave, if they gave any."""
        if len(readings) > self._cost:
            self._credit -= len(readings) - self._cost
        if readings[-1].layout is not self._layout:
            # These bytes may hold a configuration, so they stand for a frame's size only until there are others.
            self._frame_bytes = self._frame_bytes or self._mean_bytes(len(readings))
            self._layout, self._bytes, self._frames = readings[-1].layout, 0, 0
        elif self._frames < _SIZED_BY_FRAMES:
            self._frames += len(readings)
            self._frame_bytes = self._mean_bytes(self._frames)

    def _mean_bytes(self, frames: int) -> float:
        return min(max(self._least_bytes, self._bytes / frames), _MOST_FRAME_BYTES)
