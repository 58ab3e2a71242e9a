"""Serves an RTU's registers over Modbus TCP, with pymodbus. They can be read, and not written."""

import asyncio
import logging
import struct

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from drivers.envelope import unwrap
from drivers.interface import Now
from drivers.modbus.registers import READ_FUNCTION
from drivers.modbus.scan import Scan
from firmware_sim.pacer import Pacer, first_index
from firmware_sim.rtu import Rtu
from firmware_sim.tcp_port import TcpPort

logging.getLogger("pymodbus").addHandler(logging.NullHandler())  # or it prints each client's mistakes

_STALE_PERIODS = 1.5


class RtuServer:
    def __init__(self, rtu: Rtu, unit: int, now: Now, host: str = "127.0.0.1", port: int = 0) -> None:
        self._rtu = rtu
        self._unit = unit
        self._now = now
        self._port = TcpPort(host, port)
        self._pacer: Pacer | None = None
        self._updated_ns = 0
        self._image: dict[int, dict[int, int]] = {function: {} for function in READ_FUNCTION.values()}

    async def start(self) -> str:
        if self._pacer is None:
            # An RTU that has been on for a while holds its last measurement, not zeros.
            self._update(self._rtu.report(first_index(self._rtu, self._now()) - 1), 0)
            server = ModbusTcpServer(self._device())  # it never listens itself
            await self._port.open(server.callback_new_connection)
            self._pacer = Pacer(self._rtu, self._now, self._update)
        return f"modbus://{self._port.endpoint}"

    async def stop(self) -> None:
        if self._pacer is not None:
            self._pacer.close()
            self._pacer = None
            await self._port.close()
            await asyncio.sleep(0)  # for pymodbus to finish the requests that it has begun

    def _device(self) -> SimDevice:
        holding, inputs = (
            [
                SimData(block.address, block.count, datatype=DataType.REGISTERS, readonly=True)
                for block in self._rtu.blocks
                if block.table == table
            ]
            or [SimData(0, datatype=DataType.INVALID)]
            for table in ("holding", "input")
        )
        bits = [SimData(0, datatype=DataType.BITS)]  # pymodbus wants all four tables
        return SimDevice(self._unit, (bits, bits, holding, inputs), action=self._fill)

    def _update(self, report: bytes, send_ns: int) -> None:
        self._updated_ns = self._rtu.measured_ns
        scan = Scan.from_bytes(unwrap(report) or b"")
        for block, reply in zip(self._rtu.blocks, scan.replies, strict=True):
            self._image[reply[0]].update(enumerate(struct.unpack(f">{block.count}H", reply[2:]), block.address))

    async def _fill(
        self, function: int, first: int, address: int, count: int, registers: list[int], written: object
    ) -> ExcCodes | None:
        """pymodbus calls this for each request whose addresses exist. `registers` begin at the address `first`."""
        if function not in self._image:
            return ExcCodes.ILLEGAL_FUNCTION
        if (self._rtu.measured_ns - self._updated_ns) * self._rtu.rate_hz > _STALE_PERIODS * 10**9:
            return ExcCodes.GATEWAY_NO_RESPONSE  # a fault keeps its reports away, and old ones must not pass for new
        for each in range(address, address + count):
            registers[each - first] = self._image[function][each]
        return None
