"""The `[record]` table: how much of a run's bulk goes to the disk."""

import re
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, field_validator

from hil.errors import InputError
from hil.inputs.tables import Table
from hil.inputs.units import Elapsed

_BYTES = {"TB": 10**12, "GB": 10**9, "MB": 10**6, "kB": 10**3, "TiB": 2**40, "GiB": 2**30, "MiB": 2**20, "KiB": 2**10}
_SIZE = re.compile(r"\s*(\d{1,15}(?:\.\d{1,15})?)\s*(\w+)\s*")
_LONGEST_MARGIN_S = 10  # so much is held in memory


def _size_bytes(given: object) -> int:
    match = _SIZE.fullmatch(str(given))
    unit = match and match[2].replace("KB", "kB")
    if match is None or unit not in _BYTES:
        raise InputError(f'"{given}" is not a size, such as "500 MB" or "2 GB"')
    return round(float(match[1]) * _BYTES[unit])


def format_size(size_bytes: float) -> str:
    rounded = float(f"{size_bytes:.3g}")
    unit = next((unit for unit in ("TB", "GB", "MB") if rounded >= _BYTES[unit]), "kB")
    return f"{rounded / _BYTES[unit]:g} {unit}"


class RecordTable(Table):
    keep: Literal["all", "troubles", "none"] = "all"
    margin_ns: Elapsed = Field(10**9, alias="margin")
    cap_bytes: Annotated[int, BeforeValidator(_size_bytes)] = Field(10 * 10**9, alias="cap")

    @field_validator("margin_ns")
    @classmethod
    def _fits_in_memory(cls, margin_ns: int) -> int:
        if margin_ns > _LONGEST_MARGIN_S * 10**9:
            raise InputError(f'it must be {_LONGEST_MARGIN_S} s or less; for more, set keep = "all"')
        return margin_ns
