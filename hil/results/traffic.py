"""The table `traffic`, which may have gaps: what must be kept for the rest to decode, and decoding it again."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from drivers.interface import Decoder
from drivers.reading import Layout, Reading

DATA = "data"
TICK = "tick"
START = "start"
EMULATORS_BEHIND = "emulators-behind"

Setting = tuple[Layout, int]
"""What a device's frames are read under: their layout, and how many configurations have come."""

Event = tuple[int | None, int, str, bytes | None, Setting | None]
"""The device, the time, what happened, the bytes, and the setting if the bytes completed a reading."""

TrafficRow = tuple[int, int | None, int, str, int | None, bytes | None]

_LONGEST_PREAMBLE_BYTES = 2**22
_MOST_PREAMBLE_READS = 4096


@dataclass(slots=True)
class _Stream:
    position: int = 0
    setting: Setting | None = None
    recent: list[TrafficRow] = field(default_factory=list)  # from the read that completed the last reading


class Streams:
    """Turns events into rows, and picks out those without which later ones could not be understood.

    These are the warm-up, the changes of the links, and the reads that lead up to a device's first reading under a
    new setting, since its configuration frame or its heading is among them.
    """

    def __init__(self) -> None:
        self._streams: dict[int, _Stream] = defaultdict(_Stream)
        self._count = 0
        self._is_warming_up = True

    def rows(self, events: Iterable[Event]) -> tuple[list[TrafficRow], list[TrafficRow]]:
        """The essential rows, and the others. A row may turn out essential later, and then comes again."""
        essential: list[TrafficRow] = []
        others: list[TrafficRow] = []
        for device, time_ns, event, data, setting in events:
            self._count += 1
            position = self._streams[device].position if device is not None and event == DATA else None
            row = self._count, device, time_ns, event, position, data
            (essential if self._is_warming_up or event not in (DATA, TICK) else others).append(row)
            if device is not None:
                essential += self._preamble(self._streams[device], row, setting)
            elif event == START:
                self._is_warming_up = False
        return essential, others

    @staticmethod
    def _preamble(stream: _Stream, row: TrafficRow, setting: Setting | None) -> list[TrafficRow]:
        if row[3] != DATA:
            stream.setting = None
            return []
        stream.position += len(row[5] or b"")
        recent = stream.recent
        recent.append(row)
        if setting is None:
            if len(recent) > _MOST_PREAMBLE_READS or stream.position - (recent[0][4] or 0) > _LONGEST_PREAMBLE_BYTES:
                del recent[len(recent) // 2 :]  # a configuration comes early in a run of what cannot be read
            return []
        is_new, stream.setting, stream.recent = setting != stream.setting, setting, [row]
        return recent if is_new else []


class Rereader:
    """Decodes one device's recorded reads."""

    def __init__(self, decoder: Decoder) -> None:
        self._decoder = decoder
        self._position = 0
        self._is_spliced = False

    def feed(self, position: int, data: bytes, time_ns: int) -> list[Reading]:
        """The first reading after a gap is left out, as it may be made of the halves of two frames."""
        self._is_spliced |= position != self._position
        self._position = position + len(data)
        readings = self._decoder.feed(data, time_ns)
        if readings and self._is_spliced:
            self._is_spliced = False
            return readings[1:]
        return readings
