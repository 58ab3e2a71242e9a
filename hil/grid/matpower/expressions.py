"""Work out the little of MATLAB that cases use: matrices, arithmetic, and a table's rows and columns."""

import re
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from hil.errors import InputError
from hil.grid.arrays import Floats, Ints
from hil.grid.matpower.statements import CONTINUED, count_lines

NAME = r"[A-Za-z]\w*(?:\.[A-Za-z]\w*)*"
_NUMBER = r"(?:[0-9]+(?:\.(?![*/^])[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?"
_TOKEN = re.compile(rf"\[[^][]*\]|{_NUMBER}|{NAME}|\.[*/^]|\S")
_CONSTANTS = {"Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "pi": np.pi, "true": 1.0, "false": 0.0}
_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    name: getattr(np, name) for name in ("abs", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan")
}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}


@dataclass(frozen=True, slots=True, eq=False)
class Matrix:
    values: Floats  # always of two dimensions
    line_of: Callable[[int], int] | None = None  # where a row was written, if in a file
    column_names: tuple[str, ...] = ()


# What could not be worked out keeps its error, to be raised if the grid turns out to need it.
Variables = Mapping[str, Matrix | InputError]


def evaluate(text: str, line: int, variables: Variables) -> Matrix:
    if text.startswith("[") and text.find("]") == len(text) - 1 and text.count("[") == 1:
        return _literal(text[1:-1], line, variables)
    if text in variables:
        return look_up(text, line, variables)
    parser = _Parser(text, line, variables)
    values = parser.sum()
    parser.expect("")
    return Matrix(values, lambda _: line)


def subscripts(text: str, shape: tuple[int, ...], line: int, variables: Variables) -> tuple[Ints, Ints]:
    """The numpy index for MATLAB's "(rows, columns)"."""
    parser = _Parser(text, line, variables)
    index = parser.subscripts(shape)
    parser.expect("")
    return index


def look_up(name: str, line: int, variables: Variables) -> Matrix:
    found = variables.get(name)
    if found is None:
        raise InputError(f'line {line}: "{name}" is no number or variable, and functions are not run')
    if isinstance(found, InputError):
        raise found
    return found


def _literal(body: str, line: int, variables: Variables) -> Matrix:
    body = body.replace(",", " ")
    plain = body.replace(";\n", "\n").replace(";", "\n")
    if not plain.strip():
        return Matrix(np.empty((0, 0)), lambda _: line)
    try:
        values = np.loadtxt(plain.split("\n"), ndmin=2, comments=None)
    except ValueError:
        values = _cell_by_cell(_rows(body, line), variables)
    return Matrix(values, lambda row: _rows(body, line)[row][0])


def _rows(body: str, line: int) -> list[tuple[int, str]]:
    """Each with its line. Plain numbers in even rows never need this, unless they are wrong."""
    rows = []
    for written in body.split("\n"):
        for row in written.split(";"):
            if cells := row.lstrip():
                rows.append((line + row.count(CONTINUED, 0, len(row) - len(cells)), cells))
            line += row.count(CONTINUED)
        line += 1
    return rows


def _cell_by_cell(rows: list[tuple[int, str]], variables: Variables) -> Floats:
    values = [[_cell(cell, line, variables) for cell in row.split()] for line, row in rows]
    usual = Counter(map(len, values)).most_common(1)[0][0]
    for numbers, (line, _) in zip(values, rows, strict=True):
        if len(numbers) != usual:
            raise InputError(f"line {line}: this row has {len(numbers)} numbers, and others of its table have {usual}")
    return np.array(values)


def _cell(text: str, line: int, variables: Variables) -> float:
    if re.fullmatch(r"-?[0-9]+(\.[0-9]*)?", text):
        return float(text)
    with suppress(InputError):  # a row of "true" would be a mask, which picks other rows than ones do
        if text != "true" and (values := evaluate(text, line, variables).values).size == 1:
            return float(values.item())
    raise InputError(f'line {line}: "{text[:40]}" is not a number')


class _Parser:
    """Recursive descent, a method for each level of precedence."""

    def __init__(self, text: str, line: int, variables: Variables) -> None:
        self._text, self._variables = text, variables
        self._tokens = _TOKEN.finditer(text)
        self._next, self._line, self._at = "", line, 0
        self._take()

    def sum(self) -> Floats:
        return self._chain(self._product, ("+", "-"), self._product)

    def subscripts(self, shape: tuple[int, ...]) -> tuple[Ints, Ints]:
        self.expect("(")
        rows = self._subscript(shape[0], "row")
        self.expect(",")
        columns = self._subscript(shape[1], "column")
        self.expect(")")
        return rows[:, None], columns

    def expect(self, token: str) -> None:
        if self._next != token:
            raise self._unexpected()
        self._take()

    def _product(self) -> Floats:
        def factor() -> Floats:
            return self._signed(self._power)

        return self._chain(factor, ("*", "/", ".*", "./"), factor)

    def _power(self) -> Floats:
        return self._chain(self._operand, ("^", ".^"), lambda: self._signed(self._operand))

    def _signed(self, unsigned: Callable[[], Floats]) -> Floats:
        if self._next in ("+", "-"):
            return (-1.0 if self._take() == "-" else 1.0) * self._signed(unsigned)
        return unsigned()

    def _chain(self, first: Callable[[], Floats], operators: tuple[str, ...], further: Callable[[], Floats]) -> Floats:
        left = first()
        while self._next in operators:
            operator, right = self._take(), further()
            one_left, one_right = left.size == 1, right.size == 1
            by_element = {"*": one_left or one_right, "/": one_right, "^": one_left and one_right}
            if not by_element.get(operator, one_left or one_right or left.shape == right.shape):
                raise self._error(
                    f'"{operator}" is worked out only element by element, and these sizes do not allow it'
                )
            left = _OPERATORS[operator[-1]](left, right)
        return left

    def _operand(self) -> Floats:
        token, line = self._next, self._line
        if token == "(":
            self._take()
            inner = self.sum()
            self.expect(")")
            return inner
        if token.startswith("[") and token.endswith("]"):
            return _literal(self._take()[1:-1], line, self._variables).values
        if re.fullmatch(_NUMBER, token):
            return np.array([[float(re.sub("[dD]", "e", self._take()))]])
        if not re.fullmatch(NAME, token):
            raise self._unexpected()
        self._take()
        if token not in self._variables:
            if token in _CONSTANTS:
                return np.array([[_CONSTANTS[token]]])
            if token in _FUNCTIONS and self._next == "(":
                return _FUNCTIONS[token](self._operand())
        values = look_up(token, line, self._variables).values
        return values[self.subscripts(values.shape)] if self._next == "(" else values

    def _subscript(self, size: int, noun: str) -> Ints:
        def positions() -> Ints:
            if self._next == "end":
                self._take()
                numbers = np.array([float(size)])
            else:
                numbers = self.sum().ravel(order="F")
            if len(wrong := numbers[~((numbers >= 1) & (numbers <= size) & (numbers == np.floor(numbers)))]):
                raise self._error(f"the table has no {noun} {wrong[0]:g}; it has {size}")
            return numbers.astype(np.int64) - 1

        if self._next == ":":
            self._take()
            return np.arange(size)
        first = positions()
        if self._next != ":" or len(first) != 1:
            return first
        self._take()
        return np.arange(first[0], positions()[:1].max(initial=-1) + 1)

    def _take(self) -> str:
        taken, found = self._next, next(self._tokens, None)
        self._next = found[0] if found else ""
        if found:
            self._line, self._at = self._line + count_lines(self._text[self._at : found.start()]), found.start()
        return taken

    def _unexpected(self) -> InputError:
        what = f'"{self._next[:20]}" is not understood here' if self._next else "the expression is not complete"
        return self._error(f"{what}; only numbers, arithmetic and table(rows, columns) are read")

    def _error(self, cause: str) -> InputError:
        return InputError(f"line {self._line}: {cause}")
