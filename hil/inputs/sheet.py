"""A table whose headings we name, such as measurements or a trajectory, with InputErrors for its mistakes."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path

from drivers.errors import FormatError
from drivers.sheets.numbers import Numbers
from drivers.sheets.sheet import Row, find_sheet, is_comment
from hil.errors import InputError, as_input_error, located, suggest

# Only the units that these tables are in. Any other is left in place, and so refused.
_UNITS = r"s|sec|seconds|pu|p\.u\.|deg|degrees|°"
_UNIT_AFTER = re.compile(rf"(?:[(\[](?:{_UNITS})[)\]]|(?<=[ _])(?:{_UNITS})|°)$", re.IGNORECASE)
_UNIT_BELOW = re.compile(rf"[(\[]?(?:{_UNITS}|-|)[)\]]?", re.IGNORECASE)
_REMARK = re.compile(r"|(note|remark|comment)s?", re.IGNORECASE)


class NamedSheet:
    """Its headings are the first row that `is_header` accepts, in lower case. `example` is shown if none is."""

    def __init__(
        self, path: Path, is_header: Callable[[list[str]], bool], example: str, most_bytes: int | None = None
    ) -> None:
        with as_input_error(FormatError):
            sheet = find_sheet(path, partial(_find, is_header=is_header), most_bytes)
        if sheet is None:
            raise InputError(f"{path}: found no row of headings; it needs {example}")
        self._sheet = sheet
        self._numbers = Numbers(sheet.separator, None, "write it with a fourth decimal")
        self.heading_place = f"{path}: line {sheet.heading_line}"
        self.headings = {place: name for place, name in enumerate(sheet.headings) if not _REMARK.fullmatch(name)}
        """Each column's but those of remarks, by its place."""

    def columns(self, needed: Sequence[str], optional: Sequence[str]) -> dict[str, int]:
        """An unknown column is refused, since a misspelt time would make one snapshot of a whole series."""
        places: dict[str, int] = {}
        with located(self.heading_place):
            for place, heading in self.headings.items():
                name = without_unit(heading).casefold()
                if name not in (*needed, *optional):
                    hint = suggest(name, (*needed, *optional, "note"))
                    if re.search(r"[(\[]", name):
                        hint = "the units must be seconds, per unit and degrees"
                    raise InputError(f'unknown column "{heading[:40]}"; {hint}')
                if places.setdefault(name, place) != place:
                    raise InputError(f'two columns are headed "{name}"')
            for name in needed:
                if name not in places:
                    raise InputError(f'there is no column "{name}"; it needs {",".join(needed)}')
        return places

    def rows(self, least_cells: int = 0) -> Iterator[Row]:
        """Read them to the end before using any: only then is the decimal mark certain."""
        with as_input_error(FormatError), closing(self._sheet.rows(least_cells)) as rows:
            yield from rows
            if self._numbers.doubt:
                raise FormatError(f"{self._sheet.path}: {self._numbers.doubt}")

    def number(self, text: str, line: int) -> float | None:
        """None for an empty cell or a word."""
        try:
            return self._numbers.read(text, line)
        except FormatError as error:
            raise InputError(str(error)) from None


def without_unit(heading: str) -> str:
    unit = _UNIT_AFTER.search(heading)
    if unit is None or (":" in heading and unit[0][0].isalpha()):  # a bus may be named "north_s"
        return heading
    return heading[: unit.start()].rstrip(" _")


def _find(rows: Sequence[Row], is_header: Callable[[list[str]], bool]) -> tuple[int, int] | None:
    for number, (_, cells) in enumerate(rows):
        if len(cells) > 1 and not is_comment(cells) and is_header([without_unit(cell).casefold() for cell in cells]):
            has_units = any(all(map(_UNIT_BELOW.fullmatch, below)) for _, below in rows[number + 1 : number + 2])
            return number, number + 1 + has_units
    return None
