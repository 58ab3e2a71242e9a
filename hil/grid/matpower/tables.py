"""A case's tables, with columns by name and errors that point at a row."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hil.errors import InputError, located
from hil.grid.arrays import Bools, Floats, Ints
from hil.grid.matpower.expressions import Matrix

_SPELLINGS = {"pol": "dcpol", "dcbus": "busdc", "dcconv": "convdc", "dcbranch": "branchdc"}
_LARGEST = 1e15  # whole numbers are exact below it, and no product of such figures overflows


@dataclass(frozen=True, slots=True)
class Table:
    source: str
    name: str
    matrix: Matrix
    columns: Sequence[str]

    def __len__(self) -> int:
        return len(self.matrix.values)

    def __getitem__(self, column: str) -> Floats:
        values = self.limits(column)
        self.require(abs(values) < _LARGEST, column, "it must be a finite number of a sensible size")
        return values

    def has(self, column: str) -> bool:
        return column.lower() in self._present()

    def get(self, column: str, default: float) -> Floats:
        return self[column] if self.has(column) else np.full(len(self), default)

    def limits(self, column: str) -> Floats:
        """A column that may hold Inf or NaN."""
        if not len(self):
            return np.empty(0)
        if not self.has(column):
            raise self.error(0, f'it has {self.matrix.values.shape[1]} columns, and "{column}" is not among them')
        return self.matrix.values[:, self._present().index(column.lower())]

    def codes(self, column: str, meanings: Mapping[int, str]) -> Ints:
        choices = ", ".join(f"{code} ({meaning})" for code, meaning in meanings.items())
        self.require(np.isin(self.limits(column), list(meanings)), column, f"it must be one of {choices}")
        return self[column].astype(np.int64)

    def numbers(self, column: str) -> Ints:
        """The column that numbers the rows."""
        values = self[column]
        self.require((values >= 0) & (values % 1 == 0), column, "it must be a whole number, and not negative")
        first = np.isin(np.arange(len(self)), np.unique(values, return_index=True)[1])
        self.require(first, column, "an earlier row has that number")
        return values.astype(np.int64)

    def rows_among(self, numbers: Ints, column: str, noun: str) -> Ints:
        """Where each entry of a column stands among the numbers of another table."""
        self.require(np.isin(self[column], numbers), column, f"there is no such {noun}")
        order = np.argsort(numbers)
        return order[np.searchsorted(numbers, self[column], sorter=order)]

    def require(self, sound: Bools, column: str, rule: str) -> None:
        if not sound.all():
            row = int(np.argmin(sound))
            raise self.error(row, f"{column} is {self.limits(column)[row]:.12g}; {rule}")

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{_place(self.source, self.matrix, row)}: {self.name} row {row + 1}: {cause}")

    def _present(self) -> list[str]:
        return [name.lower() for name in self.columns[: self.matrix.values.shape[1]]]


class Case:
    """The fields that one file or one PYPOWER function returns."""

    def __init__(self, source: str, fields: Mapping[str, Matrix | InputError], last_line: int = 0) -> None:
        self.source, self._last_line = source, last_line
        self.fields = {_SPELLINGS.get(name, name): value for name, value in fields.items()}

    def matrix(self, name: str) -> Matrix:
        with located(self.source):
            if (found := self.fields.get(name)) is None:
                raise InputError(
                    f'line {self._last_line}: the file ends without "{name}"; '
                    "it is cut short, the name is mistyped, or this is no MATPOWER case"
                )
            if isinstance(found, InputError):
                raise found
        return found

    def table(self, name: str, columns: str) -> Table:
        return Table(self.source, name, self.matrix(name), columns.split())

    def named_table(self, name: str, usual_columns: str) -> Table:
        """One whose columns a "%column_names%" comment may name."""
        matrix = self.matrix(name)
        table = Table(self.source, name, matrix, matrix.column_names or usual_columns.split())
        if len(table) and len(matrix.column_names) not in (0, width := matrix.values.shape[1]):
            raise table.error(0, f'it has {width} numbers, and "%column_names%" has {len(matrix.column_names)} names')
        return table

    def base_mva(self, name: str) -> float:
        value = self._number(name)
        if not 1 / _LARGEST < value < _LARGEST:
            raise self.error(name, "must be one positive number")
        return value

    def poles(self) -> int:
        value = self._number("dcpol") if "dcpol" in self.fields else 2  # as PowerModelsACDC assumes
        if value not in (1, 2):
            raise self.error("dcpol", "must be 1 or 2")
        return int(value)

    def _number(self, name: str) -> float:
        values = self.matrix(name).values
        return float(values.item()) if values.size == 1 else math.nan

    def error(self, name: str, cause: str) -> InputError:
        return InputError(f"{_place(self.source, self.matrix(name), 0)}: {name} {cause}")


def _place(source: str, matrix: Matrix, row: int) -> str:
    return f"{source}: line {matrix.line_of(row)}" if matrix.line_of else source
