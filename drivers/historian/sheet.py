"""Finds the table in an export, whatever its encoding, its separator and the titles above it."""

import codecs
import csv
import re
from collections.abc import Collection, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from drivers.errors import FormatError

Row = tuple[int, list[str]]
"""Its line in the file, and its cells."""

_SEPARATORS = "\t;,"
_SAMPLE_ROWS = 200
_MOST_LINE_CHARACTERS = 1 << 20
_RUN_ROWS = 3  # a title may hold a start time and an end time; only data holds three times in a row
_LOOKS_LIKE_TIME = re.compile(r"\d:\d\d|^\d{9,}([.,]\d*)?$|^\d{8}[T _]\d{4}|^\d+[-./]\d+[-./]\d+")
_TIME_HEADING = re.compile(r"time|date|utc|zeit|datum", re.IGNORECASE)


@dataclass(frozen=True)
class Sheet:
    path: Path
    separator: str
    headings: tuple[str, ...]
    sample: tuple[Row, ...]  # the first rows of data
    time_places: tuple[int, ...]  # the likeliest: one column, or a date's and the next

    def rows(self) -> Generator[Row, None, None]:
        with closing(read_rows(self.path, self.separator)) as rows:
            yield from (row for row in rows if row[0] >= self.sample[0][0])


def find_sheet(path: Path, wanted: Collection[str] = ()) -> Sheet:
    """`wanted` are headings that the rig names, which tell the header from titles. Raises FormatError."""
    for separator in _SEPARATORS:
        with closing(read_rows(path, separator)) as all_rows:
            rows = list(islice(all_rows, _SAMPLE_ROWS))
        if start := _start_of_data(rows):
            first, place = start
            header = max(range(first), key=lambda number: _as_header(rows[number][1], wanted))
            headings = tuple(rows[header][1])
            if len(headings) > max(place, 1):
                sample = tuple(rows[next(n for n in range(header + 1, first + 1) if _has_time(rows[n], place)) :])
                is_split = _has_time(sample[0], place + 1) and not re.search(r":|\d{9}", sample[0][1][place])
                return Sheet(path, separator, headings, sample, (place, place + 1) if is_split else (place,))
    raise FormatError(
        f"{path}: found no table in its first {_SAMPLE_ROWS} rows; it needs a row of headings, "
        "then rows that each have a date and time, or a Unix time"
    )


def _start_of_data(rows: Sequence[Row]) -> tuple[int, int] | None:
    for number, (_, cells) in enumerate(rows):
        for place in range(len(cells) if len(cells) > 1 else 0):
            if all(_has_time(row, place) for row in rows[number : number + _RUN_ROWS]):
                return (number, place) if number else None
    return None


def _has_time(row: Row, place: int) -> bool:
    return place < len(row[1]) and _LOOKS_LIKE_TIME.search(row[1][place]) is not None


def _as_header(cells: Sequence[str], wanted: Collection[str]) -> tuple[bool, int, int, bool]:
    has_no_time = not any(map(_LOOKS_LIKE_TIME.search, cells))
    names_time = any(map(_TIME_HEADING.search, cells))
    return has_no_time, sum(cell in wanted for cell in cells), sum(map(bool, cells)), names_time


def read_rows(path: Path, separator: str) -> Generator[Row, None, None]:
    """Blank rows are left out."""
    number = 0
    try:
        with path.open(encoding=_encoding(path), errors="replace") as file:
            while line := file.readline(_MOST_LINE_CHARACTERS):
                number += 1
                if len(line) == _MOST_LINE_CHARACTERS or "\0" in line:
                    raise FormatError(f"{path}: line {number}: this is not a table of text")
                # A line at a time, so that a stray quote cannot swallow the rows below it.
                cells = [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
                if any(cells):
                    yield number, cells
    except OSError as error:
        raise FormatError(f"{path}: cannot read it: {error.strerror}") from None
    except (csv.Error, UnicodeError) as error:
        raise FormatError(f"{path}: line {number}: {error}") from None


def _encoding(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(1 << 16)
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "cp1252"  # as Excel saves it in the West; it matters only for headings such as "Angle (°)"
    return "utf-8-sig"
