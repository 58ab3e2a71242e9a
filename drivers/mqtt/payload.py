"""A JSON payload as fields with dotted paths, and which of them make a channel or the time."""

import cmath
import json
import math
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from drivers.errors import FormatError
from drivers.reading import Channel, Kind
from drivers.timestamps import TimeFormat

BARE = "value"
"""The path of a payload that is one number."""

Fields = Mapping[str, str | None]
"""Each number or text as it was written, so that a timestamp loses no digit. None for null, true and false."""

_MOST_FIELDS = 2000
_LONGEST_PATH = 256
_NUMBER = re.compile(r"[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?|nan|inf|infinity)", re.ASCII | re.IGNORECASE)
_TIME_NAME = re.compile(r"(?:\A|[._])(?:t|ts|utc|epoch)(?:_[mun]?s)?\Z|time|date|stamp|_at\Z", re.IGNORECASE)
_DAY_NS = 86_400 * 10**9


@dataclass(frozen=True, slots=True)
class Source:
    """The field of a plain value, or the two of a phasor."""

    channel: str
    field: str
    angle_field: str | None = None
    angle_unit_rad: float = math.pi / 180

    @property
    def paths(self) -> tuple[str, ...]:
        return (self.field,) if self.angle_field is None else (self.field, self.angle_field)

    @property
    def description(self) -> Channel:
        return Channel(self.channel, Kind.ANALOG if self.angle_field is None else Kind.PHASOR)

    def read(self, fields: Fields) -> complex:
        value = _finite(fields.get(self.field))
        if self.angle_field is None:
            return value
        return cmath.rect(value, _finite(fields.get(self.angle_field)) * self.angle_unit_rad)

    def write(self, value: complex) -> dict[str, str]:
        """The JSON of each field."""
        numbers = [value.real] if self.angle_field is None else [abs(value), cmath.phase(value) / self.angle_unit_rad]
        return {path: repr(x) if math.isfinite(x) else "null" for path, x in zip(self.paths, numbers, strict=True)}


@dataclass(frozen=True, slots=True)
class FieldMap:
    sources: tuple[Source, ...]
    time_field: str | None  # without one, the host stamps
    time_format: TimeFormat


def read_fields(payload: bytes) -> dict[str, str | None]:
    """Raises FormatError."""
    try:
        text = payload.rstrip(b"\0").decode("utf-8-sig").strip()
        root = text if _NUMBER.fullmatch(text) else json.loads(text, parse_int=str, parse_float=str, parse_constant=str)
    except ValueError:
        raise FormatError("it is neither JSON nor a number") from None
    except RecursionError:
        raise FormatError("it is nested too deeply") from None
    fields: dict[str, str | None] = {}
    _flatten(root, "" if isinstance(root, dict | list) else f".{BARE}", fields)
    return fields


def _flatten(node: object, dotted_path: str, fields: dict[str, str | None]) -> None:
    if len(dotted_path) > _LONGEST_PATH:
        raise FormatError(f"a field's path is longer than {_LONGEST_PATH} characters")
    if isinstance(node, dict | list):
        for key, child in node.items() if isinstance(node, dict) else enumerate(node):
            _flatten(child, f"{dotted_path}.{key}", fields)
    elif len(fields) == _MOST_FIELDS:
        raise FormatError(f"it has more than {_MOST_FIELDS} fields")
    elif dotted_path[1:] in fields:
        raise FormatError(f"two of its fields have the path {dotted_path[1:]!a}")
    else:
        fields[dotted_path[1:]] = node if isinstance(node, str) else None


def write_fields(fields: list[tuple[str, str]]) -> bytes:
    """The inverse of `read_fields`, given each path's JSON. Raises FormatError if two paths collide."""
    root: dict[str, Any] = {}
    for path, text in fields:
        *parents, last = path.split(".")
        node: Any = root
        for key in parents:
            node = node.setdefault(key, {}) if isinstance(node, dict) else None
        if not isinstance(node, dict) or last in node:
            raise FormatError(f'the field "{path}" is used twice, or both holds a value and other fields')
        node[last] = text
    return _to_json(root).encode()


def _to_json(node: str | dict[str, Any]) -> str:
    if isinstance(node, str):
        return node
    if node.keys() == {str(place) for place in range(len(node))}:
        return f"[{','.join(_to_json(node[str(place)]) for place in range(len(node)))}]"
    return "{" + ",".join(f"{json.dumps(key)}:{_to_json(child)}" for key, child in node.items()) + "}"


def numeric_paths(fields: Fields) -> list[str]:
    return [path for path, text in fields.items() if text and path and path.isprintable() and _NUMBER.fullmatch(text)]


def find_time_field(fields: Fields, time_format: TimeFormat, arrival_ns: int) -> str | None:
    """Of the fields that read as a time, and are named like one or within a day of now, the nearest to now.

    A field's value alone is weak evidence: a meter's energy count can be 1.8e9 too.
    """
    ranks = []
    for path, text in fields.items():
        with suppress(FormatError):
            distance_ns = abs(time_format.parse(text or "", arrival_ns) - arrival_ns)
            if path.isprintable() and (distance_ns < _DAY_NS or _TIME_NAME.search(path)):
                ranks.append((distance_ns, path))
    return min(ranks)[1] if ranks else None


def _finite(text: str | None) -> float:
    value = float(text) if text and _NUMBER.fullmatch(text) else math.nan
    return value if math.isfinite(value) else math.nan
