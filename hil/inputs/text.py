"""A user's text file, read whole up to the limit for its kind."""

from pathlib import Path

from drivers.errors import FormatError
from drivers.sheets import text
from hil.errors import as_input_error

MOST_DEPTH = 32  # of tables, lists or brackets
MOST_TOML_BYTES = 64 * 10**6
MOST_CASE_BYTES = 128 * 10**6
MOST_TRAJECTORY_BYTES = 256 * 10**6


def read_text(path: Path, most_bytes: int = MOST_CASE_BYTES) -> str:
    with as_input_error(FormatError):
        return text.read_text(path, most_bytes)
