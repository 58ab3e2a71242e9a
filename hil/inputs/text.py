"""A user's text file, read whole up to the limit for its kind."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from drivers.errors import FormatError
from drivers.sheets import text
from hil.errors import InputError

MOST_TOML_BYTES = 64 * 10**6
MOST_CASE_BYTES = 128 * 10**6
MOST_TRAJECTORY_BYTES = 256 * 10**6


def read_text(path: Path, most_bytes: int = MOST_CASE_BYTES) -> str:
    with as_input_errors():
        return text.read_text(path, most_bytes)


@contextmanager
def as_input_errors() -> Iterator[None]:
    try:
        yield
    except FormatError as error:
        raise InputError(str(error)) from None
