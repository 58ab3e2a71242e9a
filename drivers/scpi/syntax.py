"""SCPI's messages as text: commands, numbers, blocks, errors and identities."""

import math
import re

from drivers.errors import FormatError

MOST_ANSWER_BYTES = 1 << 16
OVERLOAD = 9.9e37
NOT_A_NUMBER = 9.91e37

_SHOWN_CHARACTERS = 80
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_ERROR = re.compile(r'([+-]?\d{1,9})\s*,\s*["A-Za-z].*', re.ASCII)
_IDENTITY = re.compile(r"[A-Za-z*][ -~]*")
_BLOCK = re.compile(r"#([1-9])(\d.*)", re.ASCII)
_COMMAND = re.compile(r"""(?:"[^"]*"|'[^']*'|[^;])+""")


def commands_in(message: str) -> list[tuple[str, str]]:
    """The header and the parameters of each command in a message."""
    words = (command.split(maxsplit=1) for command in _COMMAND.findall(message))
    return [(header, "".join(rest).strip()) for header, *rest in filter(None, words)]


def is_query(message: str) -> bool:
    return any("?" in header for header, _ in commands_in(message))


def parse_number(text: str) -> float:
    """An overload reads as an infinity of its sign. A unit after the digits is refused: it may hide a prefix."""
    if not _NUMBER.fullmatch(text := text.strip()):
        raise FormatError(f"{shown(text)} is not a number")
    value = float(text)
    if math.isclose(abs(value), NOT_A_NUMBER, rel_tol=1e-4):
        return math.nan
    return math.copysign(math.inf, value) if abs(value) > 0.999 * OVERLOAD else value


def parse_numbers(answer: str) -> list[float]:
    """Numbers between commas or semicolons, bare or in a definite-length block."""
    if block := _BLOCK.fullmatch(answer):
        digits = int(block[1])
        length, answer = block[2][:digits], block[2][digits:]
        if length != f"{len(answer):0{digits}}":
            raise FormatError(f"its block announces {shown(length)} bytes and holds {len(answer)}")
        if not answer:
            return []
    return [parse_number(field) for field in re.split("[,;]", answer)]


def error_code(answer: str) -> int | None:
    """Zero for an empty error queue, and None for what is no entry of it."""
    entry = _ERROR.fullmatch(answer)
    return int(entry[1]) if entry else None


def is_identity(answer: str) -> bool:
    return "," in answer and bool(_IDENTITY.fullmatch(answer))


def shown(text: str) -> str:
    return ascii(text[:_SHOWN_CHARACTERS])
