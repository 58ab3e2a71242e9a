"""What `--vary` says: a key of the rig, and the values that it takes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from hil.errors import InputError, located
from hil.inputs.units import split_amount
from hil.rig.overrides import parse_value

Point = dict[str, Any]
"""One value for each key that is varied."""

_MOST_POINTS = 10_000
_ASSIGNMENT = re.compile(r'((?:"[^"]*"|[^="])+)=(.+)', re.DOTALL)
_RANGE = re.compile(r"\s*([-+.\d][^:,]*):([^:,]*)(?::([^:,]*))?(?::([^,]*))?")
_ROUNDING = 0.02  # of the step to the next value


@dataclass(frozen=True, slots=True)
class Range:
    """From `first` to `last`, in the unit that `first` was written in."""

    first: float
    last: float
    spelling: str

    @classmethod
    def between(cls, first: object, last: object) -> "Range":
        number, spelling = split_amount(first)
        return cls(number, split_amount(last, spelling)[0], spelling)

    def values(self, count: int, *, log: bool) -> list[Any]:
        if self.first == self.last:
            raise InputError("the two ends of the range are the same")
        if log and self.first * self.last <= 0:
            raise InputError("a logarithmic range cannot reach or cross zero")
        numbers = (np.geomspace if log else np.linspace)(self.first, self.last, count)
        slack = np.abs(np.gradient(numbers)) * _ROUNDING
        slack[[0, -1]] = 0
        rounded = map(_shortest, numbers.tolist(), slack.tolist())
        return [parse_value(f"{number:.12g} {self.spelling}".strip()) for number in rounded]


@dataclass(frozen=True, slots=True)
class Axis:
    key: str
    values: tuple[Any, ...]


def parse_axis(text: str) -> Axis:
    """KEY=FIRST:LAST:COUNT, with :log for equal ratios, or KEY=A,B,C."""
    with located(f"--vary {text}"):
        if (match := _ASSIGNMENT.fullmatch(text)) is None:
            raise InputError("expected KEY=FIRST:LAST:COUNT or KEY=A,B,C, such as fault.1.offset=1us:100us:8:log")
        span = _RANGE.fullmatch(match[2])
        axis = Axis(match[1].strip(), tuple(_spread(*span.groups()) if span else _listed(match[2])))
        if not axis.values:
            raise InputError("the list is empty")
        if axis.key == "seed":
            raise InputError("every point runs with several seeds; say how many with --seeds")
        if len(set(map(repr, axis.values))) < len(axis.values):
            raise InputError("a value comes twice")
        return axis


def grid_of(axes: Sequence[Axis]) -> list[Point]:
    """Every combination; the last axis changes fastest."""
    keys = [axis.key for axis in axes]
    for key in keys:
        if keys.count(key) > 1:
            raise InputError(f"--vary {key}: this key is varied twice; give all its values in one list")
    if (count := np.prod([float(len(axis.values)) for axis in axes])) > _MOST_POINTS:
        raise InputError(f"--vary: these ranges make {count:.0f} points, and the most is {_MOST_POINTS}")
    return [dict(zip(keys, values, strict=True)) for values in product(*(axis.values for axis in axes))]


def describe(point: Point) -> str:
    return ", ".join(f"{key} = {value}" for key, value in point.items())


def _spread(first: str, last: str, count: str | None, spacing: str | None) -> list[Any]:
    if count is None or not count.strip().isdecimal() or not 2 <= int(count) <= _MOST_POINTS:
        raise InputError(f"say how many values the range has, from 2 to {_MOST_POINTS}, as in {first}:{last}:8")
    if spacing not in (None, "log", "linear"):
        raise InputError(f'a range is spaced "linear" or "log", not "{spacing}"')
    return Range.between(first, last).values(int(count), log=spacing == "log")


def _listed(text: str) -> list[Any]:
    if isinstance(values := parse_value(f"[{text}]"), list):  # TOML, whose values may hold commas
        return values
    words = [word.strip() for word in text.split(",")]
    if not all(words):
        raise InputError("the list has an empty entry")
    return [parse_value(word) for word in words]


def _shortest(number: float, slack: float) -> float:
    candidates = (float(f"{number:.{digits}g}") for digits in range(3, 13))
    return next((each for each in candidates if abs(each - number) <= slack), number)
