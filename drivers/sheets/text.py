"""The one place where a user's file becomes text. All here raises FormatError, which names the file."""

import codecs
import io
import os
import re
import stat
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from pathlib import Path

from drivers.errors import FormatError

MOST_LINE_CHARACTERS = 2_000_000

_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),  # first, since one begins as UTF-16's does
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# Bytes that are not UTF-8 are read as Windows-1252. Digits and marks are the same in every Windows code page.
_REPAIRS = {chr(0xDC00 + byte): bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)}
_REPAIRS["\ufeff"] = ""  # files that were joined have a byte-order mark each
_TO_REPAIR = re.compile(f"[{''.join(_REPAIRS)}]")
_DOS_END = "\x1a"


def read_text(path: Path, most_bytes: int) -> str:
    """All of it, with every line end as a line feed."""
    with _opened(path, most_bytes) as file:
        text = _repaired(file.read())
    if "\0" in text:
        raise _not_text(path, text.count("\n", 0, text.index("\0")) + 1)
    start = 0
    while len(text) - start > MOST_LINE_CHARACTERS:
        if (end := text.rfind("\n", start, start + MOST_LINE_CHARACTERS + 1)) < 0:
            raise _too_long(path, text.count("\n", 0, start) + 1)
        start = end + 1
    return text


def read_lines(path: Path, most_bytes: int | None = None) -> Generator[tuple[int, str], None, None]:
    """Each line under its number, as `read_text` has it, without holding the file."""
    with _opened(path, most_bytes) as file:
        for number, line in enumerate(iter(lambda: file.readline(MOST_LINE_CHARACTERS + 1), ""), 1):
            if "\0" in line:
                raise _not_text(path, number)
            if len(line) > MOST_LINE_CHARACTERS and line[-1] != "\n":
                raise _too_long(path, number)
            yield number, _repaired(line)


@contextmanager
def _opened(path: Path, most_bytes: int | None) -> Iterator[io.TextIOWrapper]:
    try:
        _check_file(path, most_bytes)
        with path.open("rb") as file:
            if (start := file.read(4096)).startswith(_WORKBOOKS):
                raise FormatError(f"{path}: this is a workbook or an archive; save it as CSV or plain text")
            file.seek(0)
            encoding = _encoding(start)
            with io.TextIOWrapper(file, encoding, "surrogateescape" if encoding == "utf-8" else "replace") as text:
                yield text
    except OSError as error:
        is_foreign = os.sep == "/" and "\\" in str(path)
        hint = '; write "/" between folders, which works on every system' * is_foreign
        raise FormatError(f"{path}: cannot read it: {error.strerror}{hint}") from None


def _check_file(path: Path, most_bytes: int | None) -> None:
    """Before it is opened, since opening a pipe waits for its writer."""
    if "\0" in str(path):
        raise FormatError(f"{str(path)!r} cannot be the name of a file")
    status = path.stat()
    if stat.S_ISDIR(status.st_mode):
        raise FormatError(f"{path}: this is a folder; name a file in it")
    if not stat.S_ISREG(status.st_mode):
        raise FormatError(f"{path}: this is a pipe or a device, not a regular file; save its contents in one")
    if not status.st_size:
        raise FormatError(f"{path}: line 1: the file is empty")
    if most_bytes is not None and status.st_size > most_bytes:
        size_mb, most_mb = -(-status.st_size // 10**6), most_bytes // 10**6
        raise FormatError(f"{path}: it has {size_mb:,} MB, and the limit for this kind of file is {most_mb} MB")


def _encoding(start: bytes) -> str:
    for marks, name in _MARKS:
        if start.startswith(marks):
            return name
    # UTF-16 without a mark: digits and Latin letters have a zero for their high byte.
    even, odd = start[::2].count(0), start[1::2].count(0)
    if len(start) % 2 == 0 and max(even, odd) > len(start) / 8 + 8 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def _repaired(text: str) -> str:
    if not text.isascii():
        text = _TO_REPAIR.sub(lambda found: _REPAIRS[found[0]], text)
    return text.removesuffix(_DOS_END)


def _not_text(path: Path, line: int) -> FormatError:
    return FormatError(f"{path}: line {line}: this is not text, as it has a zero byte; for a capture, try: hil decode")


def _too_long(path: Path, line: int) -> FormatError:
    return FormatError(f"{path}: line {line}: it is longer than the limit of {MOST_LINE_CHARACTERS:,} characters")
