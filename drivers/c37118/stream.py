"""Makes readings of the data frames of one configuration."""

from struct import Struct

from drivers.c37118.configuration import Configuration
from drivers.c37118.data import DataCodec
from drivers.c37118.frame import join_time_ns
from drivers.c37118.particulars import describe
from drivers.c37118.routine import Routine
from drivers.c37118.small import MOST_SMALL_FIELDS
from drivers.c37118.status import announces_change, judge
from drivers.errors import FormatError
from drivers.reading import Layout, Reading, TimeSource

_DEVICE = TimeSource.DEVICE
_unpack_time = Struct(">6xII").unpack_from


class StreamReader:
    """`stats`, `time_flags` and `changing` are those of the last frame read."""

    def __init__(self, configuration: Configuration, last_layout: Layout | None) -> None:
        self.configuration = configuration
        self.particulars = describe(configuration)
        self.codec = DataCodec(configuration)
        self.layout = last_layout if last_layout == self.codec.layout else self.codec.layout
        self.stats: list[int] = []
        self.time_flags = 0
        self.changing: tuple[int, ...] = ()  # the stations that flag a change of configuration
        self.routine = Routine(self.codec) if len(self.codec.fields) <= MOST_SMALL_FIELDS else None
        self._verdict: tuple[bytes, int | None] = b"", None

    def read(self, raw: bytes, arrival_ns: int) -> Reading:
        """Its timestamp is as sent. Raises FormatError."""
        soc, fraction = _unpack_time(raw)
        fracsec, time_base = fraction & 0xFFFFFF, self.configuration.time_base
        if fracsec > time_base:  # equal is a device that rounded up
            raise FormatError(f"a data frame's FRACSEC, {fracsec}, is over its TIME_BASE, {time_base}")
        values, stats = self.codec.decode(raw)
        if stats != self.stats or fraction >> 24 != self.time_flags:
            self._note_status(stats, fraction >> 24)
        quality, error_ns = self._verdict
        timestamp_ns = join_time_ns(soc, fracsec, time_base)
        return Reading(timestamp_ns, arrival_ns, values, quality, self.layout, _DEVICE, error_ns)

    def _note_status(self, stats: list[int], time_flags: int) -> None:
        self.stats, self.time_flags = stats, time_flags
        self._verdict = judge(stats, time_flags)
        announcing = set(filter(announces_change, set(stats)))
        self.changing = tuple(index for index, stat in enumerate(stats) if stat in announcing) if announcing else ()
