"""A serial port at 8N1, raw and without flow control, opened through pyserial."""

import asyncio
import errno
import os
import threading
from collections import deque
from collections.abc import Callable

import serial

from drivers.errors import LinkError
from drivers.interface import Deliver, Now
from drivers.links.ending import Ending, plain_cause

_READ_BYTES = 4096
_READS_A_TURN = 16  # so that a flood cannot starve the other devices
_THREAD_WAIT_S = 0.01
_UNPLUGGED = "the serial port was unplugged"
_NOT_READING = "the device does not read what is sent to it"
_CAUSES = {
    errno.ENOENT: "there is no such port; check its name and the cable",
    errno.EACCES: "permission denied; join the group that owns the port, often dialout",
    errno.EAGAIN: "it is in use; close the other program or device that has it",
    errno.EBUSY: "it is in use; close the other program or device that has it",
}


class SerialLink:
    def __init__(self, name: str, baud: int, now: Now) -> None:
        self.name = name
        self.baud = baud
        self._now = now
        self._pump: _DescriptorPump | _ThreadPump | None = None
        self._ending = Ending()

    async def open(self, deliver: Deliver) -> None:
        await self.close()
        # A USB adapter can take tens of milliseconds to open or close, so both happen off the event loop.
        opening = asyncio.get_running_loop().run_in_executor(None, self._open_port)
        try:
            port = await asyncio.shield(opening)
        except asyncio.CancelledError:
            opening.add_done_callback(_close_unwanted)
            await asyncio.wait([opening])
            raise
        self._ending = Ending()
        try:
            self._pump = _DescriptorPump(port, deliver, self._ending, self._now)
        except (OSError, NotImplementedError):  # no descriptor, or an event loop that cannot watch one
            self._pump = _ThreadPump(port, deliver, self._ending, self._now)

    def send(self, data: bytes) -> None:
        if self._pump is not None and self._ending.reason is None:
            self._pump.send(data)

    async def wait_ended(self) -> str:
        return await self._ending.wait()

    async def close(self) -> None:
        pump, self._pump = self._pump, None
        self._ending.set("the link was closed")
        if pump is not None:
            pump.stop()
            await asyncio.shield(asyncio.get_running_loop().run_in_executor(None, pump.release))

    def _open_port(self) -> serial.Serial:
        try:
            # pyserial makes the port raw and drops its stale input.
            return serial.serial_for_url(self.name, self.baud, timeout=_THREAD_WAIT_S, exclusive=True)
        except Exception as error:  # its back ends raise OSError, ValueError and termios.error
            cause = _CAUSES.get(getattr(error, "errno", None) or 0) or plain_cause(error)
            if errno.ENOTTY in getattr(error.__context__, "args", ()):
                cause = "it is not a serial port"
            raise LinkError(f"cannot open {self.name}: {cause}") from None


def _close_unwanted(opening: asyncio.Future[serial.Serial]) -> None:
    if opening.exception() is None:
        opening.result().close()


class _DescriptorPump:
    """Moves the bytes from the event loop itself."""

    def __init__(self, port: serial.Serial, deliver: Deliver, ending: Ending, now: Now) -> None:
        self._port = port
        self._descriptor = port.fileno()
        self._deliver = deliver
        self._ending = ending
        self._now = now
        asyncio.get_running_loop().add_reader(self._descriptor, self._read)

    def send(self, data: bytes) -> None:
        try:
            if os.write(self._descriptor, data) < len(data):
                self._end(_NOT_READING)
        except OSError as error:
            self._end(_NOT_READING if isinstance(error, BlockingIOError) else _UNPLUGGED)

    def stop(self) -> None:
        asyncio.get_running_loop().remove_reader(self._descriptor)

    def release(self) -> None:
        self._port.close()

    def _read(self) -> None:
        for turn in range(_READS_A_TURN):
            try:
                data = os.read(self._descriptor, _READ_BYTES)
            except BlockingIOError:
                return
            except OSError:
                data = b""
            if not data:
                # A drained port reads empty too; only one that was readable and had nothing is gone.
                if turn == 0:
                    self._end(_UNPLUGGED)
                return
            self._deliver(data, self._now())

    def _end(self, reason: str) -> None:
        self.stop()
        self._ending.set(reason)


class _ThreadPump:
    """Moves the bytes from a thread, which also stamps them."""

    def __init__(self, port: serial.Serial, deliver: Deliver, ending: Ending, now: Now) -> None:
        self._port = port
        self._deliver = deliver
        self._ending = ending
        self._now = now
        self._outgoing: deque[bytes] = deque()
        self._stopped = False
        hand_over = asyncio.get_running_loop().call_soon_threadsafe
        self._thread = threading.Thread(target=self._run, args=(hand_over,), name=port.name, daemon=True)
        self._thread.start()

    def send(self, data: bytes) -> None:
        self._outgoing.append(data)

    def stop(self) -> None:
        self._stopped = True

    def release(self) -> None:
        self._thread.join()
        self._port.close()

    def _run(self, hand_over: Callable[..., object]) -> None:
        try:
            while not self._stopped or self._outgoing:
                if self._outgoing:
                    self._port.write(self._outgoing.popleft())
                elif data := self._port.read(max(1, self._port.in_waiting)):
                    hand_over(self._deliver_unless_stopped, data, self._now())
        except OSError:
            hand_over(self._ending.set, _UNPLUGGED)

    def _deliver_unless_stopped(self, data: bytes, arrival_ns: int) -> None:
        if not self._stopped:
            self._deliver(data, arrival_ns)
