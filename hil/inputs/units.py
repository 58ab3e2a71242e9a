"""Values as people write them, such as "400 us" or "500 kV", and the pydantic fields that hold them."""

import math
import re
from dataclasses import dataclass
from decimal import Decimal
from typing import Annotated

from pydantic import BeforeValidator, Field

from hil.errors import InputError

_PREFIXES = {"n": "1e-9", "u": "1e-6", "m": "1e-3", "": "1", "k": "1e3", "K": "1e3", "M": "1e6", "G": "1e9"}
_PREFIXED = ("s", "Hz", "V", "A", "W", "var", "VA", "ohm", "S", "F", "H")

# spelling -> (unit, factor)
_UNITS = {prefix + unit: (unit, Decimal(factor)) for unit in _PREFIXED for prefix, factor in _PREFIXES.items()}
for _slip in ("Ms", "Gs", "mW", "mvar", "mVA"):  # more likely a wrong letter case than meant
    del _UNITS[_slip]
_UNITS |= {
    "min": ("s", Decimal(60)),
    "h": ("s", Decimal(3600)),
    "%": ("%", Decimal("1e-2")),
    "ppm": ("%", Decimal("1e-6")),
    "deg": ("rad", Decimal(math.pi) / 180),
    "rad": ("rad", Decimal(1)),
    "pu": ("pu", Decimal(1)),
    "sigma": ("sigma", Decimal(1)),
    "Hz/s": ("Hz/s", Decimal(1)),
    "%/s": ("%/s", Decimal("1e-2")),
}
_WORDS = {
    "s": "sec secs second seconds", "ms": "msec millisecond milliseconds", "us": "usec microsecond microseconds",
    "ns": "nsec nanosecond nanoseconds", "min": "min mins minute minutes", "h": "hr hrs hour hours", "Hz": "hertz",
    "deg": "degree degrees", "rad": "radian radians", "pu": "p.u. p.u", "%": "percent", "V": "volt volts",
}  # fmt: skip
_SPELT_OUT = {word: unit for unit, words in _WORDS.items() for word in words.split()}
_SIGNS = str.maketrans(
    {"\u00b5": "u", "\u03bc": "u", "\u03a9": "ohm", "\u2126": "ohm", "°": "deg", "σ": "sigma", "−": "-"}
)
_EXAMPLES = {
    "s": "20 ms", "Hz": "50 Hz", "V": "400 kV", "A": "1.5 kA", "W": "100 MW", "var": "50 Mvar",
    "VA": "100 MVA", "ohm": "50 ohm", "S": "120 uS", "F": "2 uF", "H": "30 mH", "%": "0.5 %",
    "rad": "15 deg", "pu": "1.02 pu", "sigma": "15 sigma", "Hz/s": "1 Hz/s", "%/s": "0.2 %/s",
}  # fmt: skip
_LONGEST_S = 400 * 86400
_LONGEST_TEXT = 1000  # a stored grid spells out every digit
_VALUE = re.compile(r"([-+]?(?:\d++[.,]?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?)\s*(.*)")
_MAY_BE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


@dataclass(frozen=True, slots=True)
class Amount:
    """A value in an unprefixed unit. A percentage is held as a fraction, and an angle in radians."""

    value: float
    unit: str


def parse_amount(text: object, *units: str) -> Amount:
    """Read a value whose unit is one of `units`."""
    value, unit = _parse(text, units)
    if math.isinf(value):
        raise InputError(f'"{str(text)[:60]}" is too large')
    return Amount(float(value), unit)


def parse_duration_ns(text: object) -> int:
    seconds = _parse(text, ("s",))[0]
    if abs(seconds) >= _LONGEST_S:
        raise InputError(f'"{text}" is too long; the most is {_LONGEST_S // 86400} days')
    return round(seconds * 10**9)


def split_amount(text: object, spelling: str | None = None) -> tuple[float, str]:
    """The number and the unit of a value of any kind, perhaps with no unit. It is converted to `spelling` if given."""
    if (parts := _split(text)) is None:
        raise InputError(f'"{text}" is not a number, with or without a unit')
    if spelling in (None, parts[1]):
        return float(parts[0]), parts[1]
    if not (meanings := _meanings(spelling or "", tuple(_EXAMPLES))):
        raise InputError(f'"{text}" is not in the unit of the value before it')
    unit, factor = meanings[0]
    return float(_parse(text, (unit,))[0] / factor), spelling or ""


def format_duration(duration_ns: float) -> str:
    """Three digits, in the unit that a person would choose."""
    steps = (("d", 86400e9, 2), ("h", 3600e9, 2), ("min", 60e9, 2), ("s", 1e9, 1), ("ms", 1e6, 0.1))
    unit, size_ns = next(((u, size) for u, size, least in steps if abs(duration_ns) >= least * size), ("µs", 1e3))
    return f"{float(f'{duration_ns / size_ns:.3g}'):g} {unit}"


def _split(text: object) -> tuple[str, str] | None:
    """The number, with a decimal point, and the unit as it is spelt."""
    plain = str(text).translate(_SIGNS).strip()
    if len(plain) > _LONGEST_TEXT or (match := _VALUE.fullmatch(plain)) is None:
        return None
    number, spelling = match.groups()
    if _MAY_BE_THOUSANDS.fullmatch(number):
        either = " or ".join(f'"{number.replace(",", mark)} {spelling}'.strip() + '"' for mark in (".", ""))
        raise InputError(f'the comma in "{text}" may mark decimals or thousands; write {either}')
    if re.match(r"[.,']?\d|,", spelling):
        raise InputError(f'"{text}" is not one number; write a decimal point and no thousands separator')
    return number.replace(",", "."), spelling


def _parse(text: object, units: tuple[str, ...]) -> tuple[Decimal, str]:
    examples = " or ".join(f'"{_EXAMPLES[unit]}"' for unit in units)
    if (parts := _split(text)) is None:
        raise InputError(f'"{str(text)[:60]}" is not a number with a unit, such as {examples}')
    number, spelling = parts
    if not spelling:
        raise InputError(f"{number} needs a unit, as in {examples}")
    meanings = _meanings(spelling, units)
    if not meanings:
        hint = " (m is milli, and M is mega)" * (spelling[0] in "mM")
        raise InputError(f'"{text}" has the wrong unit{hint}; write it like {examples}')
    unit, factor = meanings[0]
    return Decimal(number) * factor, unit


def _meanings(spelling: str, units: tuple[str, ...]) -> list[tuple[str, Decimal]]:
    spelling = _SPELT_OUT.get(spelling.lower(), spelling)
    if spelling in _UNITS and _UNITS[spelling][0] in units:
        return [_UNITS[spelling]]
    # Letter case is forgiven, but for one letter: M is mega, and a careless m may be mega or milli.
    return [
        meaning
        for known, meaning in _UNITS.items()
        if meaning[0] in units
        and spelling.lower() in (known.lower(), known.lower() + "s" * (meaning[0] == "ohm"))
        and (known[0] not in "mM" or known[0] == spelling[0] == "M")
    ]


def in_unit(unit: str) -> BeforeValidator:
    """For a float field that is written with `unit`, or a multiple of it."""
    return BeforeValidator(lambda text: parse_amount(text, unit).value)


def in_any_of(*units: str) -> BeforeValidator:
    """For an Amount field that may be written in several kinds of unit."""
    return BeforeValidator(lambda text: parse_amount(text, *units))


Nanoseconds = Annotated[int, BeforeValidator(parse_duration_ns)]
Elapsed = Annotated[Nanoseconds, Field(ge=0)]
Span = Annotated[Nanoseconds, Field(gt=0)]
Hertz = Annotated[float, in_unit("Hz")]
Ratio = Annotated[float, in_unit("%")]
Radians = Annotated[float, in_unit("rad")]
