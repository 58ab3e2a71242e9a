"""Puts a firmware on a pseudo-terminal, with its bytes paced as a serial line would pace them."""

import asyncio
import os
import secrets
import sys
import tempfile
from collections import deque
from contextlib import ExitStack, suppress
from pathlib import Path

from drivers.errors import AddressError, LinkError
from drivers.interface import Now
from firmware_sim.interface import Firmware
from firmware_sim.pacer import Pacer
from firmware_sim.timer import Timer
from firmware_sim.uart import wire_time_ns

_BURST_BYTES = 32  # an adapter too hands bytes over in bursts
_LONGEST_BACKLOG_NS = 10**9


class SerialServer:
    def __init__(self, firmware: Firmware, now: Now, baud: int) -> None:
        if baud <= 0:
            raise AddressError(f"{baud} is not a baud rate; a usual one is 115200")
        self._firmware = firmware
        self._now = now
        self._baud = baud
        # The system picks a new pty at each start, so readers get a link to it, as udev gives for adapters.
        self._path = Path(tempfile.gettempdir(), f"gridhil-tty-{secrets.token_hex(6)}")
        self._held: ExitStack | None = None

    async def start(self) -> str:
        if self._held is None:
            try:
                self._held = self._plug_in()
            except OSError as error:
                raise LinkError(f"cannot make a pseudo-terminal at {self._path}: {error.strerror}") from None
        return str(self._path)

    async def stop(self) -> None:
        held, self._held = self._held, None
        if held is not None:
            held.close()

    def _plug_in(self) -> ExitStack:
        if sys.platform == "win32":
            raise LinkError("Windows has no pseudo-terminals; run with --virtual, or under WSL")
        import tty

        loop = asyncio.get_running_loop()
        with ExitStack() as held:
            ours, theirs = os.openpty()
            held.callback(os.close, ours)
            held.callback(os.close, theirs)  # kept open, so that a reader may come and go
            tty.setraw(theirs)
            os.set_blocking(ours, False)
            self._path.symlink_to(os.ttyname(theirs))
            held.callback(self._path.unlink, missing_ok=True)
            loop.add_reader(ours, _discard_input, ours)
            held.callback(loop.remove_reader, ours)
            transmitter = _Transmitter(ours, self._now, self._baud)
            held.callback(transmitter.close)
            transmitter.send(self._firmware.greeting(self._now()), self._now())
            held.callback(Pacer(self._firmware, self._now, transmitter.send).close)
            return held.pop_all()


def _discard_input(descriptor: int) -> None:
    with suppress(BlockingIOError):
        os.read(descriptor, 4096)


class _Transmitter:
    """Writes each burst when its last bit would have arrived."""

    def __init__(self, descriptor: int, now: Now, baud: int) -> None:
        self._descriptor = descriptor
        self._now = now
        self._baud = baud
        self._bursts: deque[tuple[int, bytes]] = deque()
        self._idle_from_ns = 0
        self._timer = Timer(now, self._write_what_is_due)

    def send(self, data: bytes, ready_ns: int) -> None:
        start_ns = max(ready_ns, self._idle_from_ns)
        if not data or start_ns - ready_ns > _LONGEST_BACKLOG_NS:  # too slow a line overruns its buffer
            return
        for offset in range(0, len(data), _BURST_BYTES):
            burst = data[offset : offset + _BURST_BYTES]
            self._idle_from_ns = start_ns + wire_time_ns(offset + len(burst), self._baud)
            self._bursts.append((self._idle_from_ns, burst))
        self._timer.set(self._bursts[0][0])

    def close(self) -> None:
        self._timer.close()

    def _write_what_is_due(self) -> None:
        now_ns, due = self._now(), b""
        while self._bursts and self._bursts[0][0] <= now_ns:
            due += self._bursts.popleft()[1]
        with suppress(BlockingIOError):  # what nobody reads is lost, as on a real line
            os.write(self._descriptor, due)
        if self._bursts:
            self._timer.set(self._bursts[0][0])
