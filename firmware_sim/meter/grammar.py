"""SCPI as a meter reads it: headers in their short and long forms, parameters, and the errors of both."""

import math
import re
from collections.abc import Iterator
from functools import cache

from drivers.errors import FormatError
from drivers.scpi.syntax import NOT_A_NUMBER, OVERLOAD, commands_in, parse_number

UNDEFINED_HEADER = -113, "Undefined header"
MISSING_PARAMETER = -109, "Missing parameter"
INIT_IGNORED = -213, "Init ignored"
SETTINGS_CONFLICT = -221, "Settings conflict"
OUT_OF_RANGE = -222, "Data out of range"
ILLEGAL_VALUE = -224, "Illegal parameter value"
NO_DATA = -230, "Data corrupt or stale"
QUEUE_OVERFLOW = -350, "Error queue overflow"

SWITCH = "ON", "OFF", "ONCE", "1", "0"


class CommandError(Exception):
    """Its arguments are a code and its words, for the error queue."""


def spells(form: str, text: str) -> bool:
    """Whether `text` is one way to write `form`, which is as in a manual: "[SENSe:]VOLTage[:DC]:NPLCycles"."""
    return bool(_pattern(form).fullmatch(text))


@cache
def _pattern(form: str) -> re.Pattern[str]:
    pattern = re.sub(r"[*?]", r"\\\g<0>", form).replace("[", "(?:").replace("]", ")?")
    return re.compile(re.sub("[a-z]+", r"(?:\g<0>)?", pattern), re.IGNORECASE | re.ASCII)


def rooted_commands(message: str) -> Iterator[tuple[str, str]]:
    """Whole headers and their parameters. After a semicolon, a header without a colon is a sibling of the last."""
    path = ""
    for header, parameters in commands_in(message):
        if not header.startswith("*"):
            header = header[1:] if header.startswith(":") else path + header
            path = header[: header.rfind(":") + 1]
        yield header, parameters


def choice(text: str, *forms: str) -> str:
    """The short form of the one that `text` spells."""
    for form in forms:
        if spells(form, text.strip()):
            return re.sub(r"[a-z\[\]]", "", form)
    raise CommandError(*(ILLEGAL_VALUE if text else MISSING_PARAMETER))


def number(text: str, least: float, most: float) -> float:
    try:
        value = parse_number(text)
    except FormatError:
        return least if choice(text, "MINimum", "MAXimum") == "MIN" else most
    if not least <= value <= most:
        raise CommandError(*OUT_OF_RANGE)
    return value


def number_text(value: float) -> str:
    finite = NOT_A_NUMBER if math.isnan(value) else max(-OVERLOAD, min(value, OVERLOAD))
    return f"{finite:+.8E}"


def block(text: str) -> str:
    return f"#{len(str(len(text)))}{len(text)}{text}"
