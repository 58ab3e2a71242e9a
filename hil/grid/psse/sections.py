"""Cut a RAW file into its sections, and those into blocks: the one or more records of each piece of equipment."""

import math
from collections.abc import Iterator

from hil.errors import InputError
from hil.grid.psse.records import Record, parse_record, split_fields

Block = list[Record]
Sections = dict[str, list[Block]]

_REVISIONS = (32, 33, 34, 35)
_ORDER = (
    "bus", "load", "fixed shunt", "generator", "branch", "switching device", "transformer", "area", "two-terminal DC",
    "VSC DC", "impedance correction", "multi-terminal DC", "multi-section line", "zone", "inter-area transfer",
    "owner", "FACTS", "switched shunt", "GNE", "induction machine", "substation",
)  # fmt: skip
_SINCE_REVISION = {"induction machine": 33, "switching device": 34, "substation": 34}


def read_sections(text: str) -> tuple[Record, Sections]:
    """The case identification, and every section; one that the file lacks is empty."""
    lines = _Lines(text)
    header = lines.header()
    sections: Sections = {kind: [] for kind in _ORDER}
    for kind in _ORDER:
        if lines.revision >= _SINCE_REVISION.get(kind, 0):
            sections[kind] = [[first, *_rest_of_block(lines, first)] for first in lines.section(kind)]
    lines.require_end()
    if not sections["bus"]:
        raise InputError(f"line {header.line + 3}: the bus data is empty")
    return header, sections


class _Lines:
    """A cursor over the file, which passes over "@!" lines."""

    def __init__(self, text: str) -> None:
        numbered = enumerate(text.removesuffix("\n").split("\n"), start=1)
        self._left = [(number, line) for number, line in numbered if not line.lstrip().startswith("@!")][::-1]
        self._number = 1
        self._quit = False
        self.revision = _REVISIONS[-1]

    def header(self) -> Record:
        header = self.record("case identification")
        if header["IC"]:
            raise header.mistake("IC is not 0, so this is a change case; apply it in PSS/E and save the whole case")
        self.revision = header.whole("REV")
        if self.revision not in _REVISIONS:
            found = f"this is revision {self.revision}" if self.revision else "REV is missing, as before revision 31"
            raise header.mistake(f"{found}; save the case as a RAW file of revision 32 to 35")
        self._text("case identification")  # two lines of free text
        self._text("case identification")
        if self.revision > 33:
            self._skip_system_wide_data()
        return header

    def section(self, kind: str) -> Iterator[Record]:
        """The first record of each block. "0" ends the section, and "Q" all the data."""
        while not self._quit:
            fields = self.fields(kind)
            if fields in (["Q"], ["q"]):
                self._quit = True
            elif _is_end(fields):
                return
            elif fields:
                yield parse_record(kind, self.revision, fields, self._number)

    def record(self, kind: str) -> Record:
        return parse_record(kind, self.revision, self.fields(kind), self._number)

    def fields(self, kind: str) -> list[str]:
        return split_fields(self._text(kind), self._number)

    def require_end(self) -> None:
        while self._left and not self._quit:
            fields = self.fields("last")
            self._quit = fields in (["Q"], ["q"])
            if fields not in ([], ["0"], ["\x1a"]) and not self._quit:
                raise InputError(f'line {self._number}: data follows the last section; look for a stray "0" line above')

    def _text(self, kind: str) -> str:
        if not self._left:
            raise InputError(
                f"line {self._number}: the file ends within the {kind} data, so it seems cut short; "
                'if nothing is missing, add a last line "Q"'
            )
        self._number, text = self._left.pop()
        return text

    def _skip_system_wide_data(self) -> None:
        """Solver settings and the names of ratings, each led by a keyword. Some writers omit the block."""
        while self._left and not self._left[-1][1].lstrip()[:1].isdigit():
            self._text("system-wide")
        if self._left and _is_end(split_fields(self._left[-1][1], self._left[-1][0])):
            self._text("system-wide")


def _is_end(fields: list[str]) -> bool:
    return fields[:1] == ["0"] and not any(field.strip("0.") for field in fields[1:])


def _rest_of_block(lines: _Lines, first: Record) -> Iterator[Record]:
    match first.kind:
        case "transformer":
            yield lines.record("transformer impedance")
            yield from (lines.record("transformer winding") for _ in range(3 if first["K"] else 2))
        case "two-terminal DC":
            yield from (lines.record("two-terminal converter") for _ in range(2))
        case "VSC DC":
            yield from (lines.record("VSC converter") for _ in range(2))
        case "multi-terminal DC":
            for part, count in (("converter", "NCONV"), ("bus", "NDCBS"), ("link", "NDCLN")):
                yield from (lines.record(f"multi-terminal {part}") for _ in range(first.whole(count)))
        case "impedance correction" if lines.revision > 33:
            last = first
            while last["F6"] or last["Im(F6)"]:  # a table goes on until a factor of zero
                yield (last := lines.record("further correction"))
        case "GNE":
            for _ in range(_gne_lines(first)):
                lines.fields("GNE")
        case "substation":
            for _ in ("nodes", "switching devices", "terminals"):
                while not _is_end(lines.fields("substation")):
                    pass


def _gne_lines(first: Record) -> int:
    """How many lines follow: the status, unless it ends the first line, then reals, integers and words by tens."""
    after_buses = first.rest[max(0, first.whole("NTERM")) :]
    has_status = len(after_buses) >= 6
    counts = after_buses[-6:-3] if has_status else after_buses[:3]
    if len(counts) < 3 or not all(count.isdecimal() and len(count) < 6 for count in counts):
        raise first.mistake("the counts NREAL, NINTG and NCHAR must follow the buses")
    return (not has_status) + sum(math.ceil(int(count) / 10) for count in counts)
