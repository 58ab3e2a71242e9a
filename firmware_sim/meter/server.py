"""Serves a meter on a raw SCPI socket, to any number of clients."""

import asyncio
from typing import cast

from drivers.interface import Now
from drivers.links.address import NetworkAddress, Transport
from firmware_sim.meter.firmware import Meter
from firmware_sim.meter.instrument import Instrument
from firmware_sim.tcp_port import TcpPort
from firmware_sim.timer import Timer

_MOST_UNREAD_BYTES = 1 << 16
_MOST_LAST_WORDS = 16  # messages still carried out for a client that has hung up


class MeterServer:
    """The meter keeps its settings from one start to the next, unless it has rebooted."""

    def __init__(self, meter: Meter, now: Now, host: str = "127.0.0.1", port: int = 0) -> None:
        self._meter = meter
        self._now = now
        self._port = TcpPort(host, port)
        self._is_on = False
        self._instrument, self._reboots = Instrument(meter), meter.reboots

    async def start(self) -> str:
        if not self._is_on:
            if self._reboots != self._meter.reboots:
                self._instrument, self._reboots = Instrument(self._meter), self._meter.reboots
            await self._port.open(lambda: _Client(self._instrument, self._now))
            self._is_on = True
        return str(NetworkAddress(Transport.TCP, *self._port.endpoint))

    async def stop(self) -> None:
        self._is_on = False
        await self._port.close()


class _Client(asyncio.Protocol):
    """Takes one message at a time: the next waits for the answer to the last."""

    transport: asyncio.Transport

    def __init__(self, instrument: Instrument, now: Now) -> None:
        self._instrument = instrument
        self._now = now
        self._unread = b""
        self._answer = b""
        self._busy = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self._timer = Timer(self._now, self._finish_message)

    def connection_lost(self, exc: Exception | None) -> None:
        self._timer.close()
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
