"""Keeps a spray of bad values, as heavy-tailed noise gives, from raising an alarm each."""

from hil.loop.alarms import AlarmKind, Trouble

_MOST_CHANNELS = 12
_WINDOW_NS = 10_000_000_000
_LASTING = 5  # readings in a row
_SPRAY = Trouble(
    AlarmKind.BAD_DATA,
    None,
    None,
    f"over {_MOST_CHANNELS} channels have had bad values; only one that is bad {_LASTING} times in a row is named",
    period_ns=1_000_000_000,
)

_Channel = tuple[str | None, str | None, str | None]


class FloodGate:
    """Once many channels have gone bad within the window, those that do not stay bad share one alarm."""

    def __init__(self) -> None:
        self._onsets_ns: dict[_Channel, int] = {}
        self._streaks: dict[_Channel, tuple[int, int]] = {}  # the last sighting's instant, and how many in a row

    def thin(self, instant_ns: int, troubles: list[Trouble]) -> list[Trouble]:
        """Call it for every instant, in order."""
        if not troubles:
            return troubles
        self._onsets_ns = {key: ns for key, ns in self._onsets_ns.items() if instant_ns - ns < _WINDOW_NS}
        passed = [each for each in troubles if each.kind is not AlarmKind.BAD_DATA or self._admits(instant_ns, each)]
        return passed if len(passed) == len(troubles) else [*passed, _SPRAY]

    def _admits(self, instant_ns: int, trouble: Trouble) -> bool:
        key = trouble.device, trouble.station, trouble.channel
        last_ns, streak = self._streaks.get(key, (instant_ns, 0))
        streak = streak + 1 if 2 * (instant_ns - last_ns) <= 3 * trouble.period_ns else 1
        self._streaks[key] = instant_ns, streak
        if streak == 1:
            self._onsets_ns[key] = instant_ns
        return streak >= _LASTING or len(self._onsets_ns) <= _MOST_CHANNELS
