"""One message from the broker, as the link delivers it and the run folder keeps it. It holds no credentials."""

import struct
from dataclasses import dataclass

from drivers.errors import FormatError
from drivers.mqtt.address import MOST_TOPIC_BYTES

MOST_PAYLOAD_BYTES = 65536
_HEAD = struct.Struct(">???H")  # retained, duplicate, oversize, the topic's length
MOST_MESSAGE_BYTES = _HEAD.size + MOST_TOPIC_BYTES + MOST_PAYLOAD_BYTES


@dataclass(frozen=True, slots=True)
class Message:
    topic: str
    payload: bytes | None  # None where it was too large to keep
    retained: bool = False
    duplicate: bool = False

    def to_bytes(self) -> bytes:
        topic = self.topic.encode()
        kept = self.payload if self.payload is not None and len(self.payload) <= MOST_PAYLOAD_BYTES else None
        return _HEAD.pack(self.retained, self.duplicate, kept is None, len(topic)) + topic + (kept or b"")

    @classmethod
    def from_bytes(cls, content: bytes) -> "Message":
        if len(content) < _HEAD.size:
            raise FormatError("its record is cut short")
        retained, duplicate, oversize, topic_bytes = _HEAD.unpack_from(content)
        end = _HEAD.size + topic_bytes
        topic = content[_HEAD.size : end].decode(errors="replace")
        return cls(topic, None if oversize else content[end:], retained, duplicate)
