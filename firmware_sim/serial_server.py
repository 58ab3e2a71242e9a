"""Puts a firmware on a serial line, with its bytes paced as the baud rate would pace them."""

from collections import deque
from collections.abc import Callable
from functools import partial
from pathlib import Path

from drivers.errors import AddressError
from drivers.interface import Now
from firmware_sim import uart
from firmware_sim.interface import Firmware
from firmware_sim.pacer import Pacer
from firmware_sim.serial_ends import PtyEnd, SocketEnd, has_ptys
from firmware_sim.timer import Timer

_BURST_BYTES = 32  # an adapter too hands bytes over in bursts
_LONGEST_BACKLOG_NS = 10**9


class SerialServer:
    """The line ends in a pty, linked at `path`; or in a socket, if there is a `port` or the system has no ptys.

    A device that takes commands has `answer`, which gets what the reader writes and the time, and returns the
    replies; and `sending`, which says whether reports are wanted.
    """

    def __init__(
        self,
        firmware: Firmware,
        now: Now,
        baud: int,
        *,
        host: str = "127.0.0.1",
        port: int = 0,
        path: Path | None = None,
        bits_a_byte: int = uart.BITS_A_BYTE,
        answer: Callable[[bytes, int], list[bytes]] | None = None,
        sending: Callable[[], bool] | None = None,
    ) -> None:
        if baud <= 0:
            raise AddressError(f"{baud} is not a baud rate; a usual one is 115200")
        self._firmware = firmware
        self._now = now
        self._wire_time_ns = partial(uart.wire_time_ns, baud=baud, bits_a_byte=bits_a_byte)
        self._answer = answer
        self._sending = sending
        on_pty = not port and (path is not None or has_ptys())
        self._end = PtyEnd(path, self._hear) if on_pty else SocketEnd(host, port, self._hear)
        self._address = ""
        self._serving: tuple[_Transmitter, Pacer] | None = None

    async def start(self) -> str:
        if self._serving is None:
            self._address = await self._end.open()
            transmitter = _Transmitter(self._end.write, self._now, self._wire_time_ns)
            transmitter.send(self._firmware.greeting(self._now()), self._now())
            self._serving = transmitter, Pacer(self._firmware, self._now, self._report)
        return self._address

    async def stop(self) -> None:
        serving, self._serving = self._serving, None
        for part in serving or ():
            part.close()
        await self._end.close()

    def _report(self, report: bytes, send_ns: int) -> None:
        if self._serving and (self._sending is None or self._sending()):
            self._serving[0].send(report, send_ns)

    def _hear(self, data: bytes) -> None:
        if self._serving and self._answer:
            for reply in self._answer(data, self._now()):
                self._serving[0].send(reply, self._now())


class _Transmitter:
    """Writes each burst when its last bit would have arrived."""

    def __init__(self, write: Callable[[bytes], None], now: Now, wire_time_ns: Callable[[int], int]) -> None:
        self._write = write
        self._now = now
        self._wire_time_ns = wire_time_ns
        self._bursts: deque[tuple[int, bytes]] = deque()
        self._idle_from_ns = 0
        self._timer = Timer(now, self._write_what_is_due)

    def send(self, data: bytes, ready_ns: int) -> None:
        start_ns = max(ready_ns, self._idle_from_ns)
        if not data or start_ns - ready_ns > _LONGEST_BACKLOG_NS:  # too slow a line overruns its buffer
            return
        for offset in range(0, len(data), _BURST_BYTES):
            burst = data[offset : offset + _BURST_BYTES]
            self._idle_from_ns = start_ns + self._wire_time_ns(offset + len(burst))
            self._bursts.append((self._idle_from_ns, burst))
        self._timer.set(self._bursts[0][0])

    def close(self) -> None:
        self._timer.close()

    def _write_what_is_due(self) -> None:
        now_ns, due = self._now(), b""
        while self._bursts and self._bursts[0][0] <= now_ns:
            due += self._bursts.popleft()[1]
        self._write(due)
        if self._bursts:
            self._timer.set(self._bursts[0][0])
