"""Finds the table in a file, whatever its separator and the titles above it, and streams its rows."""

import csv
import re
from collections import defaultdict
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from drivers.errors import FormatError
from drivers.sheets.text import read_lines

MOST_COLUMNS = 100_000
MOST_TITLE_ROWS = 200

Row = tuple[int, list[str]]
"""Its line in the file, and its cells."""

Finder = Callable[[Sequence[Row]], tuple[int, int] | None]
"""Says which of a file's first rows holds the headings, and which is the first of the data."""

_SEPARATORS = "\t;,|"
_STATED_SEPARATOR = re.compile(r'"?sep=(.)"?[\s,;]*', re.IGNORECASE)
_SAMPLE_CHARACTERS = 4_000_000
# Not a spreadsheet's error, nor a device such as #2.
_COMMENT = re.compile(r"#(?!N/A|\d|[A-Z/0]+[!?])")
_INVISIBLE = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u200b": None, "\u200e": None, "\u200f": None})


@dataclass(frozen=True)
class Sheet:
    path: Path
    separator: str
    heading_line: int
    headings: tuple[str, ...]
    subheadings: tuple[Row, ...]  # between the headings and the data, such as units
    sample: tuple[Row, ...]  # the first rows of data
    data_line: int

    def places(self, heading: str) -> list[int]:
        """The columns headed so, or else those that differ only in letter case and spaces."""
        exact, near = self._places
        return exact.get(heading) or near.get(folded(heading), [])

    @cached_property
    def _places(self) -> tuple[dict[str, list[int]], dict[str, list[int]]]:
        exact, near = defaultdict(list), defaultdict(list)
        for place, heading in enumerate(self.headings):
            exact[heading].append(place)
            near[folded(heading)].append(place)
        return exact, near

    def rows(self, least_cells: int = 0) -> Generator[Row, None, None]:
        """The data, with a cell under each heading. Empty rows, comments and the headings again are left out."""
        headings, width = list(self.headings), len(self.headings)
        with closing(read_lines(self.path)) as lines:
            for line, text in lines:
                if line < self.data_line:
                    continue
                cells, is_closed = _split(self.path, line, text, self.separator)
                if not any(cells) or is_comment(cells) or cells[:width] == headings:
                    continue
                if not is_closed:
                    raise FormatError(
                        f"{self.path}: line {line}: a quote is opened and not closed; "
                        "remove it, or the line break within its cell"
                    )
                if len(cells) != width:
                    cells = self._fitted(line, cells, least_cells)
                yield line, cells

    def _fitted(self, line: int, cells: list[str], least_cells: int) -> list[str]:
        width = len(self.headings)
        if len(cells) < least_cells:
            hint = "mend or remove the line"
        elif any(cells[width:]):
            hint = "is a decimal comma taken as a separator?" if self.separator == "," else "give each column a heading"
        else:
            return cells[:width] + [""] * (width - len(cells))
        noun = "cell" if len(cells) == 1 else "cells"
        raise FormatError(f"{self.path}: line {line}: it has {len(cells)} {noun} under {width} headings; {hint}")


def find_sheet(path: Path, find: Finder, most_bytes: int | None = None) -> Sheet | None:
    """By the first separator with which `find` sees a table. Raises FormatError."""
    lines = _first_lines(path, most_bytes)
    stated = _STATED_SEPARATOR.fullmatch(lines[0][1]) if lines else None
    for separator in stated[1] if stated else _SEPARATORS:
        split = ((line, _split(path, line, text, separator)[0]) for line, text in lines[bool(stated) :])
        rows = [row for row in split if any(row[1])]
        if found := find(rows):
            header, first = found
            line, headings = rows[header]
            width = max(place for place, heading in enumerate(headings, 1) if heading)
            between, sample = tuple(rows[header + 1 : first]), tuple(rows[first:])
            return Sheet(path, separator, line, tuple(headings[:width]), between, sample, rows[first - 1][0] + 1)
    return None


def folded(name: str) -> str:
    """What is left of a name without its letter case and its stray spaces."""
    return " ".join(name.casefold().split())


def is_comment(cells: Sequence[str]) -> bool:
    if not _COMMENT.match(cells[0]):
        return False
    is_hidden_number = len(cells[0]) > 2 and not cells[0].strip("#") and any(cells[1:])  # a narrow column shows ####
    return not is_hidden_number


def _first_lines(path: Path, most_bytes: int | None) -> list[tuple[int, str]]:
    first, characters = [], 0
    with closing(read_lines(path, most_bytes)) as lines:
        for line, text in lines:
            characters += len(text)
            if text.strip():
                first.append((line, text))
            if len(first) == MOST_TITLE_ROWS or characters > _SAMPLE_CHARACTERS:
                break
    return first


def _split(path: Path, line: int, text: str, separator: str) -> tuple[list[str], bool]:
    """The cells, and whether all quotes are closed. A line at a time, so that a stray quote swallows no rows."""
    if not text.isascii():
        text = text.translate(_INVISIBLE)
    if '"' in text:
        try:
            cells = next(csv.reader([text.rstrip("\n") + "\n"], delimiter=separator, skipinitialspace=True))
        except (csv.Error, ValueError) as error:
            raise FormatError(f"{path}: line {line}: {error}") from None
        is_closed = not cells[-1].endswith("\n")
    else:
        cells, is_closed = text.split(separator), True
    if len(cells) > MOST_COLUMNS:
        raise FormatError(f"{path}: line {line}: it has {len(cells):,} columns, and the limit is {MOST_COLUMNS:,}")
    return [cell.strip() for cell in cells], is_closed
