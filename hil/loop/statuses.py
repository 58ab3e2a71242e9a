"""Alarms for the breaker statuses and control modes that the measurements overrule."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from hil.loop.alarms import AlarmKind, Trouble
from hil.loop.lane import Lane


class Statuses:
    """A status that a device reports is laid to its channel. Any other is the model's, and no device's."""

    def __init__(self, lanes: Sequence[Lane], period_ns: int) -> None:
        self._period_ns = period_ns
        self._channels: dict[str, list[tuple[str | None, str]]] = defaultdict(list)
        for feed in (lane.feed for lane in lanes if not lane.feed.monitored):
            for each in feed.measurements:
                if each.quantity.side == "status":
                    self._channels[str(each.quantity)].append((feed.name, each.label))

    def troubles(self, contradicted: Mapping[str, str]) -> Iterator[Trouble]:
        for status, how in contradicted.items():
            kind = AlarmKind.TOPOLOGY if status.startswith("closed:") else AlarmKind.CONTROL_MODE
            for device, channel in self._channels.get(status, [(None, status)]):
                yield Trouble(kind, device, channel, f"{status}: {how}", self._period_ns)
