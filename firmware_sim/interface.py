"""The two halves of an emulated device: firmware without I/O, and a server that puts it on a wire."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple, Protocol

from drivers.errors import AddressError
from drivers.reading import Reading, Values
from firmware_sim.clock import DeviceClock, stamp_ns


class Sample(NamedTuple):
    """What is at a device's terminals, in volts and amps. Phasors are against nominal frequency and UTC."""

    values: Values
    frequency_hz: float
    rocof_hz_s: float


Signal = Callable[[int], Sample]
"""The terminals at a true time, in nanoseconds of UTC."""

Tamper = Callable[[Reading], list[Reading]]
"""Stands between measuring and encoding. What it returns is sent, each at its `arrival_ns`."""

Damage = Callable[[bytes, int], bytes]
"""Stands between encoding and sending. It gets a frame and its send time."""


class Firmware(ABC):
    """A device that reports on its own clock. Report `index` is stamped index / rate_hz after 1970."""

    tells_time = True  # its readings are timed by its own clock
    tells_lock = False  # its wire format can say that this clock is not locked
    can_be_damaged = False  # it sends frames of its own making, and passes them through `damaged`

    def __init__(self, rate_hz: Fraction | int, latency_ns: int, clock: DeviceClock) -> None:
        if rate_hz <= 0 or latency_ns < 0:
            raise AddressError("a device needs a rate above zero, and a latency that is not negative")
        self.rate_hz = Fraction(rate_hz)
        self.latency_ns = latency_ns
        self.clock = clock
        self.tamper: Tamper | None = None
        self.damages: list[Damage] = []
        self.reboots = 0  # raise it, and the device forgets what it was told

    @abstractmethod
    def measure(self, index: int) -> Reading:
        """Its `arrival_ns` is its send time. Call it in rising order: filters and noise have state."""

    @abstractmethod
    def encode(self, reading: Reading) -> bytes:
        """The bytes that a driver's link would deliver for it."""

    def greeting(self, now_ns: int) -> bytes:
        """What a reader must have had before the first report, such as a configuration frame."""
        return b""

    def wire_time_ns(self, size_bytes: int) -> int:
        """How long that many bytes take on the device's own port; zero on a network."""
        return 0

    def send_time_ns(self, index: int) -> int:
        """The true time at which the report is ready to leave."""
        return self.clock.true_time_ns(stamp_ns(index, self.rate_hz)) + self.latency_ns

    def clocks(self, station: str | None) -> list[DeviceClock]:
        """That of one station, or all that the device has."""
        return [self.clock]

    def damaged(self, frame: bytes, send_ns: int) -> bytes:
        for damage in self.damages:
            frame = damage(frame, send_ns)
        return frame

    def report(self, index: int) -> bytes:
        return self.encode(self.measure(index))


class Server(Protocol):
    async def start(self) -> str:
        """Begin to serve, and return the address that a rig would name. Starts again at the same one."""

    async def stop(self) -> None:
        """Go away as a device does whose cable is pulled, and release everything."""
