"""Follow a case file's assignments to the values that it would return. No code of the file is run."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from hil.errors import InputError
from hil.grid.matpower.expressions import NAME, Matrix, evaluate, look_up, subscripts
from hil.grid.matpower.statements import Statement, count_lines, split_statements

_FUNCTION = re.compile(r"function\s*(?:\[([\w\s,]+)\]|\s(\w+))\s*=\s*[\w.-]+\s*(?:\([\w\s,]*\))?")
_ASSIGNMENT = re.compile(rf"({NAME})\s*([({{][^=]*)?=(?!=)\s*")
_COLUMN_CONSTANTS = re.compile(r"\[([\w\s,~]*)\]\s*=\s*(\w+)(?:\(\))?")
_BLOCKS = ("if", "for", "while", "switch", "try")
_ENDS = ("end", "endif", "endfor", "endwhile", "endswitch", "endfunction")

# What MATPOWER's idx_ functions return, in order, and the names that `define_constants` gives those.
_INDICES = {
    "idx_bus": (
        [1, 2, 3, 4, *range(1, 18)],
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN",
    ),
    "idx_gen": (
        [*range(1, 11), *range(22, 26), *range(11, 22)],
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN"
        " PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
    ),
    "idx_brch": (
        [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT MU_SF MU_ST ANGMIN ANGMAX"
        " MU_ANGMIN MU_ANGMAX",
    ),
    "idx_cost": ([1, 2, 1, 2, 3, 4, 5], "PW_LINEAR POLYNOMIAL MODEL STARTUP SHUTDOWN NCOST COST"),
}


@dataclass(frozen=True, slots=True)
class Returned:
    fields: dict[str, Matrix | InputError]  # of the case's struct; in version 1, the function's outputs
    warnings: list[str]


def follow_script(text: str) -> Returned:
    script = _Script(split_statements(text))
    with np.errstate(all="ignore"):  # what is not finite is refused with its row
        script.follow()
    warnings = [
        f'line {line} says that "{name}" is converted below, and nothing does so; the file may be cut short'
        for name, line in script.unconverted.items()
    ]
    if text.rpartition("\n")[2].lstrip().startswith("%"):
        warnings.append("the file ends within a comment; it may be cut short")
    return Returned(script.fields(), warnings)


class _Script:
    def __init__(self, statements: Iterator[Statement]) -> None:
        self._statements = statements
        self._variables: dict[str, Matrix | InputError] = {}
        self._outputs: list[str] = []
        self._ifs: list[int] = []  # the lines of those that are open
        self.unconverted: dict[str, int] = {}

    def follow(self) -> None:
        for statement in self._statements:
            word = _first_word(statement)
            if word == "return" or (word == "function" and self._outputs):
                return
            try:
                self._step(word, statement)
            except RecursionError:
                raise InputError(f"line {statement.line}: this expression is nested too deeply") from None
        if self._ifs:
            raise _unclosed(self._ifs[-1])

    def fields(self) -> dict[str, Matrix | InputError]:
        if len(self._outputs) > 1:
            return {name: value for name, value in self._variables.items() if name in self._outputs}
        structs = self._outputs or [name.partition(".")[0] for name in self._variables if name.endswith(".bus")]
        if not structs:
            return self._variables
        if isinstance(whole := self._variables.get(structs[-1]), InputError):
            raise InputError(f'{whole}; "{structs[-1]}" must be a case, written out as bus, gen and branch tables')
        prefix = f"{structs[-1]}."
        return {name.removeprefix(prefix): value for name, value in self._variables.items() if name.startswith(prefix)}

    def _step(self, word: str, statement: Statement) -> None:
        text, line = statement.text, statement.line
        if word == "if":
            self._ifs.append(line)
            condition = evaluate(text[2:].strip(), line, self._variables).values
            if not (condition.size and condition.all()):
                self._skip_branch()
        elif text == "else" and self._ifs:
            self._skip_branch()
        elif text in _ENDS:
            del self._ifs[-1:]
        elif header := _FUNCTION.fullmatch(text):
            self._outputs = re.findall(r"\w+", header[1] or header[2])
        elif assignment := _ASSIGNMENT.match(text):
            self._assign(statement, assignment)
        elif (constants := _COLUMN_CONSTANTS.fullmatch(text)) and constants[2] in _INDICES:
            self._define(constants[1], _INDICES[constants[2]][0], line)
        elif text == "define_constants":
            for numbers, names in _INDICES.values():
                self._define(names, numbers, line)
        else:
            raise _not_data(statement)

    def _skip_branch(self) -> None:
        depth = 0
        for statement in self._statements:
            word = _first_word(statement)
            if not depth and statement.text == "else":
                return
            if not depth and word in ("else", "elseif"):
                raise _not_data(statement)
            depth += (word in _BLOCKS) - (word in _ENDS)
            if depth < 0:
                self._ifs.pop()
                return
        raise _unclosed(self._ifs[-1])

    def _define(self, names: str, numbers: list[int], line: int) -> None:
        for name, number in zip(names.replace(",", " ").split(), numbers, strict=False):
            self._variables[name] = Matrix(np.array([[float(number)]]), lambda _: line)

    def _assign(self, statement: Statement, assignment: re.Match[str]) -> None:
        name, part, source = assignment[1], assignment[2], statement.text[assignment.end() :]
        line = statement.line + count_lines(assignment[0])
        self.unconverted.pop(name, None)
        if source.startswith("[") and re.search("converted to .* below", statement.remark):  # as MATPOWER's cases say
            self.unconverted[name] = line
        try:
            value = evaluate("[]" if source in ("struct", "struct()") else source, line, self._variables)
            if part:
                value = self._with_part(name, part, value, statement.line)
            self._variables[name] = replace(value, column_names=statement.column_names or value.column_names)
        except InputError as error:
            self._variables[name] = error
        if name in self._outputs and not part:  # a struct assigned whole loses its fields
            self._variables = {key: each for key, each in self._variables.items() if not key.startswith(f"{name}.")}

    def _with_part(self, name: str, part: str, value: Matrix, line: int) -> Matrix:
        whole = look_up(name, line, self._variables)
        index = subscripts(part, whole.values.shape, line, self._variables)
        values = whole.values.copy()
        if value.values.size != 1 and value.values.shape != values[index].shape:
            raise InputError(f'line {line}: the two sides differ in size; rows cannot be added to "{name}" or removed')
        values[index] = value.values
        return replace(whole, values=values)


def _first_word(statement: Statement) -> str:
    return re.split(r"\W", statement.text[:20], maxsplit=1)[0]


def _unclosed(line: int) -> InputError:
    return InputError(f'line {line}: this "if" has no "end"; the file may be cut short')


def _not_data(statement: Statement) -> InputError:
    shown = " ".join(statement.text[:50].split())
    return InputError(
        f'line {statement.line}: "{shown}" is no assignment, and the file is read as data, never run; '
        "mend the line, or have MATPOWER's savecase write the case out"
    )
