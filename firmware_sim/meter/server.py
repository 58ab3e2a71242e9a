"""Serves a meter on a raw SCPI socket, to any number of clients."""

import asyncio
from contextlib import closing, suppress
from typing import cast

from drivers.interface import Now
from drivers.links.address import NetworkAddress, Transport
from drivers.links.hosts import cannot_listen
from firmware_sim.meter.firmware import Meter
from firmware_sim.meter.instrument import Instrument
from firmware_sim.timer import Timer

_MOST_UNREAD_BYTES = 1 << 16
_MOST_LAST_WORDS = 16  # messages still carried out for a client that has hung up


class MeterServer:
    """To stop it is to switch the meter off: it starts again with its settings lost."""

    def __init__(self, meter: Meter, now: Now, host: str = "127.0.0.1", port: int = 0) -> None:
        self._meter = meter
        self._now = now
        self._host = host
        self._port = port
        self._clients: set[_Client] = set()
        self._listener: asyncio.Server | None = None

    async def start(self) -> str:
        if self._listener is None:
            instrument = Instrument(self._meter)
            try:
                self._listener = await asyncio.get_running_loop().create_server(
                    lambda: _Client(instrument, self._now, self._clients), self._host, self._port
                )
            except OSError as error:
                raise cannot_listen(self._host, self._port, error) from None
            self._port = self._listener.sockets[0].getsockname()[1]
        return str(NetworkAddress(Transport.TCP, self._host, self._port))

    async def stop(self) -> None:
        listener, self._listener = self._listener, None
        if listener is None:
            return
        with closing(listener):  # only after the two turns in which asyncio makes a client of an accepted socket
            with suppress(NotImplementedError):
                for sock in listener.sockets:
                    asyncio.get_running_loop().remove_reader(sock.fileno())
            for _ in range(2):
                await asyncio.sleep(0)
        while self._clients:
            for client in self._clients:
                client.transport.abort()
            await asyncio.sleep(0)


class _Client(asyncio.Protocol):
    """Takes one message at a time: the next waits for the answer to the last."""

    transport: asyncio.Transport

    def __init__(self, instrument: Instrument, now: Now, clients: set["_Client"]) -> None:
        self._instrument = instrument
        self._now = now
        self._clients = clients
        self._unread = b""
        self._answer = b""
        self._busy = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self._timer = Timer(self._now, self._finish_message)
        self._clients.add(self)

    def connection_lost(self, exc: Exception | None) -> None:
        self._timer.close()
        self._clients.discard(self)
        *messages, _ = self._unread.split(b"\n")
        for message in messages[:_MOST_LAST_WORDS]:
            self._instrument.execute(message.decode("latin-1"), self._now())

    def data_received(self, data: bytes) -> None:
        self._unread += data
        if len(self._unread) > _MOST_UNREAD_BYTES:
            self._unread = b""
            self.transport.abort()
        elif not self._busy:
            self._begin_message()

    def pause_writing(self) -> None:
        self.transport.abort()  # it asks and does not read

    def _begin_message(self) -> None:
        message, end, rest = self._unread.partition(b"\n")
        self._busy = bool(end)
        if end:
            self._unread = rest
            answer, ready_ns = self._instrument.execute(message.decode("latin-1"), self._now())
            self._answer = b"" if answer is None else f"{answer}\n".encode()
            self._timer.set(ready_ns)

    def _finish_message(self) -> None:
        if not self.transport.is_closing():
            self.transport.write(self._answer)
            self._begin_message()
