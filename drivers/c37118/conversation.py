"""Which command a client sends to a PMU, and when."""

from collections import deque
from fractions import Fraction

from drivers.c37118.frame import Command

COMMAND_GAP_NS = 30_000_000  # simple devices lose commands that share a TCP segment
PATIENCE_NS = 2_000_000_000
_PATIENCE_PERIODS = 3


class Conversation:
    """One connection: stop, ask for CFG-2, start. It begins again whenever the device keeps us waiting."""

    def __init__(self) -> None:
        self._queue = deque([Command.STOP, Command.SEND_CFG2])
        self._stopped = True
        self._configured = False
        self._asking = False
        self._patience_ns = PATIENCE_NS
        self._sent_ns: int | None = None
        self._progress_ns = 0
        self._frames = 0

    def configured(self, rate_hz: Fraction | None) -> None:
        self._configured, self._asking = True, False
        self._patience_ns = max(PATIENCE_NS, int(_PATIENCE_PERIODS * 10**9 / rate_hz) if rate_hz else 0)
        self._queue = deque([Command.START] if self._stopped else [])

    def ask_again(self) -> None:
        """Fetch the configuration without stopping the data, if the device allows it."""
        if not self._asking and Command.SEND_CFG2 not in self._queue:
            self._asking = True
            self._queue.append(Command.SEND_CFG2)

    def next_command(self, now_ns: int, frames: int) -> Command | None:
        """`frames` counts the readings so far: while it rises, the device is not silent."""
        if frames != self._frames and not self._asking:
            self._progress_ns = now_ns
        self._frames = frames
        if not self._queue and now_ns - self._progress_ns >= self._patience_ns:
            # Some devices answer only when stopped. One that never answers must not be left stopped.
            self._asking = False
            self._queue.extend([Command.STOP, Command.SEND_CFG2] + [Command.START] * self._configured)
        if not self._queue or (self._sent_ns is not None and now_ns - self._sent_ns < COMMAND_GAP_NS):
            return None
        command = self._queue.popleft()
        self._sent_ns = self._progress_ns = now_ns
        if command is not Command.SEND_CFG2:
            self._stopped = command is Command.STOP
        return command
