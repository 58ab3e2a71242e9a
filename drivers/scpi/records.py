"""What a meter's link delivers: each answer with the host's times around it, as one checked line."""

import re
import zlib
from enum import StrEnum
from typing import NamedTuple

from drivers.errors import FormatError
from drivers.scpi.syntax import MOST_ANSWER_BYTES

MOST_RECORD_BYTES = MOST_ANSWER_BYTES + 100
START = b"\x1e"


class Topic(StrEnum):
    IDENTITY = "identity"
    FUNCTION = "function"  # what the meter was measuring before its set-up
    ARMED = "armed"  # its memory is empty, and it waits for a pulse
    ERROR = "error"  # comes before the answer that it casts doubt on
    ANSWER = "answer"


_RECORD = re.compile(rf"\x1e(({'|'.join(Topic)}) (\d{{1,19}}) (\d{{1,19}}) (.*)) ([0-9a-f]{{8}})".encode())


class Record(NamedTuple):
    topic: Topic
    asked_ns: int
    answered_ns: int
    text: str = ""

    def encode(self) -> bytes:
        text = re.sub(r"[^ -~]", "?", self.text)
        body = f"{self.topic} {self.asked_ns} {self.answered_ns} {text}".encode()
        return b"%b%b %08x\n" % (START, body, zlib.crc32(body))

    @classmethod
    def decode(cls, line: bytes) -> "Record":
        """Of a line without its ending."""
        parts = _RECORD.fullmatch(line)
        if not parts or int(parts[6], 16) != zlib.crc32(parts[1]):
            raise FormatError("the record of an answer is damaged")
        return cls(Topic(parts[2].decode()), int(parts[3]), int(parts[4]), parts[5].decode("latin-1"))
