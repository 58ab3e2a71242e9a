"""What a meter's link delivers: each answer with the host's times around it, in an envelope."""

import re
from enum import StrEnum
from typing import NamedTuple

from drivers.envelope import wrap
from drivers.errors import FormatError
from drivers.scpi.syntax import MOST_ANSWER_BYTES

MOST_RECORD_BYTES = MOST_ANSWER_BYTES + 100


class Topic(StrEnum):
    IDENTITY = "identity"
    FUNCTION = "function"  # what the meter was measuring before its set-up
    ARMED = "armed"  # its memory is empty, and it waits for a pulse
    ERROR = "error"  # comes before the answer that it casts doubt on
    ANSWER = "answer"


_RECORD = re.compile(rf"({'|'.join(Topic)}) (\d{{1,19}}) (\d{{1,19}}) ([ -~]*)")


class Record(NamedTuple):
    topic: Topic
    asked_ns: int
    answered_ns: int
    text: str = ""

    def encode(self) -> bytes:
        text = re.sub(r"[^ -~]", "?", self.text)
        return wrap(f"{self.topic} {self.asked_ns} {self.answered_ns} {text}".encode())

    @classmethod
    def decode(cls, content: bytes) -> "Record":
        if not (parts := _RECORD.fullmatch(content.decode("latin-1"))):
            raise FormatError("the record of an answer cannot be read")
        return cls(Topic(parts[1]), int(parts[2]), int(parts[3]), parts[4])
