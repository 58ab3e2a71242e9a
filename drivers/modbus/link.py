"""Scans a Modbus TCP device at its rate. It sends the two read requests, and nothing else.

pymodbus frames the messages. Its client is not used, as that hides why a connection failed and when a reply came.
"""

import asyncio
import logging
from collections.abc import Sequence
from fractions import Fraction

from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU
from pymodbus.pdu.register_message import ReadHoldingRegistersRequest, ReadInputRegistersRequest

from drivers.envelope import wrap
from drivers.errors import AddressError
from drivers.interface import Deliver, Now
from drivers.links.ending import Ending
from drivers.links.endpoint import Endpoint
from drivers.links.tcp import TcpLink
from drivers.modbus.registers import Block
from drivers.modbus.scan import MOST_REPLY_BYTES, Scan

_PORT = 502
_HEADER_BYTES = 7
_REQUESTS = {"holding": ReadHoldingRegistersRequest, "input": ReadInputRegistersRequest}

logging.getLogger("pymodbus").addHandler(logging.NullHandler())  # or it prints over the terminal's display


class ModbusLink:
    def __init__(
        self, address: str, unit: int, blocks: Sequence[Block], rate_hz: Fraction, timeout_ns: int, now: Now
    ) -> None:
        scheme, _, place = address.partition("://")
        endpoint = Endpoint.parse(place.removesuffix("/"), _PORT)
        if scheme.lower() != "modbus" or endpoint is None:
            raise AddressError(f'"{address}" is not a Modbus TCP address, such as "modbus://192.0.2.30:{_PORT}"')
        self._tcp = TcpLink(*endpoint, now)
        self._unit = unit
        self._blocks = blocks
        self._rate_hz = rate_hz
        self._timeout_s = timeout_ns / 1e9
        self._now = now
        self._framer = FramerSocket(DecodePDU(False))
        self._transaction = 0
        self._unread = b""
        self._reply: asyncio.Future[tuple[bytes, int]] | None = None
        self._ending = Ending()
        self._tasks: list[asyncio.Task[None]] = []

    async def open(self, deliver: Deliver) -> None:
        await self.close()
        self._ending, self._unread = Ending(), b""
        await self._tcp.open(self._hear)
        self._tasks = [asyncio.create_task(self._keep_scanning(deliver)), asyncio.create_task(self._watch())]

    def send(self, data: bytes) -> None:
        """The link makes its own requests, so that nothing can write to the device through it."""

    async def wait_ended(self) -> str:
        return await self._ending.wait()

    async def close(self) -> None:
        self._end("the link was closed")
        tasks, self._tasks = self._tasks, []
        await self._tcp.close()
        await asyncio.gather(*tasks, return_exceptions=True)

    async def _watch(self) -> None:
        self._end(await self._tcp.wait_ended())

    async def _keep_scanning(self, deliver: Deliver) -> None:
        """Scans at once, and then at each multiple of the period. One that is overrun is left out."""
        index = 0
        while True:
            begin_ns, replies = self._now(), []
            for block in self._blocks:
                try:
                    reply, arrival_ns = await self._ask(block)
                except TimeoutError:
                    self._end(f"unit {self._unit} did not answer for {block} within {self._timeout_s:g} s")
                    return
                replies.append(reply)
            deliver(wrap(Scan(max(0, arrival_ns - begin_ns), tuple(replies)).to_bytes()), arrival_ns)
            index = max(index, self._now() * self._rate_hz // 10**9) + 1
            await asyncio.sleep((index * 10**9 // self._rate_hz - self._now()) / 1e9)

    async def _ask(self, block: Block) -> tuple[bytes, int]:
        self._transaction = self._transaction % 0xFFFF + 1
        request = _REQUESTS[block.table](
            dev_id=self._unit, transaction_id=self._transaction, address=block.address, count=block.count
        )
        self._reply = asyncio.get_running_loop().create_future()
        self._tcp.send(self._framer.buildFrame(request))
        # Not a timeout that cancels: after a freeze of the host, a reply that is waiting must still win.
        await asyncio.wait([self._reply], timeout=self._timeout_s)
        if not self._reply.done():
            raise TimeoutError
        return self._reply.result()

    def _hear(self, data: bytes, arrival_ns: int) -> None:
        self._unread += data
        while len(self._unread) > _HEADER_BYTES:
            protocol, length = int.from_bytes(self._unread[2:4]), int.from_bytes(self._unread[4:6])
            if protocol != 0 or not 2 < length <= 1 + MOST_REPLY_BYTES:
                self._end(f"its answer is not Modbus TCP: it begins {self._unread[:8].hex(' ')}")
                self._unread = b""
                return
            used, unit, transaction, reply = self._framer.decode(self._unread)
            if not used:
                return
            self._unread = self._unread[used:]
            if transaction != self._transaction or self._reply is None or self._reply.done():
                continue
            if unit == self._unit or self._unit in (0, 255):  # those two mean whichever device is at the address
                self._reply.set_result((reply, arrival_ns))
            else:
                self._end(f"unit {unit} answered in place of unit {self._unit}")

    def _end(self, reason: str) -> None:
        self._ending.set(reason)
        for task in self._tasks:
            task.cancel()
