"""A TCP connection that we make to a device."""

import asyncio
import socket
from contextlib import suppress

from drivers.errors import LinkError
from drivers.interface import Deliver, Now
from drivers.links.arrival import StampedReceiver
from drivers.links.ending import Ending, plain_cause
from drivers.links.hosts import Place, find_host

_CONNECT_TIMEOUT_S = 3.0
_READ_BYTES = 65536
_READS_A_TURN = 16  # so that a flood cannot starve the other devices
_HUNG_UP = "the device closed the connection"


class TcpLink:
    def __init__(self, host: str, port: int, now: Now) -> None:
        self.host = host
        self.port = port
        self._now = now
        self._socket: socket.socket | None = None
        self._reader: asyncio.Task[None] | None = None
        self._ending = Ending()

    @property
    def hosts(self) -> tuple[str, str]:
        """Ours and the device's, once the link has opened."""
        assert self._socket is not None
        try:
            return self._socket.getsockname()[0], self._socket.getpeername()[0]
        except OSError:
            raise LinkError(_HUNG_UP) from None

    async def open(self, deliver: Deliver) -> None:
        await self.close()
        self._socket = sock = await self._connect()
        self._ending = Ending()
        try:
            asyncio.get_running_loop().add_reader(sock, self._read, StampedReceiver(sock, self._now), deliver)
        except NotImplementedError:  # the default event loop of Windows
            self._reader = asyncio.create_task(self._keep_reading(sock, deliver))

    def send(self, data: bytes) -> None:
        if self._socket is None:
            return
        try:
            self._socket.sendall(data)
        except BlockingIOError:
            self._end("the device does not read what is sent to it")
        except OSError as error:
            self._end(plain_cause(error))

    async def wait_ended(self) -> str:
        return await self._ending.wait()

    async def close(self) -> None:
        if self._socket is not None:
            # Closing on unread bytes resets the connection, and the device may then lose our last command.
            with suppress(OSError):
                self._socket.recv(_READ_BYTES)
        self._end("the link was closed")

    async def _connect(self) -> socket.socket:
        causes = []
        for family, place in await find_host(self.host, self.port):
            try:
                return await _connected_socket(family, place)
            except TimeoutError:
                causes.append(f"no answer within {_CONNECT_TIMEOUT_S:g} s")
            except OSError as error:
                causes.append(plain_cause(error))
        raise LinkError(
            f"cannot connect to {self.host} port {self.port}: {', '.join(dict.fromkeys(causes))}; "
            "check the address, and that the device is on and takes another client"
        )

    def _read(self, receiver: StampedReceiver, deliver: Deliver) -> None:
        for _ in range(_READS_A_TURN):
            try:
                data, arrival_ns, _ = receiver.receive(_READ_BYTES)
            except BlockingIOError:
                return
            except OSError as error:
                self._end(plain_cause(error))
                return
            if not data:
                self._end(_HUNG_UP)
                return
            deliver(data, arrival_ns)
            if len(data) < _READ_BYTES or self._socket is None:
                return

    async def _keep_reading(self, sock: socket.socket, deliver: Deliver) -> None:
        try:
            while data := await asyncio.get_running_loop().sock_recv(sock, _READ_BYTES):
                deliver(data, self._now())
                await asyncio.sleep(0)  # sock_recv does not yield while bytes are waiting
            self._end(_HUNG_UP)
        except OSError as error:
            self._end(plain_cause(error))

    def _end(self, reason: str) -> None:
        sock, self._socket = self._socket, None
        if sock is not None:
            if self._reader is None:
                asyncio.get_running_loop().remove_reader(sock)
            else:
                self._reader.cancel()
                self._reader = None
            sock.close()
        self._ending.set(reason)


async def _connected_socket(family: socket.AddressFamily, place: Place) -> socket.socket:
    sock = socket.socket(family, socket.SOCK_STREAM)
    try:
        sock.setblocking(False)
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        async with asyncio.timeout(_CONNECT_TIMEOUT_S):
            await asyncio.get_running_loop().sock_connect(sock, place)
    except BaseException:
        sock.close()
        raise
    return sock
