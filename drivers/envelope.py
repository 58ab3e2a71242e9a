"""Wraps each message, scan or record so that it can be found again in a stream of bytes, however that is cut.

An envelope is the content and its CRC-32, between two END bytes and escaped as SLIP does (RFC 1055). Run folders
keep these bytes, so the form is fixed.
"""

import zlib

from drivers.interface import FrameCounts

_END, _ESCAPE = b"\xc0", b"\xdb"
_ESCAPED_END, _ESCAPED_ESCAPE = b"\xdb\xdc", b"\xdb\xdd"
_CRC_BYTES = 4


def wrap(content: bytes) -> bytes:
    return _END + (content + _crc(content)).replace(_ESCAPE, _ESCAPED_ESCAPE).replace(_END, _ESCAPED_END) + _END


def unwrap(envelope: bytes) -> bytes | None:
    """None if it is damaged."""
    plain = envelope.strip(_END).replace(_ESCAPED_END, _END).replace(_ESCAPED_ESCAPE, _ESCAPE)
    content = plain[:-_CRC_BYTES]
    return content if content and plain[-_CRC_BYTES:] == _crc(content) else None


class Unwrapper:
    """Finds the whole envelopes in a stream, and counts the rest."""

    def __init__(self, counts: FrameCounts, most_content_bytes: int) -> None:
        self._counts = counts
        self._most_bytes = 2 * (most_content_bytes + _CRC_BYTES)  # if every byte is escaped
        self.reset()

    def reset(self) -> None:
        self._held = bytearray()  # capped
        self._size_bytes = 0

    def feed(self, data: bytes) -> list[bytes]:
        return [content for content in self.feed_with_gaps(data) if content]

    def feed_with_gaps(self, data: bytes) -> list[bytes | None]:
        """None stands in the place of each that is damaged."""
        contents: list[bytes | None] = []
        *ends, rest = data.split(_END)
        for end in ends:
            self._hold(end)
            if self._size_bytes <= self._most_bytes and (content := unwrap(bytes(self._held))):
                contents.append(content)
            elif self._size_bytes:
                contents.append(None)
                self._counts.bad_frames += 1
                self._counts.skipped_bytes += self._size_bytes
            self.reset()
        self._hold(rest)
        return contents

    def _hold(self, piece: bytes) -> None:
        self._held += piece[: self._most_bytes - len(self._held)]
        self._size_bytes += len(piece)


def _crc(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(_CRC_BYTES)
