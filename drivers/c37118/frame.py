"""The envelope that every C37.118 frame shares, and the two simple frames: COMMAND and HEADER."""

import struct
from binascii import crc_hqx
from enum import IntEnum
from typing import NamedTuple

from drivers.errors import FormatError

SYNC = 0xAA
CRC_SEED = 0xFFFF
PREFIX = struct.Struct(">BBHHII")  # SYNC, type and version, FRAMESIZE, IDCODE, SOC, time flags and FRACSEC
MIN_FRAME_BYTES = PREFIX.size + 2
MAX_FRAME_BYTES = 0xFFFF
DEFAULT_TIME_BASE = 1_000_000
VERSION_3_REFUSAL = (
    "this is C37.118.2-2024 (version 3), which is not supported; set the device to the 2005 or 2011 format"
)


class FrameType(IntEnum):
    DATA = 0
    HEADER = 1
    CFG1 = 2
    CFG2 = 3
    COMMAND = 4
    CFG3 = 5


class Command(IntEnum):
    STOP = 1
    START = 2
    SEND_HEADER = 3
    SEND_CFG1 = 4
    SEND_CFG2 = 5
    SEND_CFG3 = 6
    EXTENDED = 8


class Frame(NamedTuple):
    type: FrameType
    version: int
    idcode: int
    soc: int
    fracsec: int
    time_flags: int
    body: bytes


def decode_frame(raw: bytes) -> Frame:
    """Open one whole frame. Raises FormatError, though never for a frame that a FrameParser gave."""
    if len(raw) < MIN_FRAME_BYTES or raw[0] != SYNC:
        raise FormatError("this is not a C37.118 frame")
    _, code, size, idcode, soc, fraction = PREFIX.unpack_from(raw)
    kind, version = divmod(code, 16)
    if version == 3:
        raise FormatError(VERSION_3_REFUSAL)
    if version not in (1, 2) or kind > FrameType.CFG3:
        raise FormatError(f"the frame's type and version, 0x{code:02X}, are unknown")
    if size != len(raw) or (crc_hqx(raw, CRC_SEED) and not is_piece(raw)):
        raise FormatError("the frame's size or checksum is wrong")
    return Frame(FrameType(kind), version, idcode, soc, fraction & 0xFFFFFF, fraction >> 24, raw[14:-2])


def is_piece(raw: bytes | bytearray) -> bool:
    """Whether these bytes open a piece of a CFG-3, whose checksum is for `pieces.Joiner` to judge."""
    return len(raw) >= MIN_FRAME_BYTES and raw[:2] in (b"\xaa\x51", b"\xaa\x52") and any(raw[14:16])


def split_frames(frames: bytes) -> list[bytes]:
    """Part whole frames of our own that lie end to end."""
    parts, at = [], 0
    while at < len(frames):
        parts.append(frames[at : at + int.from_bytes(frames[at + 2 : at + 4])])
        at += len(parts[-1])
    return parts


def encode_frame(
    kind: FrameType,
    idcode: int,
    timestamp_ns: int,
    body: bytes,
    *,
    time_base: int = DEFAULT_TIME_BASE,
    time_flags: int = 0,
    version: int = 1,
) -> bytes:
    size = MIN_FRAME_BYTES + len(body)
    if size > MAX_FRAME_BYTES:
        raise FormatError(
            f"a {kind.name} frame of {size} bytes is over the limit of {MAX_FRAME_BYTES}; "
            "put fewer PMUs or channels in the stream"
        )
    soc, fracsec = divmod((timestamp_ns * time_base + 500_000_000) // 1_000_000_000, time_base)
    try:
        frame = PREFIX.pack(SYNC, kind << 4 | version, size, idcode, soc, time_flags << 24 | fracsec) + body
    except struct.error:
        raise FormatError(f"IDCODE {idcode} or SOC {soc} does not fit a C37.118 frame") from None
    return frame + crc_hqx(frame, CRC_SEED).to_bytes(2)


def join_time_ns(soc: int, fracsec: int, time_base: int) -> int:
    """To the nearest nanosecond, without passing through a float."""
    return soc * 1_000_000_000 + (fracsec * 1_000_000_000 + time_base // 2) // time_base


def encode_command(idcode: int, command: int, timestamp_ns: int, payload: bytes = b"", *, version: int = 1) -> bytes:
    return encode_frame(FrameType.COMMAND, idcode, timestamp_ns, command.to_bytes(2) + payload, version=version)


def decode_command(frame: Frame) -> tuple[int, bytes]:
    """The command's number, which may be none of `Command`, and its payload."""
    if len(frame.body) < 2:
        raise FormatError("the COMMAND frame holds no command")
    return int.from_bytes(frame.body[:2]), frame.body[2:]


def encode_header(
    idcode: int, text: str, timestamp_ns: int, *, time_base: int = DEFAULT_TIME_BASE, version: int = 1
) -> bytes:
    body = text.encode()
    return encode_frame(FrameType.HEADER, idcode, timestamp_ns, body, time_base=time_base, version=version)


def decode_header(frame: Frame) -> str:
    return decode_text(frame.body)


def decode_text(field: bytes) -> str:
    """The standard says ASCII. Devices send UTF-8 and Latin-1 too, and leave old bytes behind a NUL."""
    field = field.lstrip(b"\0").partition(b"\0")[0]
    try:
        return field.decode().strip()
    except UnicodeDecodeError:
        return field.decode("latin-1").strip()
