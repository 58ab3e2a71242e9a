"""Commanded UDP: we send a device datagrams, and it sends its own back to where ours came from."""

import asyncio
import os
import socket
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial

from drivers.c37118 import Command, encode_command
from drivers.errors import LinkError
from drivers.interface import Deliver, Now
from drivers.links.datagrams import DatagramReader
from drivers.links.ending import Ending, plain_cause
from drivers.links.hosts import Place, find_one

# Without these Linux tells only a connected socket of a refusal. The socket module names them from 3.14.
_RECVERR = {socket.AF_INET: (socket.IPPROTO_IP, 11), socket.AF_INET6: (socket.IPPROTO_IPV6, 25)}
_REFUSAL_WAIT_S = 0.05
_TICK_S = 0.1
_LEAST_SILENT_TICKS = 5
_SILENT_GAPS = 4
_STEADY_DATAGRAMS = 10


class UdpLink:
    """The socket is not connected, as a device may answer from another port than the one it listens on."""

    def __init__(self, host: str, port: int, now: Now, idcode: int | None = None) -> None:
        self.host = host
        self.port = port
        self._now = now
        self._idcode = 1 if idcode is None else idcode
        self._device: Place = ()
        self._reader: DatagramReader | None = None
        self._pulse = _Pulse(self._end)
        self._ending = Ending()

    @property
    def hosts(self) -> tuple[str, str]:
        """Ours and the device's, while the link is open."""
        assert self._reader is not None
        return self._reader.socket.getsockname()[0], self._device[0]

    async def open(self, deliver: Deliver) -> None:
        await self.close()
        family, self._device = await find_one(self.host, self.port)
        try:
            with ExitStack() as unless_taken:
                sock = unless_taken.enter_context(socket.socket(family, socket.SOCK_DGRAM))
                _face(sock, self._device)
                await self._knock(sock)
                unless_taken.pop_all()
        except OSError as error:
            raise LinkError(self._cannot_reach(error)) from None
        self._ending = Ending()
        self._reader = DatagramReader(sock, self._now, partial(self._take, deliver), self._fail)
        self._pulse.start()

    def send(self, data: bytes) -> None:
        if self._reader is None:
            return
        self._pulse.forget()  # a command may well stop the data
        try:
            with suppress(BlockingIOError):  # lost, as any datagram may be
                self._reader.socket.sendto(data, self._device)
        except OSError as error:
            self._fail(error)

    async def wait_ended(self) -> str:
        return await self._ending.wait()

    async def close(self) -> None:
        self._end("the link was closed")

    async def _knock(self, sock: socket.socket) -> None:
        """Only a datagram can show that the port is closed. Every conversation begins with a stop anyway."""
        sock.sendto(encode_command(self._idcode, Command.STOP, self._now()), self._device)
        await asyncio.sleep(_REFUSAL_WAIT_S)
        if code := sock.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
            raise OSError(code, os.strerror(code))

    def _take(self, deliver: Deliver, data: bytes, arrival_ns: int, sender: Place) -> None:
        if sender[0] == self._device[0]:
            self._pulse.beat()
            deliver(data, arrival_ns)

    def _fail(self, error: OSError) -> None:
        self._end(self._cannot_reach(error))

    def _cannot_reach(self, error: OSError) -> str:
        cause = "it refused the datagram" if isinstance(error, ConnectionError) else plain_cause(error)
        return f"cannot reach {self.host} UDP port {self.port}: {cause}; check the port, and that the device uses UDP"

    def _end(self, reason: str) -> None:
        reader, self._reader = self._reader, None
        if reader is not None:
            reader.close()
        self._pulse.stop()
        self._ending.set(reason)


def _face(sock: socket.socket, device: Place) -> None:
    """Bind to the one address of ours that leads to the device."""
    with socket.socket(sock.family, socket.SOCK_DGRAM) as route:
        route.connect(device)  # sends nothing
        host, _, *scope = route.getsockname()
    sock.bind((host, 0, *scope))
    sock.setblocking(False)
    if sys.platform == "linux":
        sock.setsockopt(*_RECVERR[sock.family], 1)


class _Pulse:
    """Notices that a steady stream has stopped, which is all that UDP shows of a reboot.

    It counts its own ticks and reads no clock, so a frozen host cannot make the device look silent.
    """

    def __init__(self, stopped: Callable[[str], None]) -> None:
        self._stopped = stopped
        self._timer: asyncio.TimerHandle | None = None
        self.forget()

    def start(self) -> None:
        self.forget()
        self._tick()

    def stop(self) -> None:
        if self._timer is not None:
            self._timer.cancel()

    def forget(self) -> None:
        self._beats = self._quiet_ticks = self._longest_ticks = 0

    def beat(self) -> None:
        self._beats += 1
        self._longest_ticks = max(self._longest_ticks, self._quiet_ticks)
        self._quiet_ticks = 0

    def _tick(self) -> None:
        patience_ticks = max(_LEAST_SILENT_TICKS, _SILENT_GAPS * self._longest_ticks)
        if self._beats >= _STEADY_DATAGRAMS and self._quiet_ticks >= patience_ticks:
            self._stopped("the device stopped sending")
        else:
            self._quiet_ticks += 1
            self._timer = asyncio.get_running_loop().call_later(_TICK_S, self._tick)
