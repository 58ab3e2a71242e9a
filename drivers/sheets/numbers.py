"""Reads the numbers of one table, whichever its decimal mark."""

import re

from drivers.errors import FormatError

_PLAIN = re.compile(r"[-+]?(?=[.,]?\d)\d*+(?:([.,])\d*+)?(?:[eE][-+]?\d++)?", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([., '])\d{3}(?:\1\d{3})*+(?:(?!\1)([.,])\d*+)?", re.ASCII)
_SIGNS = str.maketrans("−–\u00a0\u202f\u2009\u2019", "--   '")
# Old Windows programs write NaN as 1.#QNAN.
_MEANT_AS_A_NUMBER = re.compile(r"""[-+(<>=~≈'" ]*+[.,]?\d(?![.,]#)""")
_OTHER_MARK = {".": ",", ",": "."}


def is_number(text: str) -> bool:
    text = text.translate(_SIGNS)
    return bool(_PLAIN.fullmatch(text) or _GROUPED.fullmatch(text))


class Numbers:
    """A table has one decimal mark. Unless it is `stated`, some number must prove it: 0,5 does, and 1,500 does not.

    So that a table can be streamed, 1,500 is read as one and a half on trust, and stays in `doubt` until the proof.
    `remedy` tells the user how to state the mark, with {} in its place.
    """

    def __init__(self, separator: str, stated: str | None, remedy: str) -> None:
        self._separator, self._stated, self._remedy = separator, stated, remedy
        self._mark = stated
        self._first = ""  # the number that gave the mark
        self.doubt: str | None = None

    def read(self, text: str, line: int) -> float | None:
        """None for an empty cell, and for words such as "Bad" or "#N/A". Raises FormatError."""
        number = text if text.isascii() else text.translate(_SIGNS)
        plain = _PLAIN.fullmatch(number)
        if plain and (plain[1] is None or (plain[1] == self._mark and not self.doubt)):
            return float(number.replace(",", "."))
        grouped = _GROUPED.fullmatch(number)
        if grouped and (not plain or self._stated):
            if mark := grouped[2] or _OTHER_MARK.get(grouped[1]):
                self._adopt(mark, text)
                self.doubt = None
            return float(number.replace(grouped[1], "").replace(",", "."))
        if plain:
            is_first = self._mark is None
            self._adopt(mark := plain[1], text)
            if not grouped or (mark, self._separator) == (".", ","):  # where commas part cells, points mark decimals
                self.doubt = None
            elif is_first:
                self.doubt = (
                    f'line {line}: the "{mark}" in "{text}" may mark decimals or thousands, '
                    f"and no other number tells which; if it marks decimals, {self._remedy.format(mark)}"
                )
            return float(number.replace(",", "."))
        if _MEANT_AS_A_NUMBER.match(number):
            raise FormatError(f'"{text[:40]}" is not a number; write it like -1234.5, without units or brackets')
        return None

    def _adopt(self, mark: str, text: str) -> None:
        if self._mark is None:
            self._mark, self._first = mark, text[:40]
        elif mark != self._mark:
            source = f'"{self._first}" above' if self._first else "the setting"
            raise FormatError(
                f'"{text[:40]}" and {source} disagree on the decimal mark; use one mark, and none for thousands'
            )
