"""Reads another simulator's results from a CSV file, with a row for each value or a row for each time."""

import cmath
import csv
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from drivers.errors import FormatError
from drivers.historian.cells import Numbers
from hil.errors import InputError, located
from hil.grid.model import Grid
from hil.grid.quantity import Quantity, locate, parse_quantity

_LONG_HEADINGS = ["time", "quantity", "value", "angle"]
_ANGLE = " angle"
_MOST_PU = 5.0
_LATEST_S = 400 * 86_400

_Cell = tuple[str, str, str]  # a quantity, its value and its angle


@dataclass(frozen=True, slots=True)
class Snapshot:
    """In per unit and radians."""

    line: int  # its first
    t_ns: int
    values: dict[Quantity, complex]


def read_snapshots(grid: Grid, path: Path, text: str) -> list[Snapshot]:
    """In order of time. A time that comes again is a second snapshot: the other side of a jump."""
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip()[:1] not in ("", "#")]
    if len(lines) < 2:
        raise InputError(f"{path}: it has no data; it needs the headings {','.join(_LONG_HEADINGS)} and rows below")
    separator = max(",;\t", key=lines[0][1].count)
    numbers, snapshots = Numbers(separator, None), list[Snapshot]()

    @cache
    def known(name: str) -> Quantity:
        quantity = parse_quantity(name)
        locate(grid, quantity)
        return quantity

    with located(f"{path}: line {lines[0][0]}", csv.Error):
        headings = _split(lines[0][1], separator)
        wide = _wide_columns(headings)
        for name, _, _ in wide:
            known(name)
    for number, line in lines[1:]:
        with located(f"{path}: line {number}", FormatError, csv.Error):
            cells = _split(line, separator)
            if any(cells[len(headings) :]) or len(cells) < (len(headings) if wide else 3):
                raise InputError(f"it has {len(cells)} cells under {len(headings)} headings")
            if not any(cells):
                continue
            t_ns = _time_ns(numbers, cells[0])
            if snapshots and t_ns < snapshots[-1].t_ns:
                raise InputError(f"the time goes back to {cells[0]}; sort the rows by time")
            for name, value, angle in _cells([*cells, ""], wide):
                quantity = known(name)
                if not snapshots or t_ns != snapshots[-1].t_ns or quantity in snapshots[-1].values:
                    snapshots.append(Snapshot(number, t_ns, {}))
                snapshots[-1].values[quantity] = _value(numbers, quantity, value, angle)
    if not snapshots:
        raise InputError(f"{path}: its rows are all empty")
    return snapshots


def _split(line: str, separator: str) -> list[str]:
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]


def _wide_columns(headings: list[str]) -> list[tuple[str, int, int]]:
    """Each quantity, and the places of its value and its angle. There are none in the long form."""
    if [heading.lower() for heading in headings] in (_LONG_HEADINGS, _LONG_HEADINGS[:3]):
        return []
    if headings[0].lower() != "time" or not all(":" in heading for heading in headings[1:] or [""]):
        raise InputError(f'the headings must be "{",".join(_LONG_HEADINGS)}", or like "time,V:1,V:1{_ANGLE},Vdc:d2"')
    places: dict[str, int] = {}
    for place, heading in enumerate(headings[1:], 1):
        if places.setdefault(heading, place) != place:
            raise InputError(f'two columns are headed "{heading}"')
    names = [heading for heading in places if not heading.endswith(_ANGLE) or heading[: -len(_ANGLE)] not in places]
    return [(name, places[name], places.get(name + _ANGLE, -1)) for name in names]


def _cells(row: list[str], wide: list[tuple[str, int, int]]) -> Iterator[_Cell]:
    if wide:
        yield from ((name, row[value], row[angle]) for name, value, angle in wide)
    else:
        yield row[1], row[2], row[3]


def _time_ns(numbers: Numbers, text: str) -> int:
    seconds = None if ":" in text else numbers.read(text)
    if seconds is None or abs(seconds) > _LATEST_S:
        raise InputError(f'"{text[:40]}" is not a time in seconds from the start of the run')
    return round(seconds * 1e9)


def _value(numbers: Numbers, quantity: Quantity, text: str, angle_text: str) -> complex:
    value = numbers.read(text)
    if value is None or not math.isfinite(value):
        raise InputError(f'"{quantity}": "{text[:40]}" is not a number')
    if quantity.side == "status" and value not in (0, 1):
        raise InputError(f'"{quantity}" must be 0 or 1, not {text}')
    if quantity.unit == "V" and abs(value) > _MOST_PU:
        raise InputError(f'"{quantity}" is {text}; write it in per unit')
    if not quantity.is_phasor:
        return math.radians(value) if quantity.unit == "rad" else value
    angle = numbers.read(angle_text)
    if angle is None or not math.isfinite(angle):
        raise InputError(f'"{quantity}" needs an angle in degrees' + f', not "{angle_text[:40]}"' * bool(angle_text))
    return cmath.rect(value, math.radians(angle))
