"""Serves a PMU over TCP, to any number of clients."""

import asyncio
from typing import cast

from drivers.interface import Now
from drivers.links.address import NetworkAddress, Transport
from drivers.links.hosts import cannot_listen
from firmware_sim.pacer import Pacer
from firmware_sim.pmu_conversation import Pmu, PmuConversation
from firmware_sim.tcp_port import MOST_UNSENT_BYTES, close_listener


class PmuServer:
    def __init__(self, pmu: Pmu, now: Now, host: str = "127.0.0.1", port: int = 0) -> None:
        self._pmu = pmu
        self._now = now
        self._host = host
        self._port = port
        self._connections = Connections(pmu, now)
        self._serving: tuple[asyncio.Server, Pacer] | None = None

    async def start(self) -> str:
        if self._serving is None:
            loop = asyncio.get_running_loop()
            try:
                listener = await loop.create_server(self._connections.protocol, self._host, self._port)
            except OSError as error:
                raise cannot_listen(self._host, self._port, error) from None
            self._port = listener.sockets[0].getsockname()[1]
            self._serving = listener, Pacer(self._pmu, self._now, self._send_report)
        return str(NetworkAddress(Transport.TCP, self._host, self._port))

    async def stop(self) -> None:
        if self._serving is None:
            return
        (listener, pacer), self._serving = self._serving, None
        pacer.close()
        await close_listener(listener)
        await self._connections.abort()

    def _send_report(self, frame: bytes, send_ns: int) -> None:
        self._connections.send_report(frame, send_ns)


class Connections:
    """A PMU's open TCP connections, whichever side made them."""

    def __init__(self, pmu: Pmu, now: Now) -> None:
        self._pmu = pmu
        self._now = now
        self._clients: set[_Client] = set()

    def __len__(self) -> int:
        return len(self._clients)

    def protocol(self) -> asyncio.Protocol:
        return _Client(self._pmu, self._now, self._clients)

    def send_report(self, frame: bytes, send_ns: int) -> None:
        for client in self._clients:
            if client.conversation.wants_data:
                client.send(frame)

    def hosts_that_want_data(self) -> set[str]:
        peers = (each.transport.get_extra_info("peername") for each in self._clients if each.conversation.wants_data)
        return {peer[0] for peer in peers if peer}

    async def abort(self) -> None:
        while self._clients:
            for client in self._clients:
                client.transport.abort()
            await asyncio.sleep(0)


class _Client(asyncio.Protocol):
    transport: asyncio.Transport

    def __init__(self, pmu: Pmu, now: Now, clients: set["_Client"]) -> None:
        self.conversation = PmuConversation(pmu)
        self._now = now
        self._clients = clients

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)  # asyncio has set TCP_NODELAY
        self.transport.set_write_buffer_limits(MOST_UNSENT_BYTES)
        self._clients.add(self)

    def connection_lost(self, exc: Exception | None) -> None:
        self._clients.discard(self)

    def data_received(self, data: bytes) -> None:
        for reply in self.conversation.feed(data, self._now()):
            self.send(reply)

    def pause_writing(self) -> None:
        self.transport.abort()  # it does not read, and a PMU cannot wait

    def send(self, frame: bytes) -> None:
        if not self.transport.is_closing():
            self.transport.write(frame)
