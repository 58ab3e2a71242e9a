"""Reads the measurement file of `hil estimate`: one snapshot, or a time series of any length."""

import cmath
import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from drivers.errors import AddressError, FormatError
from drivers.timestamps import TimeFormat
from hil.errors import InputError, located
from hil.grid.model import Grid
from hil.grid.quantity import Quantity, locate, parse_quantity
from hil.inputs.sheet import NamedSheet

MOST_MEASUREMENTS = 500_000

_NEEDED = ("quantity", "value", "sigma")
_OPTIONAL = ("angle", "time", "device")
_NO_VALUE = {"", "-", "nan", "na", "n/a", "#n/a", "null", "none"}
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d")
_DATE = re.compile(r"\d{1,4}([-./])\d\d?\1\d\d(\d\d)?")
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

    def __init__(self, grid: Grid, path: Path, time_format: str | None = None) -> None:
        self._grid, self._path, self._time_format = grid, path, time_format
        self._quantity = lru_cache(MOST_MEASUREMENTS)(self._known)
        with located("--time-format", AddressError):
            self._clock = TimeFormat(time_format, "UTC")  # the times only order the rows, so any zone serves
        self._sheet = NamedSheet(path, _is_header, "quantity,value,angle,sigma")
        self._places = self._sheet.columns(_NEEDED, _OPTIONAL)
        self.has_times = "time" in self._places
        self.channels: dict[Channel, Measurement] = {}
        """Each that has a value at some time, with its first."""
        for snapshot in self:
            for channel, measurement in snapshot.measurements.items():
                if not cmath.isnan(measurement.value):
                    self.channels.setdefault(channel, measurement)
                    self._check_count(self.channels, measurement.line)
        if not self.channels:
            raise InputError(f"{path}: it has no values below its headings")
        voltages = [each for channel, each in self.channels.items() if channel.quantity.unit == "V"]
        if 2 * sum(abs(each.value) > _MOST_PU for each in voltages) > len(voltages):
            line = next(each.line for each in voltages if abs(each.value) > _MOST_PU)
            raise InputError(f"{path}: line {line}: the voltages are above {_MOST_PU:g}; write all values in per unit")

    def __iter__(self) -> Iterator[Snapshot]:
        snapshot, latest, repeats = Snapshot(None), None, Counter[tuple[Quantity, str]]()
        absent, spelt = dict.fromkeys(_OPTIONAL, ""), None
        for line, cells in self._sheet.rows():
            finished = None
            row = absent | {name: cells[place] for name, place in self._places.items()}
            try:
                if self.has_times and row["time"] != spelt and (order := self._order(row["time"], line)) != latest:
                    if latest is not None and order < latest:
                        raise InputError(f"the time goes back to {row['time']}; sort the rows by time")
                    finished = None if latest is None else snapshot
                    snapshot, latest = Snapshot(_shown(row["time"], order)), order
                    repeats.clear()
                spelt, source = row["time"], (self._quantity(row["quantity"]), row["device"])
                snapshot.measurements[Channel(*source, repeats[source])] = self._measurement(line, source[0], row)
                repeats[source] += 1
            except InputError as error:
                raise InputError(f"{self._path}: line {line}: {error}") from None
            self._check_count(snapshot.measurements, line)
            if finished:
                yield finished
        yield snapshot

    def _check_count(self, measurements: dict[Channel, Measurement], line: int) -> None:
        if len(measurements) > MOST_MEASUREMENTS:
            hint = "" if self.has_times else '; a series needs a column "time"'
            raise InputError(
                f"{self._path}: line {line}: this is past the limit of {MOST_MEASUREMENTS:,} measurements{hint}"
            )

    def _order(self, time: str, line: int) -> Decimal:
        """In seconds, from whatever origin."""
        if ":" in time or self._time_format:
            is_undated = not self._time_format and _TIME_OF_DAY.match(time)
            try:
                return Decimal(self._clock.parse("2000-01-01 " * bool(is_undated) + time)) / 10**9
            except FormatError as error:
                raise InputError(str(error).replace("time_format", "--time-format")) from None
        seconds = None if _DATE.fullmatch(time) else self._sheet.number(time, line)
        if seconds is None or not math.isfinite(seconds):
            raise InputError(f'"{time[:40]}" is not a time; write seconds, or ISO 8601 such as 2025-03-01T12:00:00.02')
        return Decimal(time if time.isdecimal() else repr(seconds))

    def _known(self, text: str) -> Quantity:
        quantity = parse_quantity(text)
        locate(self._grid, quantity)
        return quantity

    def _measurement(self, line: int, quantity: Quantity, row: dict[str, str]) -> Measurement:
        value, angle_deg, sigma = (self._number(line, quantity, row, name) for name in ("value", "angle", "sigma"))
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

    def _number(self, line: int, quantity: Quantity, row: dict[str, str], heading: str) -> float:
        text = row[heading]
        if text.casefold() in _NO_VALUE:
            return math.nan
        number = self._sheet.number(text, line)
        if number is None or not math.isfinite(number):
            raise InputError(f'"{quantity}": its {heading} "{text[:40]}" is not a number; leave a missing one empty')
        return number


def _shown(time: str, seconds: Decimal) -> int | float | str:
    return time if ":" in time else int(time) if time.isdecimal() else float(seconds)


def _is_header(cells: list[str]) -> bool:
    """A misspelt "quantity" is then named as such."""
    return "quantity" in cells or {"value", "sigma"} <= set(cells)
