"""One device's share of an export: checked from end to end, put in order of time, and played as records."""

import cmath
import json
import math
import re
import sqlite3
import weakref
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from difflib import get_close_matches
from fractions import Fraction
from itertools import groupby
from pathlib import Path

from drivers.errors import FormatError
from drivers.historian.layout import find_export, numeric_headings, time_places
from drivers.records import FREQUENCY, MOST_CHANNELS, Value, encode_record
from drivers.sheets.numbers import Numbers
from drivers.sheets.sheet import Sheet, folded
from drivers.timestamps import TimeFormat

_MS = 1_000_000
_SHOWN_NAMES = 24
_SHOWN_WORDS = 6
_RADIANS = re.compile(r"(?<![a-z])rad(ian)?s?[)\]]?$", re.IGNORECASE)


@dataclass(frozen=True)
class Columns:
    """What to read. In the long form, which has `tag` and `value`, tags take the place of the other headings."""

    plain: Sequence[str] | None  # None for all that hold numbers
    phasors: Mapping[str, tuple[str, str]]  # each one's magnitude and angle
    time: Sequence[str]  # none for the likeliest
    time_format: TimeFormat
    angle_unit: str | None = None
    frequency: str | None = None
    tag: str | None = None
    value: str | None = None
    status: str | None = None
    good_status: Collection[str] = ()
    decimal: str | None = None

    @property
    def sources(self) -> list[str]:
        parts = [name for pair in self.phasors.values() for name in pair]
        return [*(self.plain or ()), *parts, *([self.frequency] if self.frequency else [])]


class Export:
    """Raises FormatError. Rows go through a temporary database, so any size and any order take little memory."""

    def __init__(self, path: Path, columns: Columns, rate_hz: Fraction | None) -> None:
        self._columns = columns
        self._rate_hz = rate_hz
        self._seen: dict[str, None] = {}  # the sources, in their order
        self._angles = {angle for _, angle in columns.phasors.values()}
        self._widest_angle = 0.0
        self._words: dict[str, int] = {}  # that stand for a missing value, each with its first line
        self._database = sqlite3.connect("", check_same_thread=False)
        weakref.finalize(self, self._database.close)
        keys = [*columns.time, columns.tag, columns.value, columns.status]
        sheet = find_export(path, {*filter(None, keys), *columns.sources})
        try:
            self._database.execute("CREATE TABLE rows (time, tag, cells, PRIMARY KEY (time, tag)) WITHOUT ROWID")
            self._load(sheet)
        except sqlite3.Error as error:
            raise FormatError(f"{path}: cannot sort it in the folder for temporary files: {error}") from None
        self._check_angle_unit(sheet)
        words = ", ".join(f'"{word}" (line {line})' for word, line in self._words.items())
        self.warnings = (f"{path.name}: values are taken as missing where it has {words}.",) if words else ()
        self.first_ns, self.last_ns = self._database.execute("SELECT min(time), max(time) FROM rows").fetchone()

    def records(self) -> Iterator[tuple[int, bytes]]:
        columns = self._columns
        radians = 1.0 if columns.angle_unit == "rad" else math.pi / 180
        sources = set(columns.sources)
        plain = [name for name in self._seen if name not in sources] if columns.plain is None else columns.plain
        rows = self._database.execute("SELECT time, cells FROM rows ORDER BY time")
        for time_ns, group in groupby(rows, key=lambda row: row[0]):
            cells = {name: number for _, text in group for name, number in json.loads(text).items()}
            values: dict[str, Value] = {name: cells.get(name) for name in plain}
            for name, (magnitude, angle) in columns.phasors.items():
                is_whole = magnitude in cells and angle in cells
                values[name] = cmath.rect(cells[magnitude], cells[angle] * radians) if is_whole else None
            if columns.frequency:
                values[FREQUENCY] = cells.get(columns.frequency) or None  # zero is how a dropout is often written
            yield time_ns, encode_record(time_ns, values)

    def _load(self, sheet: Sheet) -> None:
        columns, numbers = self._columns, Numbers(sheet.separator, self._columns.decimal, 'set decimal = "{}"')
        times = [_place(sheet, name) for name in columns.time] or time_places(sheet)
        tag_place, status_place = (_place(sheet, name) if name else None for name in (columns.tag, columns.status))
        places = {"": _place(sheet, columns.value)} if columns.value else self._wide_places(sheet, times)
        needed = max(*times, *places.values(), tag_place or 0, status_place or 0) + 1
        tags = _Names(columns.sources, takes_all=columns.plain is None)
        statuses = _Names(columns.good_status)
        latest_ns: dict[str, int] = {}
        with closing(sheet.rows(needed)) as rows:
            for line, cells in rows:
                if (tag := "" if tag_place is None else tags.match(cells[tag_place])) is None:
                    continue
                try:
                    text = " ".join(cells[place] for place in times)
                    latest_ns[tag] = time_ns = columns.time_format.parse(text, latest_ns.get(tag))
                    is_good = status_place is None or statuses.match(cells[status_place]) is not None
                    if status_place is not None and not is_good:
                        self._note(cells[status_place], line)
                    texts = {name or tag: cells[place] if is_good else "" for name, place in places.items()}
                    self._store(self._on_instant(time_ns), tag, self._values(texts, numbers, line))
                except FormatError as error:
                    raise FormatError(f"{sheet.path}: line {line}: {error}") from None
        if numbers.doubt:
            raise FormatError(f"{sheet.path}: {numbers.doubt}")
        for name in columns.sources:
            if name not in self._seen:
                raise FormatError(f'{sheet.path} has no tag "{name}"; {_hint(name, tags.met)}')
        if not self._seen:
            raise FormatError(f"{sheet.path} has no column of numbers")
        if statuses.met and not statuses.has_matched:
            hint = _hint(next(iter(columns.good_status)), statuses.met)
            raise FormatError(f"{sheet.path}: no row has a status that is in good_status; {hint}")

    def _wide_places(self, sheet: Sheet, times: Sequence[int]) -> dict[str, int]:
        names = self._columns.sources
        if self._columns.plain is None:
            taken = {*times, *(_place(sheet, name) for name in names)}
            names += [name for name in numeric_headings(sheet) if _place(sheet, name) not in taken]
        return {name: _place(sheet, name) for name in names[:MOST_CHANNELS]}

    def _values(self, texts: Mapping[str, str], numbers: Numbers, line: int) -> dict[str, float]:
        cells = {}
        for name, text in texts.items():
            self._seen[name] = None
            try:
                if (number := numbers.read(text, line)) is not None and math.isfinite(number):
                    cells[name] = number
                elif text:
                    self._note(text, line)
            except FormatError as error:
                raise FormatError(f'"{name}": {error}') from None
        return cells

    def _note(self, word: str, line: int) -> None:
        if len(self._words) < _SHOWN_WORDS:
            self._words.setdefault(word[:40], line)

    def _store(self, time_ns: int, tag: str, cells: Mapping[str, float]) -> None:
        for name in self._angles.intersection(cells):
            self._widest_angle = max(self._widest_angle, abs(cells[name]))
        row, execute = (time_ns, tag, json.dumps(cells)), self._database.execute
        is_new = execute("INSERT OR IGNORE INTO rows VALUES (?, ?, ?)", row).rowcount
        if not is_new and not execute("SELECT 1 FROM rows WHERE time = ? AND tag = ? AND cells = ?", row).fetchone():
            raise FormatError(
                "an earlier row has the same time and other values; export the times with more digits, "
                "or, if each row holds one tag, set tag_column and value_column"
            )

    def _on_instant(self, time_ns: int) -> int:
        """Exports keep milliseconds, so at 30 rows a second ".033" stands for a thirtieth."""
        if self._rate_hz is None or time_ns % _MS:
            return time_ns
        instant_ns = round(round(time_ns * self._rate_hz / 10**9) * 10**9 / self._rate_hz)
        return instant_ns if -_MS / 2 <= instant_ns - time_ns < _MS else time_ns  # rounded, or cut off

    def _check_angle_unit(self, sheet: Sheet) -> None:
        if self._columns.angle_unit is not None:
            return
        places = [place for name in self._angles for place in sheet.places(name)]
        units = [cells[place] for _, cells in sheet.subheadings for place in places if place < len(cells)]
        if label := next(filter(_RADIANS.search, (*self._angles, *units)), None):
            doubt = f'"{label}" suggests that the angles are in radians'
        elif 0 < self._widest_angle <= math.tau + 0.01:
            doubt = f"no angle is beyond {self._widest_angle:.3g}, so their unit is in doubt"
        else:
            return
        raise FormatError(f'{sheet.path}: {doubt}; set angle_unit to "deg" or "rad"')


class _Names:
    """Finds the rig's names among a column's tags or statuses, in any letter case."""

    def __init__(self, wanted: Collection[str], *, takes_all: bool = False) -> None:
        self._exact = set(wanted)
        self._folded = {folded(name): name for name in wanted}
        self._takes_all = takes_all
        self.met: dict[str, None] = {}
        self.has_matched = False

    def match(self, cell: str) -> str | None:
        if len(self.met) < MOST_CHANNELS:
            self.met[cell] = None
        other = cell if self._takes_all and cell in self.met else None
        name = cell if cell in self._exact else self._folded.get(folded(cell), other)
        self.has_matched |= name is not None
        return name


def _place(sheet: Sheet, name: str) -> int:
    places = sheet.places(name)
    if len(places) > 1:
        raise FormatError(f'{sheet.path} has several columns "{name}"; rename all but one')
    if not places:
        raise FormatError(f'{sheet.path} has no column "{name}"; {_hint(name, sheet.headings)}')
    return places[0]


def _hint(name: str, known: Collection[str]) -> str:
    if close := get_close_matches(name, known, n=1, cutoff=0.8):
        return f'did you mean "{close[0]}"?'
    return "it has " + ", ".join(f'"{each}"' for each in list(known)[:_SHOWN_NAMES])
