"""Alarms for the breaker statuses and control modes that the measurements overrule."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from hil.loop.alarms import AlarmKind, Trouble
from hil.loop.lane import Lane

if TYPE_CHECKING:
    from hil.estimation import Estimate


class Statuses:
    """A status that a device reports is laid to its channel. Any other is the model's, and no device's."""

    def __init__(self, lanes: Sequence[Lane], period_ns: int) -> None:
        self.notes: list[str] = []  # what was assumed with no check, each said once
        self._period_ns = period_ns
        self._channels: dict[str, list[tuple[str | None, str]]] = defaultdict(list)
        for feed in (lane.feed for lane in lanes if not lane.feed.monitored):
            for each in feed.measurements:
                if each.quantity.side == "status":
                    self._channels[str(each.quantity)].append((feed.name, each.label))

    def troubles(self, estimate: "Estimate") -> Iterator[Trouble]:
        for warning in estimate.warnings:
            if not any(warning in how for how in estimate.contradicted.values()):
                note = f"{warning[0].upper()}{warning[1:]}."
                self.notes += [note] * (note not in self.notes)
        for status, how in estimate.contradicted.items():
            kind = AlarmKind.TOPOLOGY if status.startswith("closed:") else AlarmKind.CONTROL_MODE
            for device, channel in self._channels.get(status, [(None, status)]):
                station = channel.partition("/")[0] if device and "/" in channel else None
                detail = f"{status}: {how}" if device else how
                yield Trouble(kind, device, channel, detail, self._period_ns, station=station)
