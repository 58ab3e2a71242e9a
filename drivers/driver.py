"""Joins a link to a decoder, and keeps the device connected."""

import asyncio

from drivers.allowance import Allowance
from drivers.errors import LinkError
from drivers.interface import Decoder, Link, Listener, Now
from drivers.reading import Reading

_POLL_S = 0.1
_FLOWING_POLL_S = 0.5  # while readings come, so that hundreds of devices cost few timers
_HANDSHAKE_POLL_S = 0.01
_HANDSHAKE_POLLS = 50  # after each command
_FIRST_RETRY_S = 0.1
_LAST_RETRY_S = 2.0
_SILENCE_S = 5.0
_SILENT_PERIODS = 4
_LONGEST_PATIENCE_S = 120.0
_UNKNOWN_RATE_HZ = 10_000


class Driver:
    """One device. An outage lasts until the device speaks again, however many connections that takes.

    It hangs up on a device that floods, and tries it again later. Passing over some of its bytes instead could join
    the halves of two lines into a wrong reading.
    """

    def __init__(
        self, link: Link, decoder: Decoder, listener: Listener, now: Now, period_s: float = 0.0, is_stream: bool = False
    ) -> None:
        """`period_s` is how often the device is expected to report. Unless `is_stream`, a read is a whole message."""
        self._link = link
        self._decoder = decoder
        self._listener = listener
        self._now = now
        self._connected = False
        self._in_outage = False
        self._retry_s = _FIRST_RETRY_S
        self._silence = _Silence(period_s)
        self._allowance = Allowance(1 / period_s if period_s else _UNKNOWN_RATE_HZ, is_stream=is_stream)
        self._is_flooding = False
        self._handshake_polls = 0
        self._poll_timer: asyncio.TimerHandle | None = None
        self._failure: Exception | None = None
        self._give_up = asyncio.Event()

    async def connect(self) -> None:
        """Make one attempt. Raises LinkError; after a success, `run` must follow."""
        self._decoder.reset()
        self._silence.restart()
        self._give_up.clear()
        if self._is_flooding:
            self._is_flooding = False
            self._allowance.start_afresh()
        try:
            try:
                await self._link.open(self._deliver)
            finally:
                raise_if_cancelled()
            if not self._in_outage:
                self._listener.opened()
            self._send_requests()
        except BaseException:
            await self._link.close()
            raise
        self._connected = True

    async def run(self) -> None:
        """Read the device until cancelled. Raises whatever the listener raises."""
        while True:
            try:
                if not self._connected:
                    await self.connect()
            except LinkError as error:
                reason = str(error)
            else:
                reason = await self._stay_connected()
            if not self._in_outage:
                self._in_outage = True
                self._listener.closed(reason)
            await asyncio.sleep(self._retry_s)
            self._retry_s = min(2 * self._retry_s, _LAST_RETRY_S)

    async def _stay_connected(self) -> str:
        ended = asyncio.create_task(self._link.wait_ended())
        given_up = asyncio.create_task(self._give_up.wait())
        self._poll(0.0)
        try:
            await asyncio.wait([ended, given_up], return_when=asyncio.FIRST_COMPLETED)
            if self._failure is not None:
                raise self._failure
            if self._is_flooding:
                self._retry_s, reason = _LAST_RETRY_S, self._allowance.excess
                return reason if self._decoder.counts.frames else f"{reason}: {self._decoder.diagnosis()}"
            reason = ended.result() if ended.done() else self._silence.give_up()
            return reason if self._silence.latest else f"{reason}: {self._decoder.diagnosis()}"
        finally:
            ended.cancel()
            given_up.cancel()
            await self._hang_up()

    async def _hang_up(self) -> None:
        self._connected = False
        if self._poll_timer is not None:
            self._poll_timer.cancel()
        try:
            for message in self._decoder.farewell(self._now()):
                self._link.send(message)
        finally:
            await self._link.close()

    def _deliver(self, data: bytes, arrival_ns: int) -> None:
        if self._failure is not None or self._is_flooding:
            return
        if not self._allowance.admits(len(data), arrival_ns):
            self._is_flooding = True
            self._give_up.set()
            return
        try:
            if self._in_outage:
                self._in_outage = False
                self._listener.opened()
            readings = self._decoder.feed(data, arrival_ns)
            self._listener.received(data, arrival_ns, readings)
            self._silence.heard(readings)
            if readings:
                self._allowance.count(readings)
                self._retry_s = _FIRST_RETRY_S
            else:
                self._send_requests()
        except Exception as error:
            self._fail(error)

    def _poll(self, waited_s: float) -> None:
        try:
            self._send_requests()
        except Exception as error:
            self._fail(error)
        wait_s = _FLOWING_POLL_S if self._silence.is_broken else _POLL_S
        if self._silence.outlasts_patience(waited_s):
            self._give_up.set()
        if self._handshake_polls > 0:
            wait_s = _HANDSHAKE_POLL_S
        self._handshake_polls -= 1
        self._poll_timer = asyncio.get_running_loop().call_later(wait_s, self._poll, wait_s)

    def _send_requests(self) -> None:
        for message in self._decoder.requests(self._now()):
            self._link.send(message)
            self._handshake_polls = _HANDSHAKE_POLLS

    def _fail(self, error: Exception) -> None:
        """Hand a callback's exception to `run`: the event loop would only log it."""
        self._failure = error
        self._give_up.set()


def raise_if_cancelled() -> None:
    """Before Python 3.12, `wait_for` in a library swallows a cancellation that comes along with its result."""
    if (task := asyncio.current_task()) and task.cancelling():
        raise asyncio.CancelledError


class _Silence:
    """Tells a dead link from a slow device. It adds up the waits asked for, so a frozen host adds nothing.

    Only a reading breaks it: bytes that make none may come from whatever has taken the device's place.
    """

    def __init__(self, period_s: float) -> None:
        self._patience_s = max(_SILENCE_S, _SILENT_PERIODS * period_s)
        self.restart()

    def restart(self) -> None:
        self.latest: Reading | None = None
        self._earlier: Reading | None = None
        self.is_broken = False  # since the last poll
        self._has_stray_bytes = False
        self._quiet_s = 0.0

    def heard(self, readings: list[Reading]) -> None:
        self._has_stray_bytes = not readings
        if readings:
            self._earlier, self.latest, self.is_broken = self.latest, readings[-1], True

    def outlasts_patience(self, waited_s: float) -> bool:
        self._quiet_s, self.is_broken = 0.0 if self.is_broken else self._quiet_s + waited_s, False
        if self._quiet_s < _SILENCE_S:
            return False
        if (period_s := self._period_s()) is not None:
            self._patience_s = _SILENT_PERIODS * period_s
        return self._quiet_s >= self._patience_s

    def give_up(self) -> str:
        # The device may only be slower than we know, so wait longer the next time.
        self._patience_s = min(2 * self._quiet_s, _LONGEST_PATIENCE_S)
        return f"{'no reading' if self._has_stray_bytes else 'silent'} for {self._quiet_s:.0f} s"

    def _period_s(self) -> float | None:
        if self.latest and self.latest.layout.rate_hz:
            return float(1 / self.latest.layout.rate_hz)
        if self.latest and self._earlier:
            return (self.latest.arrival_ns - self._earlier.arrival_ns) / 1e9
        return None
