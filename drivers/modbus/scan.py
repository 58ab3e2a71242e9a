"""One pass over a device's registers, as the link delivers it and the run folder keeps it."""

from dataclasses import dataclass

_DURATION_BYTES = 8
MOST_REPLY_BYTES = 253


@dataclass(frozen=True, slots=True)
class Scan:
    duration_ns: int  # from the first request to the last reply
    replies: tuple[bytes, ...]  # one a block, as they came, from the function code on

    def to_bytes(self) -> bytes:
        return self.duration_ns.to_bytes(_DURATION_BYTES) + b"".join(bytes([len(each)]) + each for each in self.replies)

    @classmethod
    def from_bytes(cls, content: bytes) -> "Scan":
        replies, start = [], _DURATION_BYTES
        while start < len(content):
            end = start + 1 + content[start]
            replies.append(content[start + 1 : end])
            start = end
        return cls(int.from_bytes(content[:_DURATION_BYTES]), tuple(replies))

    @staticmethod
    def most_bytes(blocks: int) -> int:
        return _DURATION_BYTES + blocks * (1 + MOST_REPLY_BYTES)
