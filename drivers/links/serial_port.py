"""A serial port, raw and without flow control: on this host, or behind a device server."""

import asyncio
import os
import re
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import astuple, dataclass
from urllib.parse import urlsplit

import serial

from drivers.errors import AddressError
from drivers.interface import Deliver, Now
from drivers.links.ending import Ending
from drivers.links.port_opening import close_port, open_port
from drivers.links.tcp import TcpLink

_FRAMING = re.compile(r"([78])([NEOMS])([12])")
_READ_BYTES = 4096
_MOST_UNSENT = 256
_READS_A_TURN = 16  # so that a flood cannot starve the other devices
_UNPLUGGED = "the serial port was unplugged"
_SERVER_GONE = "the connection to the device server ended"
_NOT_READING = "the device does not read what is sent to it"


@dataclass(frozen=True, slots=True)
class Framing:
    data_bits: int = 8
    parity: str = "N"
    stop_bits: int = 1

    @classmethod
    def parse(cls, text: str) -> "Framing":
        if not (match := _FRAMING.fullmatch(text.upper())):
            raise AddressError(
                f'"{text}" is not a framing; write 7 or 8 data bits, the parity N, E, O, M or S, '
                'and 1 or 2 stop bits, as in "8N1" or "7E2"'
            )
        return cls(int(match[1]), match[2], int(match[3]))

    @property
    def bits_a_byte(self) -> int:
        return 1 + self.data_bits + (self.parity != "N") + self.stop_bits


class SerialLink:
    """`name` is a port's, or "socket://HOST:PORT", or "rfc2217://HOST:PORT". Raises AddressError if malformed."""

    def __init__(self, name: str, baud: int, now: Now, framing: Framing | None = None) -> None:
        self.name = name
        self.baud = baud
        self._now = now
        self._framing = framing or Framing()
        place = server_of(name) if "://" in name else None
        # A raw device server is plain TCP, and our own link has kernel timestamps where pyserial's has none.
        self._socket = TcpLink(*place, now) if place and name.lower().startswith("socket:") else None
        self._pump: _DescriptorPump | _ThreadPump | None = None
        self._ending = Ending()

    async def open(self, deliver: Deliver) -> None:
        if self._socket:
            return await self._socket.open(deliver)
        await self.close()
        # A USB adapter can take tens of milliseconds to open or close, so both happen off the event loop.
        opening = asyncio.get_running_loop().run_in_executor(
            None, open_port, self.name, self.baud, *astuple(self._framing)
        )
        try:
            port = await asyncio.shield(opening)
        except asyncio.CancelledError:
            opening.add_done_callback(_close_unwanted)
            await asyncio.wait([opening])
            raise
        self._ending = Ending()
        try:
            self._pump = _DescriptorPump(port, deliver, self._ending, self._now)
        except (OSError, NotImplementedError):  # no descriptor, or an event loop that cannot watch one
            self._pump = _ThreadPump(port, deliver, self._ending, self._now)

    def send(self, data: bytes) -> None:
        if self._socket:
            self._socket.send(data)
        elif self._pump is not None and self._ending.reason is None:
            self._pump.send(data)

    async def wait_ended(self) -> str:
        return await (self._socket.wait_ended() if self._socket else self._ending.wait())

    async def close(self) -> None:
        if self._socket:
            await self._socket.close()
        pump, self._pump = self._pump, None
        self._ending.set("the link was closed")
        if pump is not None:
            pump.stop()
            await asyncio.shield(asyncio.get_running_loop().run_in_executor(None, pump.release))


def server_of(address: str) -> tuple[str, int]:
    """The host and port in an address such as "socket://192.0.2.10:4001". Raises AddressError."""
    with suppress(ValueError):
        parts = urlsplit(address)
        if parts.hostname and parts.port and parts.hostname.encode("idna") and not re.search(r"[\s\0@]", address):
            return parts.hostname, parts.port
    raise AddressError(f'"{address}" needs a host and a port, as in "{address.partition(":")[0]}://192.0.2.10:4001"')


def _close_unwanted(opening: asyncio.Future[serial.SerialBase]) -> None:
    if opening.exception() is None:
        close_port(opening.result())


class _DescriptorPump:
    """Moves the bytes from the event loop itself."""

    def __init__(self, port: serial.SerialBase, deliver: Deliver, ending: Ending, now: Now) -> None:
        self._port = port
        self._descriptor = port.fileno()
        self._deliver = deliver
        self._ending = ending
        self._now = now
        asyncio.get_running_loop().add_reader(self._descriptor, self._read)

    def send(self, data: bytes) -> None:
        try:
            if os.write(self._descriptor, data) < len(data):
                self._end(_NOT_READING)
        except OSError as error:
            self._end(_NOT_READING if isinstance(error, BlockingIOError) else _UNPLUGGED)

    def stop(self) -> None:
        asyncio.get_running_loop().remove_reader(self._descriptor)

    def release(self) -> None:
        self._port.close()

    def _read(self) -> None:
        for turn in range(_READS_A_TURN):
            try:
                data = os.read(self._descriptor, _READ_BYTES)
            except BlockingIOError:
                return
            except OSError:
                data = b""
            if not data:
                # A drained port reads empty too; only one that was readable and had nothing is gone.
                if turn == 0:
                    self._end(_UNPLUGGED)
                return
            self._deliver(data, self._now())

    def _end(self, reason: str) -> None:
        self.stop()
        self._ending.set(reason)


class _ThreadPump:
    """Moves the bytes from a thread, which also stamps them."""

    def __init__(self, port: serial.SerialBase, deliver: Deliver, ending: Ending, now: Now) -> None:
        self._port = port
        self._deliver = deliver
        self._ending = ending
        self._now = now
        self._outgoing: deque[bytes] = deque()
        self._stopped = False
        hand_over = asyncio.get_running_loop().call_soon_threadsafe
        self._thread = threading.Thread(target=self._run, args=(hand_over,), name=port.name, daemon=True)
        self._thread.start()

    def send(self, data: bytes) -> None:
        if len(self._outgoing) < _MOST_UNSENT:
            self._outgoing.append(data)
        else:
            self._ending.set(_NOT_READING)

    def stop(self) -> None:
        self._stopped = True

    def release(self) -> None:
        self._thread.join()
        close_port(self._port)

    def _run(self, hand_over: Callable[..., object]) -> None:
        try:
            while not self._stopped or self._outgoing:
                if self._outgoing:
                    self._port.write(self._outgoing.popleft())
                elif data := self._port.read(max(1, self._port.in_waiting)):  # type: ignore[attr-defined]
                    hand_over(self._deliver_unless_stopped, data, self._now())
        except OSError:
            hand_over(self._ending.set, _SERVER_GONE if "://" in str(self._port.name) else _UNPLUGGED)

    def _deliver_unless_stopped(self, data: bytes, arrival_ns: int) -> None:
        if not self._stopped:
            self._deliver(data, arrival_ns)
