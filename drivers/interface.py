"""The two halves of a driver: a link that carries bytes, and a decoder without I/O that reads them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

from drivers.reading import Reading

Now = Callable[[], int]
"""The bench's time, in nanoseconds of UTC. It never steps."""

Deliver = Callable[[bytes, int], None]
"""Takes bytes, and the time at which they arrived."""


@dataclass(slots=True)
class FrameCounts:
    frames: int = 0  # that became readings
    bad_frames: int = 0  # corrupt, cut or undecodable
    skipped_bytes: int = 0
    configurations: int = field(default=0, compare=False)  # frames that later ones cannot be read without


class Decoder(Protocol):
    """Bytes in, readings out. The same bytes give the same readings, however they are cut."""

    counts: FrameCounts

    def reset(self) -> None:
        """Start a new connection: forget partial frames, keep the counts."""

    def feed(self, data: bytes, arrival_ns: int) -> list[Reading]:
        """Never raises: what cannot be read is counted."""

    def requests(self, now_ns: int) -> list[bytes]:
        """The messages to send to the device now. Each is handed out once. By default it only listens."""
        return []

    def farewell(self, now_ns: int) -> list[bytes]:
        """The messages to send before hanging up."""
        return []

    def diagnosis(self) -> str:
        """Why no reading has come, as far as the bytes so far can tell."""


class Link(Protocol):
    """One way to reach a device. It can be opened again after it has closed."""

    async def open(self, deliver: Deliver) -> None:
        """Connect, and from then on call `deliver` from the event loop. Raises LinkError."""

    def send(self, data: bytes) -> None:
        """Never blocks or raises: a failure ends the link."""

    async def wait_ended(self) -> str:
        """Return the reason once the device has gone."""

    async def close(self) -> None:
        """Release everything. Safe at any time, and more than once."""


class Listener(Protocol):
    """Hears all that happens to one device."""

    def opened(self) -> None: ...

    def received(self, data: bytes, arrival_ns: int, readings: list[Reading]) -> None: ...

    def closed(self, reason: str) -> None: ...
