"""The two halves of an emulated device: firmware without I/O, and a server that puts it on a wire."""

from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple, Protocol

from drivers.reading import Values


class Sample(NamedTuple):
    """What is at a device's terminals, in volts and amps. Phasors are against nominal frequency and UTC."""

    values: Values
    frequency_hz: float
    rocof_hz_s: float


Signal = Callable[[int], Sample]
"""The terminals at a true time, in nanoseconds of UTC."""


class Firmware(Protocol):
    """A device that reports on its own clock. Report `index` is stamped index / rate_hz after 1970."""

    rate_hz: Fraction

    def greeting(self, now_ns: int) -> bytes:
        """What a reader must have had before the first report, such as a configuration frame."""

    def send_time_ns(self, index: int) -> int:
        """The true time at which the report is ready to leave."""

    def report(self, index: int) -> bytes:
        """Measure and encode. Call it in rising order: filters and noise have state."""

    def wire_time_ns(self, size_bytes: int) -> int:
        """How long that many bytes take on the device's own port; zero on a network."""


class Server(Protocol):
    async def start(self) -> str:
        """Begin to serve, and return the address that a rig would name. Starts again at the same one."""

    async def stop(self) -> None:
        """Go away as an unplugged device does, and release everything."""
