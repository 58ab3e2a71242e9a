"""Reads the numbers in an export's cells."""

import re

from drivers.errors import FormatError
from drivers.lines.description import NUMBER

_STARTS_AS_A_NUMBER = re.compile(r"[-+−]?[.,]?\d(?!\.#)")  # old Windows programs write NaN as 1.#QNAN
_MAY_BE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


class Numbers:
    """Unless it is stated, the first number that has a decimal mark settles it for the whole file."""

    def __init__(self, separator: str, decimal: str | None) -> None:
        self._separator = separator
        self._decimal = decimal

    def read(self, text: str) -> float | None:
        """None for an empty cell, and for words such as "Bad" or "#N/A". Raises FormatError."""
        if not _STARTS_AS_A_NUMBER.match(text):
            return None
        if not NUMBER.fullmatch(number := text.replace(",", ".")):
            raise FormatError(f'"{text[:40]}" is not a number; export it without units or thousands separators')
        if mark := "," if "," in text else "." if "." in text else None:
            if self._decimal is None and self._separator != ";" and _MAY_BE_THOUSANDS.fullmatch(text):
                raise FormatError(f'the comma in "{text}" may mark thousands; if it marks decimals, set decimal = ","')
            self._decimal = self._decimal or mark
            if mark != self._decimal:
                raise FormatError(f'"{text}" has a "{mark}", but the decimal mark of this file is "{self._decimal}"')
        return float(number)
