"""Tells an export's headings from its titles and its data, by where its times begin."""

import re
from collections.abc import Collection, Sequence
from functools import partial
from pathlib import Path

from drivers.errors import FormatError
from drivers.sheets.numbers import is_number
from drivers.sheets.sheet import MOST_TITLE_ROWS, Row, Sheet, find_sheet, folded

_RUN_ROWS = 3  # a title may hold a start time and an end time; only data holds three times in a row
_LOOKS_LIKE_TIME = re.compile(
    r"\d:\d\d|^\d{9,}+([.,]\d*+)?$|^\d{8}[T _]\d{4}|^\d{1,4}([-./])\d\d?\2\d|^\d\d?[-. ]+[A-Za-z]{3,9}[-. ]+\d\d"
)
_TIME_HEADING = re.compile(r"time|date|utc|zeit|datum", re.IGNORECASE)


def find_export(path: Path, wanted: Collection[str] = ()) -> Sheet:
    """`wanted` are headings that the rig names, which tell the header from titles. Raises FormatError."""
    if sheet := find_sheet(path, partial(_find, wanted=set(map(folded, wanted)))):
        return sheet
    raise FormatError(
        f"{path}: found no table in its first {MOST_TITLE_ROWS} rows; it needs a row of headings, then rows that "
        "each have a date and time, or a Unix time; a spreadsheet's count of days, such as 46085.5, is neither"
    )


def time_places(sheet: Sheet) -> tuple[int, ...]:
    """The likeliest: one column, or a date's and the next."""
    first, start = sheet.sample[0], _start_of_data(sheet.sample)
    place = start[1] if start else 0
    is_split = place + 1 < len(sheet.headings) and _has_time(first, place + 1)
    return (place, place + 1) if is_split and not re.search(r":|\d{9}", first[1][place]) else (place,)


def numeric_headings(sheet: Sheet) -> list[str]:
    """Those that appear once, are not the time's, and have a number below them in the first rows."""
    times = time_places(sheet)
    return [
        name
        for place, name in enumerate(sheet.headings)
        if name and place not in times and len(sheet.places(name)) == 1
        if any(place < len(cells) and is_number(cells[place]) for _, cells in sheet.sample)
    ]


def _find(rows: Sequence[Row], wanted: Collection[str]) -> tuple[int, int] | None:
    run, place = _start_of_data(rows) or (0, 0)
    if not run:
        return None
    header = max(range(run), key=lambda number: _as_header(rows[number][1], wanted))
    if not any(rows[header][1][max(place, 1) :]):
        return None
    return header, next(number for number in range(header + 1, run + 1) if _has_time(rows[number], place))


def _start_of_data(rows: Sequence[Row]) -> tuple[int, int] | None:
    for number, (_, cells) in enumerate(rows):
        for place in range(len(cells) if len(cells) > 1 else 0):
            if all(_has_time(row, place) for row in rows[number : number + _RUN_ROWS]):
                return number, place
    return None


def _has_time(row: Row, place: int) -> bool:
    return place < len(row[1]) and _LOOKS_LIKE_TIME.search(row[1][place]) is not None


def _as_header(cells: Sequence[str], wanted: Collection[str]) -> tuple[bool, int, int, bool]:
    has_no_time = not any(map(_LOOKS_LIKE_TIME.search, cells))
    names_time = any(map(_TIME_HEADING.search, cells))
    return has_no_time, sum(folded(cell) in wanted for cell in cells), sum(map(bool, cells)), names_time
