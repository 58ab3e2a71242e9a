"""The client's side of one C37.118 stream: bytes to readings, and the commands that keep them coming."""

from drivers.c37118.conversation import Conversation
from drivers.c37118.description import DESCRIBING, Description
from drivers.c37118.frame import (
    VERSION_3_REFUSAL,
    Command,
    Frame,
    FrameType,
    decode_frame,
    decode_header,
    encode_command,
)
from drivers.c37118.ieee1344 import IEEE_1344_REFUSAL, SAMPLE_BYTES, is_ieee_1344
from drivers.c37118.parser import FrameParser
from drivers.c37118.pieces import Joiner
from drivers.c37118.routine import Routine
from drivers.c37118.sequence import FrameSequence, Witness
from drivers.c37118.status import clock_in_words
from drivers.errors import FormatError
from drivers.interface import FrameCounts
from drivers.reading import Reading

_MOST_NAMED_IDCODES = 8
_FACTORY_IDCODE = 1


class PmuDecoder:
    """A `drivers.interface.Decoder` for the stream `idcode`, or for whichever the device describes.

    Without `commands` it only listens. A configuration from an earlier connection is not trusted.
    """

    def __init__(self, idcode: int | None = None, witness: Witness | None = None, *, commands: bool = True) -> None:
        self.counts = FrameCounts()
        self._idcode = idcode
        self._commands = commands
        self._parser = FrameParser(self.counts)
        self._sequence = FrameSequence(self.counts, witness, commands)
        self._conversation = Conversation()
        self._routine: Routine | None = None
        self._is_witnessed = witness is not None
        self._is_direct = False  # whether the next bytes may pass the parser by
        self._is_plain = False
        self._frames_at_reset = 0
        self._heard_idcode: int | None = None
        self._other_idcodes: set[int] = set()
        self._first_bytes = b""
        self._version = 0
        self._header = ""
        self.reset()

    @property
    def idcode(self) -> int | None:
        """The stream's IDCODE, once it is known."""
        return self._heard_idcode if self._idcode is None else self._idcode

    def reset(self) -> None:
        # A device may hang up on a request that it does not know, so a fruitless try is followed by the other way.
        if self._conversation.has_begun and self.counts.frames == self._frames_at_reset:
            self._is_plain = not self._is_plain
        self._frames_at_reset = self.counts.frames
        self._leave_routine()
        self._parser.reset()
        self._sequence.reset()
        self._conversation = Conversation(self._is_plain)
        self._description = Description()
        self._joiner = Joiner()
        self._head = b""  # SYNC, FRAMESIZE and IDCODE of data frames that are known to be this stream's

    def feed(self, data: bytes, arrival_ns: int) -> list[Reading]:
        # A live device mostly sends one whole frame at a time.
        if self._is_direct and self._routine and (reading := self._routine.read(data, arrival_ns)):
            self.counts.frames += 1
            return [reading]
        readings: list[Reading] = []
        if not self._version and len(self._first_bytes) < SAMPLE_BYTES:
            self._first_bytes += data[:SAMPLE_BYTES]
        for raw in self._parser.feed(data):
            if self._routine and (reading := self._routine.read(raw, arrival_ns)):
                self.counts.frames += 1
                readings.append(reading)
                self._sequence.show(reading, raw)
                continue
            self._leave_routine()
            if raw[:6] == self._head:
                self._sequence.add(raw, arrival_ns, readings)
                self._routine = self._sequence.routine(raw)
            else:
                self._examine(raw, arrival_ns, readings)
        self._is_direct = not (self._parser.pending_bytes or self._is_witnessed)
        return readings

    def requests(self, now_ns: int) -> list[bytes]:
        if not self._commands:
            return []
        if self._sequence.wants_configuration:
            self._sequence.wants_configuration = False
            self._conversation.ask_again()
        # A second change makes no edge while the flag is still up for the first.
        self._conversation.polling = bool(self._sequence.changing)
        command = self._conversation.next_command(now_ns, self.counts.frames)
        return [] if command is None else [self._command(command, now_ns)]

    def farewell(self, now_ns: int) -> list[bytes]:
        return [self._command(Command.STOP, now_ns)] if self._commands else []

    def particulars(self) -> dict[str, str]:
        """What the device has said of itself so far, for people to read."""
        reader = self._sequence.reader
        lines = {
            "version": {1: "C37.118-2005", 2: "C37.118.2-2011"}.get(self._version, ""),
            "idcode": "" if self.idcode is None else str(self.idcode),
            **(reader.particulars if reader else {}),
            "header": " ".join(self._header.split()),
            "clock": clock_in_words(reader.stats, reader.time_flags) if reader and reader.stats else "",
        }
        return {name: text for name, text in lines.items() if text}

    def diagnosis(self) -> str:
        if self._parser.saw_version_3:
            return VERSION_3_REFUSAL
        if self._sequence.trouble:
            return self._sequence.trouble
        if self._sequence.is_holding and not self._sequence.is_configured:
            advice = "" if self._commands else "; the rig's `configuration` key can name a file that has one"
            return f"data frames come, but no configuration (CFG-2), and they cannot be read without one{advice}"
        if self._other_idcodes:
            seen = ", ".join(map(str, sorted(self._other_idcodes)))
            if self._idcode is None:
                return f"the data frames have IDCODE {seen}, but the configuration is another stream's"
            return f"the device sends IDCODE {seen}, not {self._idcode}; set idcode to the stream's IDCODE"
        if self._sequence.is_configured:
            return "the device sent its configuration, but is sending no data; check that its output is on"
        if not self._version and is_ieee_1344(self._first_bytes):
            return IEEE_1344_REFUSAL
        if unread := self.counts.skipped_bytes + self._parser.pending_bytes:
            return f"{unread} bytes came that make no C37.118 frame; check the port and the device's protocol"
        if not self._commands:
            return "nothing has come; check that the device's output is on, and that it sends to this address"
        advice = "give the device's idcode" if self._idcode is None else "check idcode"
        advice = f"check that a PMU is at this port, and {advice}"
        return (
            f"no answer to a request for the configuration of IDCODE {self._command_idcode}; "
            f"{advice}, as many devices ignore commands for another"
        )

    @property
    def _command_idcode(self) -> int:
        return _FACTORY_IDCODE if self.idcode is None else self.idcode

    def _command(self, command: Command, now_ns: int) -> bytes:
        return encode_command(self._command_idcode, command, now_ns, version=2 if command is Command.SEND_CFG3 else 1)

    def _leave_routine(self) -> None:
        if self._routine:
            self._sequence.resume(self._routine)
            self._routine = None

    def _examine(self, raw: bytes, arrival_ns: int, readings: list[Reading]) -> None:
        frame = decode_frame(raw)
        if frame.type is FrameType.COMMAND:
            return
        if not self._is_ours(frame):
            if len(self._other_idcodes) < _MOST_NAMED_IDCODES:
                self._other_idcodes.add(frame.idcode)
            return
        self._version = max(self._version, frame.version)  # 2011 devices may keep 1 on the older kinds of frame
        if frame.type is FrameType.DATA:
            self._heard_idcode, self._head = frame.idcode, raw[:6]
            self._sequence.add(raw, arrival_ns, readings)
        elif frame.type is FrameType.HEADER:
            self._header = decode_header(frame)
        elif frame.type in DESCRIBING:
            self.counts.configurations += 1
            try:
                if whole := self._joiner.add(raw):
                    self._configure(whole, readings)
            except FormatError as error:
                self.counts.bad_frames += 1
                self._sequence.trouble = str(error)

    def _is_ours(self, frame: Frame) -> bool:
        # Some devices put IDCODE 0 on their configuration, whatever their data frames carry.
        if frame.type is not FrameType.DATA:
            return not frame.idcode or self._idcode in (None, frame.idcode)
        if self._idcode is None and self._sequence.is_configured and self._sequence.reader:
            return self._sequence.reader.configuration.idcode in (0, frame.idcode)
        return self._idcode in (None, frame.idcode)

    def _configure(self, frame: Frame, readings: list[Reading]) -> None:
        had_cfg3, had_data = self._description.is_cfg3, self._sequence.changing is not None
        configuration = self._description.add(frame)
        self._heard_idcode, self._head = frame.idcode or self._heard_idcode, b""
        lost_cfg3 = had_cfg3 and had_data and not self._description.is_cfg3
        self._sequence.configure(configuration, readings, is_provisional=lost_cfg3)
        self._conversation.configured(configuration.rate_hz, self._description.is_cfg3)
