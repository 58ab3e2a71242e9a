"""Split MATLAB text into statements without their comments, keeping count of lines."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from hil.errors import InputError
from hil.inputs.text import MOST_DEPTH

CONTINUED = "\v"  # stands for "..." and its line break: a blank that counts as a line

_OUTSIDE = re.compile(r"""[][(){}%#'";,\n]|\.\.\.""")
_INSIDE = re.compile(r"""[][(){}%#'"=.](?:(?<!\.)|\.\.)""")  # a mark or "..."; twice as quick led by a set
_STRING = re.compile(r"""'[^'\n]*(?:''[^'\n]*)*'|"[^"\n]*\"""")
_BLOCK_MARK = re.compile(r"^[ \t]*[%#]([{}])[ \t]*$", re.MULTILINE)
_COLUMN_NAMES = "%column_names%"
_CLOSERS = {"[": "]", "(": ")", "{": "}"}


@dataclass(frozen=True, slots=True)
class Statement:
    line: int
    text: str
    column_names: tuple[str, ...]  # from a "%column_names%" comment above it, as PowerModels writes
    remark: str  # the first comment within it


def split_statements(text: str) -> Iterator[Statement]:
    return _Scanner(text.replace(CONTINUED, " ")).statements()


def count_lines(text: str) -> int:
    return text.count("\n") + text.count(CONTINUED)


class _Scanner:
    """Leaps from one mark to the next, so that the body of a table costs one search."""

    def __init__(self, text: str) -> None:
        self._text, self._at, self._line = text, 0, 1
        self._open: list[int] = []  # where the brackets stand that are not yet closed
        self._column_names: tuple[str, ...] = ()
        self._remark = ""

    def statements(self) -> Iterator[Statement]:
        while self._at < len(self._text):
            self._remark = ""
            kept, ending = self._up_to_ending()
            if text := kept.strip():
                line = self._line + count_lines(kept[: len(kept) - len(kept.lstrip())])
                if not (ending or text[-1] in "]}" or text in ("end", "endfunction", "return")):
                    raise InputError(f'line {line}: the file ends within this statement; it is cut short, or lacks ";"')
                yield Statement(line, text, self._column_names, self._remark)
                self._column_names = ()
            self._line += count_lines(kept + ending)
        if self._column_names:
            raise self._error(len(self._text) - 1, "the file ends with column names and no table; it is cut short")

    def _up_to_ending(self) -> tuple[str, str]:
        kept = []
        while found := (_INSIDE if self._open else _OUTSIDE).search(self._text, self._at):
            kept.append(self._text[self._at : found.start()])
            self._at = found.end()
            if found[0] in ";,\n":
                return "".join(kept), found[0]
            kept.append(self._take(found[0], found.start()))
        if self._open:
            raise self._error(len(self._text) - 1, f"the file ends within {self._opener()}; it is cut short")
        kept.append(self._text[self._at :])
        self._at = len(self._text)
        return "".join(kept), ""

    def _take(self, mark: str, start: int) -> str:
        """Move past what `mark` begins, and return what is kept of it."""
        if mark in "%#":
            return self._comment(start)
        if mark == "...":
            self._at = self._line_end(start) + 1
            return CONTINUED
        if mark in "'\"":
            return self._string(start)
        if mark in _CLOSERS:
            self._open.append(start)
            if len(self._open) > MOST_DEPTH:
                raise self._error(start, f"its brackets are nested too deeply; the limit is {MOST_DEPTH} levels")
        elif mark == "=":
            if self._text[self._open[-1]] != "(":
                raise self._error(start, f"an assignment begins within {self._opener()}; close that first")
        elif not self._open:
            raise self._error(start, f'this "{mark}" closes nothing')
        elif mark != _CLOSERS[self._text[self._open[-1]]]:
            raise self._error(start, f'this "{mark}" cannot close {self._opener()}')
        else:
            self._open.pop()
        return mark

    def _comment(self, start: int) -> str:
        self._at = self._line_end(start)
        comment = self._text[start : self._at]
        if comment[1:].strip() == "{" and _BLOCK_MARK.match(self._text, self._text.rfind("\n", 0, start) + 1):
            return self._block_comment(start)
        if comment.startswith(_COLUMN_NAMES) and not self._open:
            self._column_names = tuple(comment.removeprefix(_COLUMN_NAMES).split())
        self._remark = self._remark or comment
        return ""

    def _block_comment(self, start: int) -> str:
        depth = 1
        for mark in _BLOCK_MARK.finditer(self._text, self._at):
            depth += 1 if mark[1] == "{" else -1
            if not depth:
                self._at = mark.end()
                return CONTINUED * self._text.count("\n", start, self._at)
        raise self._error(start, 'this block comment has no "%}"; the file may be cut short')

    def _string(self, start: int) -> str:
        before = self._text[start - 1 : start]
        if self._text[start] == "'" and before and (before.isalnum() or before in "_)]}."):
            return "'"  # a transpose
        if not (string := _STRING.match(self._text, start)):
            raise self._error(start, "this quotation mark is not closed on its line")
        self._at = string.end()
        return "''"  # no text in a case bears on its physics

    def _line_end(self, start: int) -> int:
        end = self._text.find("\n", start)
        return len(self._text) if end < 0 else end

    def _opener(self) -> str:
        return f'the "{self._text[self._open[-1]]}" of line {self._line_at(self._open[-1])}'

    def _line_at(self, position: int) -> int:
        return self._text.count("\n", 0, position) + 1

    def _error(self, position: int, cause: str) -> InputError:
        return InputError(f"line {self._line_at(position)}: {cause}")
