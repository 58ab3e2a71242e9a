"""The client's side of one C37.118 stream: bytes to readings, and the commands that keep them coming."""

from collections import deque
from collections.abc import Callable
from struct import Struct

from drivers.c37118.cfg2 import decode_configuration
from drivers.c37118.configuration import Configuration
from drivers.c37118.conversation import Conversation
from drivers.c37118.data import DataCodec
from drivers.c37118.frame import (
    VERSION_3_REFUSAL,
    Command,
    Frame,
    FrameType,
    decode_frame,
    encode_command,
    join_time_ns,
)
from drivers.c37118.parser import FrameParser
from drivers.c37118.small import quickest_decode
from drivers.c37118.status import announces_change, judge
from drivers.errors import FormatError
from drivers.interface import FrameCounts
from drivers.reading import Layout, Reading, TimeSource

Witness = Callable[[Reading, Configuration, bytes, list[int]], None]
"""Is shown each reading with what it was made from: the configuration, the frame, and its STAT words."""

_MOST_HELD_FRAMES = 64
_MOST_PADDING_BYTES = 8
_MOST_NAMED_IDCODES = 8
_FACTORY_IDCODE = 1
_DEVICE = TimeSource.DEVICE
_unpack_time = Struct(">6xII").unpack_from


class _Stream:
    """Reads the data frames of one configuration."""

    def __init__(self, configuration: Configuration, last_layout: Layout | None) -> None:
        codec = DataCodec(configuration)
        self.configuration = configuration
        self.layout = last_layout if last_layout == codec.layout else codec.layout
        self.frame_bytes = codec.frame_bytes
        self.decode = quickest_decode(codec)


class PmuDecoder:
    """A `drivers.interface.Decoder` for the stream `idcode`, or for whichever the device describes.

    A data frame that the known configuration cannot explain is held until the next one comes, then read
    or counted as bad. A configuration from an earlier connection is not trusted.
    """

    def __init__(self, idcode: int | None = None, witness: Witness | None = None, *, commands: bool = True) -> None:
        self.counts = FrameCounts()
        self._commands = commands
        self._witness = witness
        self._idcode = idcode
        self._parser = FrameParser(self.counts)
        self._stream: _Stream | None = None
        self._held: deque[tuple[bytes, int]] = deque()
        self._other_idcodes: set[int] = set()
        self._trouble = ""
        self._heard_idcode = _FACTORY_IDCODE
        self.reset()

    def reset(self) -> None:
        self._parser.reset()
        self._drop_held()
        self._conversation = Conversation()
        self._current: _Stream | None = None  # the stream, once this connection has described it
        self._head = b""  # SYNC, FRAMESIZE and IDCODE of the frames that it is known to fit
        self._misfit = b""
        self._stats: list[int] = []
        self._time_flags = -1
        self._verdict: tuple[bytes, int | None] = b"", None
        self._changing: list[int] | None = None

    def feed(self, data: bytes, arrival_ns: int) -> list[Reading]:
        readings: list[Reading] = []
        for raw in self._parser.feed(data):
            if raw[:6] == self._head and self._current:
                self._read(self._current, raw, arrival_ns, readings)
            else:
                self._examine(raw, arrival_ns, readings)
        return readings

    def requests(self, now_ns: int) -> list[bytes]:
        if not self._commands:
            return []
        command = self._conversation.next_command(now_ns, self.counts.frames)
        return [] if command is None else [self._command(command, now_ns)]

    def farewell(self, now_ns: int) -> list[bytes]:
        return [self._command(Command.STOP, now_ns)] if self._commands else []

    @property
    def idcode(self) -> int | None:
        return self._heard_idcode if self._idcode is None and self._stream else self._idcode

    def particulars(self) -> dict[str, str]:
        if not self._stream:
            return {}
        return {"idcode": str(self.idcode), "time base": str(self._stream.configuration.time_base)}

    def diagnosis(self) -> str:
        if self._parser.saw_version_3:
            return VERSION_3_REFUSAL
        if self._trouble:
            return self._trouble
        if self._held and not self._current:
            advice = "" if self._commands else "; the rig's `configuration` key can name a file that has one"
            return f"data frames come, but no configuration (CFG-2), and they cannot be read without one{advice}"
        if self._other_idcodes:
            seen = ", ".join(map(str, sorted(self._other_idcodes)))
            if self._idcode is None:
                return f"the data frames have IDCODE {seen}, but the configuration is another stream's"
            return f"the device sends IDCODE {seen}, not {self._idcode}; set idcode to the stream's IDCODE"
        if self._current:
            return "the device sent its configuration, but is sending no data; check that its output is on"
        if unread := self.counts.skipped_bytes + self._parser.pending_bytes:
            return f"{unread} bytes came that make no C37.118 frame; check the port and the device's protocol"
        return (
            f"no answer to a request for the configuration of IDCODE {self._command_idcode}; "
            "check idcode, as many devices ignore commands for another"
        )

    @property
    def _command_idcode(self) -> int:
        return self._heard_idcode if self._idcode is None else self._idcode

    def _command(self, command: Command, now_ns: int) -> bytes:
        return encode_command(self._command_idcode, command, now_ns)

    def _read(self, stream: _Stream, raw: bytes, arrival_ns: int, readings: list[Reading]) -> None:
        soc, fraction = _unpack_time(raw)
        fracsec, time_base = fraction & 0xFFFFFF, stream.configuration.time_base
        if fracsec > time_base:  # equal is a device that rounded up
            self._refuse(f"a data frame's FRACSEC, {fracsec}, is over its TIME_BASE, {time_base}")
            return
        values, stats = stream.decode(raw)
        if stats != self._stats or fraction >> 24 != self._time_flags:
            self._note_status(stats, fraction >> 24)
        quality, error_ns = self._verdict
        self.counts.frames += 1
        timestamp_ns = join_time_ns(soc, fracsec, time_base)
        readings.append(Reading(timestamp_ns, arrival_ns, values, quality, stream.layout, _DEVICE, error_ns))
        if self._witness:
            self._witness(readings[-1], stream.configuration, raw, stats)

    def _note_status(self, stats: list[int], time_flags: int) -> None:
        self._stats, self._time_flags = stats, time_flags
        self._verdict = judge(stats, time_flags)
        announcing = set(filter(announces_change, set(stats)))
        changing = [index for index, stat in enumerate(stats) if stat in announcing] if announcing else []
        # Some devices raise the bit before the change and some after it, so both edges count.
        if self._changing is not None and changing != self._changing:
            self._conversation.ask_again()
        self._changing = changing

    def _examine(self, raw: bytes, arrival_ns: int, readings: list[Reading]) -> None:
        frame = decode_frame(raw)
        if frame.type is FrameType.DATA:
            self._heard_idcode = frame.idcode or self._heard_idcode
            self._examine_data(frame.idcode, raw, arrival_ns, readings)
        elif frame.type is FrameType.CFG2 and self._configure(frame):
            held, self._held = self._held, deque()
            for early, early_ns in held:
                self._examine(early, early_ns, readings)
            self._drop_held()

    def _examine_data(self, idcode: int, raw: bytes, arrival_ns: int, readings: list[Reading]) -> None:
        stream = self._current
        wanted = self._idcode
        if wanted is None and stream:
            wanted = stream.configuration.idcode or None
        if wanted not in (None, idcode):
            self._note_other(idcode)
        elif stream and self._fits(stream, raw):
            self._drop_held()
            self._head, self._misfit, self._trouble = raw[:6], b"", ""
            self._read(stream, raw, arrival_ns, readings)
        else:
            self._held.append((raw, arrival_ns))
            if len(self._held) > _MOST_HELD_FRAMES:
                self._held.popleft()
                self.counts.bad_frames += 1
            if stream:
                self._note_misfit(stream, raw)

    def _fits(self, stream: _Stream, raw: bytes) -> bool:
        # Spare bytes are padding if they are there straight after a configuration. Later they are a change.
        spare = len(raw) - stream.frame_bytes
        return spare == 0 or (0 < spare <= _MOST_PADDING_BYTES and not self._head)

    def _note_misfit(self, stream: _Stream, raw: bytes) -> None:
        self._trouble = f"the data frames have {len(raw)} bytes, but the configuration describes {stream.frame_bytes}"
        self._head = b"\0"  # matches no frame, so that the next is examined and the held ones keep their order
        if raw[:6] != self._misfit:
            self._misfit = raw[:6]
            self._conversation.ask_again()

    def _configure(self, frame: Frame) -> bool:
        # Some devices put IDCODE 0 on their configuration, whatever their data frames carry.
        if frame.idcode and self._idcode not in (None, frame.idcode):
            self._note_other(frame.idcode)
            return False
        try:
            configuration = decode_configuration(frame)
        except FormatError as error:
            self._refuse(str(error))
            return False
        if self._stream is None or configuration != self._stream.configuration:
            self._stream = _Stream(configuration, self._stream.layout if self._stream else None)
        self._current, self._head, self._trouble = self._stream, b"", ""
        self._heard_idcode = frame.idcode or self._heard_idcode
        self._conversation.configured(configuration.rate_hz)
        return True

    def _note_other(self, idcode: int) -> None:
        if len(self._other_idcodes) < _MOST_NAMED_IDCODES:
            self._other_idcodes.add(idcode)

    def _refuse(self, cause: str) -> None:
        self.counts.bad_frames += 1
        self._trouble = cause

    def _drop_held(self) -> None:
        self.counts.bad_frames += len(self._held)
        self._held.clear()
