"""A PMU's side of its talk with one client, without I/O: commands in, replies out."""

from abc import abstractmethod

from drivers.c37118 import Command, FrameParser, FrameType, decode_command, decode_frame
from drivers.c37118.frame import split_frames
from drivers.errors import FormatError
from firmware_sim.interface import Firmware

_CONFIGURATIONS: dict[int | None, FrameType] = {
    Command.SEND_CFG1: FrameType.CFG1,
    Command.SEND_CFG2: FrameType.CFG2,
    Command.SEND_CFG3: FrameType.CFG3,
}


class Pmu(Firmware):
    """A kind of frame that it does not have is no bytes, and a large CFG-3 is several frames end to end."""

    idcode: int

    @abstractmethod
    def configuration_frame(self, kind: FrameType, now_ns: int) -> bytes: ...

    @abstractmethod
    def header_frame(self, now_ns: int) -> bytes: ...


class PmuConversation:
    """As a real PMU does, it ignores what is corrupt, unknown or meant for another IDCODE."""

    def __init__(self, pmu: Pmu) -> None:
        self._pmu = pmu
        self._parser = FrameParser()
        self._started_in_boot: int | None = None

    @property
    def wants_data(self) -> bool:
        return self._started_in_boot == self._pmu.reboots

    def feed(self, data: bytes, now_ns: int) -> list[bytes]:
        replies = []
        for raw in self._parser.feed(data):
            match self._command(raw):
                case Command.STOP:
                    self._started_in_boot = None
                case Command.START:
                    self._started_in_boot = self._pmu.reboots
                case Command.SEND_HEADER:
                    replies += split_frames(self._pmu.header_frame(now_ns))
                case command if command in _CONFIGURATIONS:
                    replies += split_frames(self._pmu.configuration_frame(_CONFIGURATIONS[command], now_ns))
        return replies

    def _command(self, raw: bytes) -> int | None:
        frame = decode_frame(raw)
        if frame.type is not FrameType.COMMAND or frame.idcode != self._pmu.idcode:
            return None
        try:
            return decode_command(frame)[0]
        except FormatError:
            return None
