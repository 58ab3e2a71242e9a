"""A listening port for a library's server, which can be unplugged and plugged in again at the same address."""

import asyncio
from collections.abc import Callable
from contextlib import closing, suppress
from typing import Any, cast

from drivers.links.endpoint import Endpoint
from drivers.links.hosts import cannot_listen

MOST_UNSENT_BYTES = 1 << 18  # beyond what the kernel holds


class TcpPort:
    def __init__(self, host: str, port: int) -> None:
        self.endpoint = Endpoint(host, port)
        self._listener: asyncio.Server | None = None
        self._transports: set[asyncio.Transport] = set()

    async def open(self, make_protocol: Callable[[], Any]) -> None:
        """Each client gets an asyncio protocol of `make_protocol`'s."""
        host, port = self.endpoint
        try:
            self._listener = await asyncio.get_running_loop().create_server(
                lambda: _Client(make_protocol(), self._transports), host, port
            )
        except OSError as error:
            raise cannot_listen(host, port, error) from None
        self.endpoint = Endpoint(host, self._listener.sockets[0].getsockname()[1])

    async def close(self) -> None:
        if self._listener is None:
            return
        listener, self._listener = self._listener, None
        await close_listener(listener)
        while self._transports:
            for transport in self._transports:
                transport.abort()
            await asyncio.sleep(0)


async def close_listener(listener: asyncio.Server) -> None:
    # asyncio takes two turns to make a client of an accepted socket, and leaks it if closed in between.
    with closing(listener):
        with suppress(NotImplementedError):
            for sock in listener.sockets:
                asyncio.get_running_loop().remove_reader(sock.fileno())
        for _ in range(2):
            await asyncio.sleep(0)


class _Client(asyncio.Protocol):
    def __init__(self, protocol: asyncio.Protocol, transports: set[asyncio.Transport]) -> None:
        self._protocol = protocol
        self._transports = transports

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)  # asyncio has set TCP_NODELAY
        self._transport.set_write_buffer_limits(MOST_UNSENT_BYTES)
        self._transports.add(self._transport)
        self._protocol.connection_made(transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self._transports.discard(self._transport)
        self._protocol.connection_lost(None)

    def data_received(self, data: bytes) -> None:
        try:
            self._protocol.data_received(data)
        except Exception:  # one client's rubbish must not stop the emulators
            self._transport.abort()

    def pause_writing(self) -> None:
        self._transport.abort()  # it does not read, and a device cannot wait
