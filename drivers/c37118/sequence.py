"""Decides under which configuration each data frame is read, holding those for which that is not yet known."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from drivers.c37118.change import carries_on
from drivers.c37118.configuration import Configuration
from drivers.c37118.data import DataCodec
from drivers.c37118.leap import SteadyTime
from drivers.c37118.routine import Routine
from drivers.c37118.status import LEAP_PENDING
from drivers.c37118.stream import StreamReader
from drivers.errors import FormatError
from drivers.interface import FrameCounts
from drivers.reading import Quality, Reading

Witness = Callable[[Reading, DataCodec, bytes, list[int]], None]
"""Is shown each reading with what it was made from: the codec, the frame, and its STAT words."""

_MOST_HELD_FRAMES = 64
_MOST_HELD_NS = 1_000_000_000
_MOST_PADDING_BYTES = 8
_UNCONFIRMED = (
    "the device flags a change of configuration and its values have jumped, but it has sent no new configuration"
)


@dataclass(slots=True)
class _Doubt:
    """The configuration may have changed, though the frames are of the old size."""

    since_ns: int
    is_plausible: bool  # whether the old configuration still gives values that follow on
    ambiguous_frames: int = 0  # held from before the latest sign of a change


class FrameSequence:
    """A frame is held until the next configuration if it does not fit, or follows an edge of the change flag.

    If none comes in time, frames whose values carry on across the edge are read after all, as suspect.
    """

    def __init__(self, counts: FrameCounts, witness: Witness | None, can_ask: bool) -> None:
        self.reader: StreamReader | None = None  # kept from one connection to the next, for its layout
        self.trouble = ""
        self._counts = counts
        self._witness = witness
        self._can_ask = can_ask
        self._time = SteadyTime()
        self._last_stamp_ns = 0  # as it was sent
        self._held: deque[tuple[bytes, int]] = deque()
        self._doubt: _Doubt | None = None
        self.reset()

    def reset(self) -> None:
        self._drop_held(len(self._held))
        self.is_configured = False
        self.wants_configuration = False  # for the owner to clear
        self.changing: tuple[int, ...] | None = None  # None until a frame is read under this configuration
        self._size = 0  # of the frames that the configuration is known to fit
        self._misfit_size = 0
        self._doubt = None
        self._is_unconfirmed = False
        self._last: Reading | None = None

    @property
    def is_holding(self) -> bool:
        return bool(self._held)

    def configure(self, configuration: Configuration, readings: list[Reading], is_provisional: bool) -> None:
        """Under a provisional one, frames wait a moment for a better."""
        if self.reader is None or configuration != self.reader.configuration:
            self.reader = StreamReader(configuration, self.reader.layout if self.reader else None)
            self._drop_held(self._doubt.ambiguous_frames if self._doubt else 0)
            self.changing = self._last = None
        self.is_configured, self.trouble = True, ""
        self._size, self._doubt, self._is_unconfirmed = 0, None, False
        if is_provisional:
            self.wants_configuration, self._doubt = True, _Doubt(0, True)
        else:
            self._release(self.reader, readings)

    def add(self, raw: bytes, arrival_ns: int, readings: list[Reading]) -> None:
        reader = self.reader
        if not (reader and self.is_configured and (len(raw) == self._size or self._fits(reader, raw))):
            self._hold(raw, arrival_ns)
            if reader and self.is_configured:
                self._note_misfit(reader, raw)
        elif reading := self._read(reader, raw, arrival_ns):
            if reader.changing != self.changing:
                self._note_edge(reader, reading)
            if self._doubt:
                self._add_in_doubt(reader, self._doubt, raw, reading, readings)
                return
            if self._held:
                self._drop_held(len(self._held))
            self._size, self._misfit_size, self.trouble = len(raw), 0, ""
            self._give(reader, raw, reading, readings)

    def routine(self, raw: bytes) -> Routine | None:
        """Straight after `add`: the short way for more frames like that one, unless something calls for care."""
        reader, last = self.reader, self._last
        if not (reader and reader.routine and last) or reader.time_flags & LEAP_PENDING:
            return None
        if self.trouble or self._held or self._is_unconfirmed:
            return None
        reader.routine.follow(raw, last, last.timestamp_ns - self._last_stamp_ns)
        return reader.routine

    def show(self, reading: Reading, raw: bytes) -> None:
        """Tell the witness, if there is one."""
        if self._witness and self.reader:
            self._witness(reading, self.reader.codec, raw, self.reader.stats)

    def resume(self, routine: Routine) -> None:
        """Carry on from the last frame that went the short way."""
        assert self.reader is not None
        self._last, self._last_stamp_ns = routine.last, routine.last.timestamp_ns - routine.shift_ns
        self._time.of(self._last_stamp_ns, self.reader.time_flags)

    def _fits(self, reader: StreamReader, raw: bytes) -> bool:
        # Spare bytes are padding if they are there straight after a configuration. Later they are a change.
        spare = len(raw) - reader.codec.frame_bytes
        return spare == 0 or (0 < spare <= _MOST_PADDING_BYTES and not self._size)

    def _note_misfit(self, reader: StreamReader, raw: bytes) -> None:
        described = reader.codec.frame_bytes
        self.trouble = f"the data frames have {len(raw)} bytes, but the configuration describes {described}"
        self.wants_configuration |= len(raw) != self._misfit_size
        self._misfit_size = len(raw)

    def _note_edge(self, reader: StreamReader, reading: Reading) -> None:
        # Some devices raise the flag before the change and some after it, so both edges count.
        was_known, self.changing = self.changing is not None, reader.changing
        if not was_known:
            return
        self.wants_configuration = True
        last, doubt = self._last, self._doubt
        is_plausible = not doubt or doubt.is_plausible
        if is_plausible and last:
            elapsed_ns = reading.timestamp_ns - self._last_stamp_ns
            is_plausible = carries_on(reader.layout, last.values, reading.values, elapsed_ns)
        self._doubt = _Doubt(doubt.since_ns if doubt else 0, is_plausible, len(self._held))

    def _add_in_doubt(
        self, reader: StreamReader, doubt: _Doubt, raw: bytes, reading: Reading, readings: list[Reading]
    ) -> None:
        doubt.since_ns = doubt.since_ns or reading.timestamp_ns
        self._hold(raw, reading.arrival_ns)
        is_overdue = len(self._held) == _MOST_HELD_FRAMES or reading.timestamp_ns - doubt.since_ns >= _MOST_HELD_NS
        if not doubt.is_plausible:
            self.trouble = _UNCONFIRMED
        elif is_overdue or not self._can_ask:
            self._doubt, self._is_unconfirmed = None, True
            self._release(reader, readings)

    def _release(self, reader: StreamReader, readings: list[Reading]) -> None:
        held, self._held = self._held, deque()
        for raw, arrival_ns in held:
            if reader.configuration.idcode not in (0, int.from_bytes(raw[4:6])):
                continue  # another stream's, heard before we knew which to read
            if len(raw) != self._size and not self._fits(reader, raw):
                self._counts.bad_frames += 1
                self._note_misfit(reader, raw)
            elif reading := self._read(reader, raw, arrival_ns):
                self.changing, self._size = reader.changing, len(raw)
                self._give(reader, raw, reading, readings)

    def _read(self, reader: StreamReader, raw: bytes, arrival_ns: int) -> Reading | None:
        try:
            return reader.read(raw, arrival_ns)
        except FormatError as error:
            self._counts.bad_frames += 1
            self.trouble = str(error)
            return None

    def _give(self, reader: StreamReader, raw: bytes, reading: Reading, readings: list[Reading]) -> None:
        self._last_stamp_ns = reading.timestamp_ns
        reading.timestamp_ns = self._time.of(reading.timestamp_ns, reader.time_flags)
        if self._is_unconfirmed:
            reading.quality = bytes(quality | Quality.SUSPECT for quality in reading.quality)
        self._last = reading
        self._counts.frames += 1
        readings.append(reading)
        self.show(reading, raw)

    def _hold(self, raw: bytes, arrival_ns: int) -> None:
        self._held.append((raw, arrival_ns))
        self._drop_held(len(self._held) - _MOST_HELD_FRAMES)

    def _drop_held(self, count: int) -> None:
        for _ in range(count):
            self._held.popleft()
            self._counts.bad_frames += 1
            if self._doubt and self._doubt.ambiguous_frames:
                self._doubt.ambiguous_frames -= 1
