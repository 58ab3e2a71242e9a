"""Reads the measurement file of `hil estimate`: one snapshot, or a time series of any length."""

import cmath
import math
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import filterfalse, islice
from pathlib import Path
from typing import NamedTuple

from drivers.errors import FormatError
from drivers.historian.cells import Numbers
from drivers.historian.sheet import read_rows
from drivers.timestamps import ISO, TimeFormat
from hil.errors import InputError, located, suggest
from hil.grid.model import Grid
from hil.grid.quantity import Quantity, locate, parse_quantity

_HEADINGS = ("time", "device", "quantity", "value", "angle", "sigma")
_IGNORED_HEADING = re.compile(r"|(note|remark|comment)s?")
_COMMENT = re.compile(r"#(?!N/A|\d|[A-Z/0]+[!?])")  # not a spreadsheet's error, nor a device such as #2
_UNIT = re.compile(r"[ _]*[(\[]?(?<![a-z])(s|pu|p\.u\.|deg|degrees|°)[)\]]?$")
_NO_VALUE = {"", "-", "nan", "na", "n/a", "#n/a", "null", "none"}
_TIME_OF_DAY = re.compile(r"\d\d:\d\d")
_MOST_TITLE_ROWS = 200
_MOST_PU = 5.0


class Channel(NamedTuple):
    """What makes rows at different times the same measurement."""

    quantity: Quantity
    device: str
    repeat: int  # how many rows of its time have this quantity and device before it


class Measurement(NamedTuple):
    """In per unit and radians."""

    line: int
    value: complex
    sigma: float


@dataclass(slots=True)
class Snapshot:
    time: int | float | str | None  # a number, or else as the file spells it
    measurements: dict[Channel, Measurement] = field(default_factory=dict)


class MeasurementFile:
    """Reads it through once, to check it and to find its `channels`, and again for each iteration."""

    def __init__(self, grid: Grid, path: Path) -> None:
        if path.exists() and not path.is_file():
            raise InputError(
                f"{path}: this is not a regular file; save the measurements in one, as they are read twice"
            )
        self._grid, self._path, self._quantities = grid, path, dict[str, Quantity]()
        self._clock = TimeFormat(ISO, "UTC")
        self._separator, self._heading_line, self._headings = self._find_headings()
        self._numbers = Numbers(self._separator, None)
        self.has_times = "time" in self._headings
        self.channels: dict[Channel, Measurement] = {}
        """Each that has a value at some time, with its first."""
        for snapshot in self:
            for channel, measurement in snapshot.measurements.items():
                if not cmath.isnan(measurement.value):
                    self.channels.setdefault(channel, measurement)
        if not self.channels:
            raise InputError(f"{path}: it has no values below its headings")
        voltages = [each for channel, each in self.channels.items() if channel.quantity.unit == "V"]
        if 2 * sum(abs(each.value) > _MOST_PU for each in voltages) > len(voltages):
            line = next(each.line for each in voltages if abs(each.value) > _MOST_PU)
            raise InputError(f"{path}: line {line}: the voltages are above {_MOST_PU:g}; write all values in per unit")

    def __iter__(self) -> Iterator[Snapshot]:
        snapshot, latest, repeats = Snapshot(None), None, Counter[tuple[Quantity, str]]()
        for line, cells in self._rows(self._separator):
            if line <= self._heading_line:
                continue
            finished = None
            with located(f"{self._path}: line {line}", FormatError):
                row = self._by_heading(cells)
                if self.has_times and (order := self._order(row["time"])) != latest:
                    if latest is not None and order < latest:
                        raise InputError(f"the time goes back to {row['time']}; sort the rows by time")
                    finished = None if latest is None else snapshot
                    snapshot, latest = Snapshot(_shown(row["time"], order)), order
                    repeats.clear()
                source = self._quantity(row["quantity"]), row["device"]
                snapshot.measurements[Channel(*source, repeats[source])] = self._measurement(line, source[0], row)
                repeats[source] += 1
            if finished:
                yield finished
        yield snapshot

    def _rows(self, separator: str) -> Iterator[tuple[int, list[str]]]:
        try:
            with closing(read_rows(self._path, separator)) as rows:
                yield from (row for row in rows if not _COMMENT.match(row[1][0]))
        except FormatError as error:
            raise InputError(str(error)) from None

    def _find_headings(self) -> tuple[str, int, list[str]]:
        for separator in ",;\t":
            for line, cells in islice(self._rows(separator), _MOST_TITLE_ROWS):
                headings = [_UNIT.sub("", cell.casefold()) for cell in cells]
                if "quantity" in headings and len(headings) > 1:
                    with located(f"{self._path}: line {line}"):
                        _check_headings(headings)
                    return separator, line, headings
        raise InputError(f"{self._path}: found no row of headings; it needs quantity,value,angle,sigma")

    def _by_heading(self, cells: list[str]) -> dict[str, str]:
        if any(cells[len(self._headings) :]):
            raise InputError(f"it has {len(cells)} cells under {len(self._headings)} headings")
        return dict.fromkeys(_HEADINGS, "") | dict(zip(self._headings, cells, strict=False))

    def _order(self, time: str) -> Decimal:
        """In seconds, from whatever origin."""
        with suppress(FormatError):
            if ":" in time:
                return Decimal(self._clock.parse("2000-01-01 " * bool(_TIME_OF_DAY.match(time)) + time)) / 10**9
            if (seconds := self._numbers.read(time)) is not None and math.isfinite(seconds):
                return Decimal(time.replace(",", "."))
        raise InputError(f'"{time[:40]}" is not a time; write seconds, or ISO 8601 such as 2025-03-01T12:00:00.02')

    def _quantity(self, text: str) -> Quantity:
        if text not in self._quantities:
            kind, colon, rest = text.partition(":")
            kind = kind.strip().lower()
            quantity = parse_quantity((kind if len(kind) > 3 else kind.capitalize()) + colon + rest if colon else text)
            locate(self._grid, quantity)
            self._quantities[text] = quantity
        return self._quantities[text]

    def _measurement(self, line: int, quantity: Quantity, row: dict[str, str]) -> Measurement:
        value, angle_deg, sigma = (self._number(quantity, row, heading) for heading in ("value", "angle", "sigma"))
        if math.isnan(value):
            return Measurement(line, math.nan, math.nan)
        if quantity.side == "status":
            if value not in (0, 1):
                raise InputError(f'"{quantity}" must be 0 or 1, not {row["value"]}')
            return Measurement(line, value, 1.0)
        if not sigma > 0:
            raise InputError(f'"{quantity}": sigma is {row["sigma"] or "empty"}; give a positive standard deviation')
        if quantity.is_phasor:
            if math.isnan(angle_deg):
                raise InputError(f'"{quantity}" needs an angle in degrees; a magnitude alone is "{quantity.kind}m"')
            return Measurement(line, cmath.rect(value, math.radians(angle_deg)), sigma)
        if abs(angle_deg) > 0:
            raise InputError(f'"{quantity}" is no phasor; put it under value, and leave its angle empty')
        scale = math.radians(1) if quantity.unit == "rad" else 1.0
        return Measurement(line, scale * value, scale * sigma)

    def _number(self, quantity: Quantity, row: dict[str, str], heading: str) -> float:
        text = row[heading]
        if text.casefold() in _NO_VALUE:
            return math.nan
        number = self._numbers.read(text)
        if number is None or not math.isfinite(number):
            raise InputError(f'"{quantity}": its {heading} "{text[:40]}" is not a number; leave a missing one empty')
        return number


def _check_headings(headings: list[str]) -> None:
    """An unknown column is refused, since a misspelt time would make one snapshot of a whole series."""
    for heading in filterfalse(_IGNORED_HEADING.fullmatch, headings):
        if heading not in _HEADINGS:
            raise InputError(f'unknown column "{heading}"; {suggest(heading, (*_HEADINGS, "note"))}')
        if headings.count(heading) > 1:
            raise InputError(f'two columns are headed "{heading}"')
    for heading in ("value", "sigma"):
        if heading not in headings:
            raise InputError(f'there is no column "{heading}"; the headings are quantity,value,angle,sigma')


def _shown(time: str, seconds: Decimal) -> int | float | str:
    return time if ":" in time else int(time) if time.isdecimal() else float(seconds)
