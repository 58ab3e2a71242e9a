"""Split a line of a RAW file into fields, and give them their names and types."""

import re
from dataclasses import dataclass

from hil.errors import InputError
from hil.grid.psse.layouts import OPEN_ENDED, Field, Value, layout

_FIELD = re.compile(r"""('[^']*'|"[^"]*"|[^\s,'"/]+)\s*,?|(,)|(/.*)|(['"])""")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([EeDd][-+]?\d+)?", re.ASCII)
_LARGEST = 1e30  # with its inverse as the smallest, no product of a record's fields can overflow


@dataclass(frozen=True, slots=True)
class Record:
    """One line. Its `values` lack only those fields that were omitted and have no fixed default."""

    kind: str
    line: int
    values: dict[str, Value]
    rest: list[str]  # the fields beyond its layout

    def __getitem__(self, key: str) -> float:
        if key not in self.values:
            raise self.mistake(f"{key} is missing")
        return float(self.values[key])

    def get(self, key: str, default: float) -> float:
        return float(self.values.get(key, default))

    def whole(self, key: str) -> int:
        return int(self.values[key])

    def name(self, key: str) -> str:
        """A text field, made fit to stand in the name of a quantity."""
        return re.sub(r"[\s:,\"']+", "_", str(self.values[key]).strip())

    def code(self, key: str, *known: int) -> int:
        if self.whole(key) not in known:
            raise self.mistake(f"{key} is {self.whole(key)}, but must be one of {', '.join(map(str, known))}")
        return self.whole(key)

    def positive(self, key: str) -> float:
        if self[key] <= 0:
            raise self.mistake(f"{key} is {self[key]:g}, but must be positive")
        return self[key]

    def not_negative(self, key: str) -> float:
        if self[key] < 0:
            raise self.mistake(f"{key} is {self[key]:g}, but cannot be negative")
        return self[key]

    def mistake(self, cause: str) -> InputError:
        return InputError(f"line {self.line}: {self.kind} data: {cause}")


def split_fields(text: str, line: int) -> list[str]:
    """Commas or blanks part the fields. An omitted one is empty, and a quoted one keeps its quotes."""
    fields = []
    for field, _, comment, lone_quote in _FIELD.findall(text):
        if lone_quote:
            raise InputError(f"line {line}: a quote is opened and never closed")
        if not comment:
            fields.append(field)
    return fields


def parse_record(kind: str, revision: int, fields: list[str], line: int) -> Record:
    expected = layout(kind, revision)
    record = Record(kind, line, {}, fields[len(expected) :])
    if any(record.rest) and kind not in OPEN_ENDED:
        raise record.mistake(
            f"it has {len(fields)} fields, and revision {revision} has at most {len(expected)}; "
            'look for a stray comma, or for a missing "0" line above'
        )
    for position, field in enumerate(expected):
        if position < len(fields) and fields[position]:
            record.values[field.key] = _value(record, field, fields[position], position)
        elif field.required:
            raise record.mistake(f"{field.key} (field {position + 1}) is missing")
        elif field.default is not None:
            record.values[field.key] = field.default
    return record


def _value(record: Record, field: Field, text: str, position: int) -> Value:
    if field.type is str:
        return text[1:-1] if text[0] in "'\"" else text
    if not _NUMBER.fullmatch(text):
        wanted = "a number"
    elif abs(number := float(text.lower().replace("d", "e"))) > _LARGEST:
        wanted = f"below {_LARGEST:g}"
    elif field.type is float:
        return number if abs(number) > 1 / _LARGEST else 0.0
    elif number.is_integer():
        return int(number)
    else:
        wanted = "a whole number"
    raise record.mistake(f"{field.key} (field {position + 1}) must be {wanted}, not {text[:40]}")
