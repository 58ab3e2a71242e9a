"""Reads a UDP socket from the event loop: each datagram with its sender and its arrival time."""

import asyncio
import socket
from collections.abc import Callable
from contextlib import suppress

from drivers.interface import Now
from drivers.links.arrival import StampedReceiver
from drivers.links.hosts import Place

_LARGEST_BYTES = 65536
_READS_A_TURN = 64  # so that a flood cannot starve the other devices
_QUEUE_BYTES = 1 << 22  # what does not fit during a stall is lost; the system may grant less


class DatagramReader:
    """Owns the socket, and closes it at the first error."""

    def __init__(
        self, sock: socket.socket, now: Now, take: Callable[[bytes, int, Place], None], fail: Callable[[OSError], None]
    ) -> None:
        self.socket = sock
        self._take = take
        self._fail = fail
        self._loop = asyncio.get_running_loop()
        self._task: asyncio.Task[None] | None = None
        self._closed = False
        sock.setblocking(False)
        with suppress(OSError):
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _QUEUE_BYTES)
        try:
            self._loop.add_reader(sock, self._read, StampedReceiver(sock, now))
        except NotImplementedError:  # the default event loop of Windows
            self._task = asyncio.create_task(self._keep_reading(now))

    def close(self) -> None:
        if self._closed:
            return
        self._closed = True
        if self._task is None:
            self._loop.remove_reader(self.socket)
        else:
            self._task.cancel()
        self.socket.close()

    def _read(self, receiver: StampedReceiver) -> None:
        for _ in range(_READS_A_TURN):
            try:
                data, arrival_ns, sender = receiver.receive(_LARGEST_BYTES)
            except BlockingIOError:
                return
            except OSError as error:
                self._end(error)
                return
            if data:
                self._take(data, arrival_ns, sender)
            if self._closed:
                return

    async def _keep_reading(self, now: Now) -> None:
        try:
            while True:
                data, sender = await self._loop.sock_recvfrom(self.socket, _LARGEST_BYTES)
                if data:
                    self._take(data, now(), sender)
                await asyncio.sleep(0)  # sock_recvfrom does not yield while datagrams are waiting
        except OSError as error:
            self._end(error)

    def _end(self, error: OSError) -> None:
        self.close()
        self._fail(error)
