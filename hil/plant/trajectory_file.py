"""Reads another simulator's results from a CSV file, with a row for each value or a row for each time."""

import cmath
import math
import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from hil.errors import InputError, located
from hil.grid.model import Grid
from hil.grid.quantity import Quantity, locate, parse_quantity
from hil.inputs.sheet import NamedSheet, without_unit
from hil.inputs.text import MOST_TRAJECTORY_BYTES

_HEADINGS = '"time,quantity,value,angle", or like "time,V:1,V:1 angle,Vdc:d2"'
_ANGLE = re.compile(r"[ _]angle$", re.IGNORECASE)
_QUANTITY = re.compile(r"[a-z]+ ?:")
_MOST_PU = 5.0
_LATEST_S = 400 * 86_400

_Column = tuple[Quantity, int, int | None]  # with the places of its value and its angle


@dataclass(frozen=True, slots=True)
class Snapshot:
    """In per unit and radians."""

    line: int  # its first
    t_ns: int
    values: dict[Quantity, complex]


def read_snapshots(grid: Grid, path: Path) -> list[Snapshot]:
    """In order of time. A time that comes again is a second snapshot: the other side of a jump."""
    sheet = NamedSheet(path, _is_header, _HEADINGS, MOST_TRAJECTORY_BYTES)

    @cache
    def known(name: str) -> Quantity:
        quantity = parse_quantity(name)
        locate(grid, quantity)
        return quantity

    if any(":" in heading for heading in sheet.headings.values()):
        with located(sheet.heading_place):
            places, wide = _wide_columns(sheet, known)
        least_cells = max(sheet.headings) + 1
    else:
        places, wide = sheet.columns(("time", "quantity", "value"), ("angle",)), []
        least_cells = max(places["time"], places["quantity"], places["value"]) + 1
    snapshots: list[Snapshot] = []
    for line, cells in sheet.rows(least_cells):
        with located(f"{path}: line {line}"):
            t_ns = _time_ns(sheet, line, cells[places["time"]])
            if snapshots and t_ns < snapshots[-1].t_ns:
                raise InputError(f"the time goes back to {cells[places['time']]}; sort the rows by time")
            for quantity, value, angle in wide or [
                (known(cells[places["quantity"]]), places["value"], places.get("angle"))
            ]:
                if not snapshots or t_ns != snapshots[-1].t_ns or quantity in snapshots[-1].values:
                    snapshots.append(Snapshot(line, t_ns, {}))
                angle_text = "" if angle is None else cells[angle]
                snapshots[-1].values[quantity] = _value(sheet, line, quantity, cells[value], angle_text)
    if not snapshots:
        raise InputError(f"{path}: it has no data below its headings")
    return snapshots


def ends_within_a_line(path: Path) -> bool:
    with path.open("rb") as file:
        file.seek(-min(8, path.stat().st_size), os.SEEK_END)
        return not file.read().rstrip(b"\0\x1a").endswith((b"\n", b"\r"))  # zeros, as UTF-16 has them


def _is_header(cells: list[str]) -> bool:
    return "time" in cells and any(cell in ("quantity", "value") or _QUANTITY.match(cell) for cell in cells)


def _wide_columns(sheet: NamedSheet, known: Callable[[str], Quantity]) -> tuple[dict[str, int], list[_Column]]:
    """The place of the time, and each quantity's columns."""
    names = {place: without_unit(heading) for place, heading in sheet.headings.items()}
    time = next(place for place, name in names.items() if name.casefold() == "time")
    del names[time]
    values: dict[Quantity, int] = {}
    angles: dict[Quantity, int] = {}
    for place, name in names.items():
        places = angles if _ANGLE.search(name) else values
        if places.setdefault(known(_ANGLE.sub("", name)), place) != place:
            raise InputError(f'two columns are headed "{name}"')
    for quantity in angles.keys() - values.keys():
        raise InputError(f'there is a column "{quantity} angle", but none "{quantity}"')
    return {"time": time}, [(quantity, place, angles.get(quantity)) for quantity, place in values.items()]


def _time_ns(sheet: NamedSheet, line: int, text: str) -> int:
    seconds = None if ":" in text else sheet.number(text, line)
    if seconds is None or abs(seconds) > _LATEST_S:
        raise InputError(f'"{text[:40]}" is not a time in seconds from the start of the run')
    return round(seconds * 1e9)


def _value(sheet: NamedSheet, line: int, quantity: Quantity, text: str, angle_text: str) -> complex:
    value = sheet.number(text, line)
    if value is None or not math.isfinite(value):
        raise InputError(f'"{quantity}": "{text[:40]}" is not a number')
    if quantity.side == "status" and value not in (0, 1):
        raise InputError(f'"{quantity}" must be 0 or 1, not {text}')
    if quantity.unit == "V" and abs(value) > _MOST_PU:
        raise InputError(f'"{quantity}" is {text}; write it in per unit')
    if not quantity.is_phasor:
        return math.radians(value) if quantity.unit == "rad" else value
    angle = sheet.number(angle_text, line)
    if angle is None or not math.isfinite(angle):
        raise InputError(f'"{quantity}" needs an angle in degrees' + f', not "{angle_text[:40]}"' * bool(angle_text))
    return cmath.rect(value, math.radians(angle))
