"""Which command a client sends to a PMU, and when."""

from collections import deque
from fractions import Fraction

from drivers.c37118.frame import Command

COMMAND_GAP_NS = 30_000_000  # simple devices lose commands that share a TCP segment
PATIENCE_NS = 2_000_000_000
_PATIENCE_PERIODS = 3
_POLL_NS = 1_000_000_000


class Conversation:
    """One connection: stop, ask for the configuration, start. It begins again whenever the device keeps us waiting.

    CFG-3 is asked for ahead of CFG-2. A device answers in order, so if it has a CFG-3 that comes before any
    data, and if it has none there is nothing to wait for. With `plain`, only CFG-2 is asked for.
    """

    def __init__(self, plain: bool = False) -> None:
        self.polling = False  # whether to fetch the configuration every second
        self._asks = [Command.SEND_CFG2] if plain else [Command.SEND_CFG3, Command.SEND_CFG2]
        self._queue = deque([Command.STOP, *self._asks] + [Command.SEND_HEADER] * (not plain))
        self._stopped = True
        self._configured = False
        self._asking = False
        self._patience_ns = PATIENCE_NS
        self._sent_ns: int | None = None
        self._progress_ns = 0
        self._frames = 0

    @property
    def has_begun(self) -> bool:
        return self._sent_ns is not None

    def configured(self, rate_hz: Fraction | None, by_cfg3: bool) -> None:
        if by_cfg3 or not self._configured:
            self._asks = [Command.SEND_CFG3] * by_cfg3 + [Command.SEND_CFG2]
        self._configured, self._asking = True, False
        self._patience_ns = max(PATIENCE_NS, int(_PATIENCE_PERIODS * 10**9 / rate_hz) if rate_hz else 0)
        self._queue = deque(command for command in self._queue if command not in (Command.STOP, Command.START))
        if self._stopped:
            self._queue.append(Command.START)

    def ask_again(self) -> None:
        """Fetch the configuration without stopping the data, if the device allows it."""
        if not self._asking:
            self._asking = True
            self._queue.extend(self._asks)

    def next_command(self, now_ns: int, frames: int) -> Command | None:
        """`frames` counts the readings so far: while it rises, the device is not silent."""
        if frames != self._frames and not self._asking:
            self._progress_ns = now_ns
        self._frames = frames
        quiet_ns = _POLL_NS if self._sent_ns is None else now_ns - self._sent_ns
        if not self._queue and now_ns - self._progress_ns >= (PATIENCE_NS if self._asking else self._patience_ns):
            # Some devices answer only when stopped. One that never answers must not be left stopped.
            self._asking = False
            self._queue.extend([Command.STOP, *self._asks] + [Command.START] * self._configured)
        elif not self._queue and self.polling and not self._asking and quiet_ns >= _POLL_NS:
            self._sent_ns = now_ns
            return Command.SEND_CFG2
        if not self._queue or quiet_ns < COMMAND_GAP_NS:
            return None
        command = self._queue.popleft()
        self._sent_ns = self._progress_ns = now_ns
        if command in (Command.STOP, Command.START):
            self._stopped = command is Command.STOP
        return command
