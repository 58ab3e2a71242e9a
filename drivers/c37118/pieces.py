"""A CFG-3 too large for one frame goes in pieces, numbered by CONT_IDX.

Senders disagree on the checksum. Some seal each piece with its own. Others cut up one long frame, so that
only the last piece ends in a checksum, which is that of the whole. We send the first kind and read both.
"""

from binascii import crc_hqx

from drivers.c37118.frame import CRC_SEED, PREFIX, Frame, decode_frame, is_piece
from drivers.errors import FormatError

HEAD_BYTES = PREFIX.size + 2
_WHOLE, _FIRST, _LAST = 0, 1, 0xFFFF
_PIECE_BYTES = 65_000  # so that a piece fits a UDP datagram
_MOST_JOINED_BYTES = 1 << 23


def cut_into_pieces(body: bytes) -> list[bytes]:
    """The bodies of the frames that carry `body`, each behind its CONT_IDX."""
    parts = [body[at : at + _PIECE_BYTES] for at in range(0, len(body), _PIECE_BYTES)]
    indices = [*range(_FIRST, len(parts)), _LAST] if len(parts) > 1 else [_WHOLE]
    return [index.to_bytes(2) + part for index, part in zip(indices, parts, strict=True)]


class Joiner:
    """Joins the pieces of one sender's CFG-3."""

    def __init__(self) -> None:
        self._joined = bytearray()
        self._count = 0
        self._sealed = False

    def add(self, raw: bytes) -> Frame | None:
        """The whole frame, or None while pieces are to come. Raises FormatError if they do not join."""
        if not is_piece(raw):
            return decode_frame(raw)
        index, sealed = _index(raw), not crc_hqx(raw, CRC_SEED)
        if index == _FIRST:
            self._joined, self._count, self._sealed = bytearray(raw[:HEAD_BYTES]), 0, sealed
        follows = self._joined and index in (self._count + 1, _LAST) and sealed == self._sealed
        self._joined += raw[HEAD_BYTES : -2 if sealed else None]
        self._count += 1
        if follows and index != _LAST and len(self._joined) <= _MOST_JOINED_BYTES:
            return None
        joined, self._joined = bytes(self._joined), bytearray()
        if not follows or (index == _LAST and not sealed and crc_hqx(joined, CRC_SEED)):
            raise FormatError("a piece of the CFG-3 is missing, corrupt or out of order")
        if index != _LAST:
            raise FormatError(f"the CFG-3 is over {_MOST_JOINED_BYTES >> 20} MB; put fewer PMUs in the stream")
        return decode_frame(raw)._replace(body=bytes(2) + joined[HEAD_BYTES : None if sealed else -2])


class UnsealedPieces:
    """Tells a parser where pieces with no checksum of their own end, so that it does not take them for rubbish."""

    def __init__(self) -> None:
        self._crc: int | None = None  # of the pieces so far

    def may_open(self, buffer: bytearray) -> bool:
        """Whether the buffer's first bytes must be kept until more have come."""
        return is_piece(buffer) and len(buffer) < _size(buffer) + 2

    def accept(self, buffer: bytearray) -> int:
        """The size of the piece that opens the buffer, or 0. It must lead to another, or end the whole's checksum."""
        if not is_piece(buffer) or not HEAD_BYTES <= (size := _size(buffer)) <= len(buffer):
            return 0
        piece, index = buffer[:size], _index(buffer)
        crc = crc_hqx(piece[:HEAD_BYTES], CRC_SEED) if index == _FIRST else self._crc
        if crc is None or not crc_hqx(piece, CRC_SEED):
            return 0
        crc = crc_hqx(piece[HEAD_BYTES:], crc)
        if crc if index == _LAST else buffer[size : size + 2] != piece[:2]:
            return 0
        self._crc = None if index == _LAST else crc
        return size


def _size(raw: bytes | bytearray) -> int:
    return int.from_bytes(raw[2:4])


def _index(raw: bytes | bytearray) -> int:
    return int.from_bytes(raw[PREFIX.size : HEAD_BYTES])
