"""Where values stand among a device's registers, how they are spelled, and which requests read them."""

import math
import re
import struct
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from drivers.errors import AddressError

RegisterTable = Literal["holding", "input"]
ValueType = Literal["int16", "uint16", "int32", "uint32", "float32", "float64"]
WordOrder = Literal["high-first", "low-first"]

READ_FUNCTION = {"holding": 3, "input": 4}
MOST_REGISTERS_A_REQUEST = 125
_REGISTERS_A_TABLE = 65536
_FORMATS = {"int16": ">h", "uint16": ">H", "int32": ">i", "uint32": ">I", "float32": ">f", "float64": ">d"}
_LIMITS = {
    "int16": (-(2**15), 2**15 - 1),
    "uint16": (0, 2**16 - 1),
    "int32": (-(2**31), 2**31 - 1),
    "uint32": (0, 2**32 - 1),
}
_LARGEST_FLOAT32 = 3.4028234663852886e38


def locate_number(number: str) -> tuple[RegisterTable, int] | None:
    """The table and 0-based address that a manual means by 40001, 400001, 30001 and so on."""
    if not re.fullmatch("[34][0-9]{4,5}", number) or not 1 <= int(number[1:]) <= _REGISTERS_A_TABLE:
        return None
    return "holding" if number[0] == "4" else "input", int(number[1:]) - 1


def number_of(table: RegisterTable, address: int) -> str:
    return f"{4 if table == 'holding' else 3}{address + 1:04d}"


def can_hold(value_type: ValueType, value: float) -> bool:
    limits = _LIMITS.get(value_type)
    return limits is None or (limits[0] <= value <= limits[1] and value == round(value))


@dataclass(frozen=True, slots=True)
class Point:
    """One value. Its address is the one on the wire, counted from 0."""

    name: str
    table: RegisterTable
    address: int
    type: ValueType = "uint16"
    word_order: WordOrder = "high-first"
    missing: float | None = None  # the device's own mark for "no value"

    @property
    def end(self) -> int:
        return self.address + struct.calcsize(_FORMATS[self.type]) // 2

    def decode(self, registers: bytes) -> float:
        """NaN for a mark of no value. An integer at its limit is one: it is saturated, or means "not available"."""
        (value,) = struct.unpack(_FORMATS[self.type], self._reorder(registers))
        at_limit = value != 0 and value in _LIMITS.get(self.type, ())
        marked = self.missing is not None and registers == self.encode(self.missing)
        return math.nan if at_limit or marked or not math.isfinite(value) else float(value)

    def encode(self, value: float) -> bytes:
        """What does not fit becomes a limit, which `decode` takes for missing. It never wraps round."""
        if self.type in _LIMITS:
            lowest, highest = _LIMITS[self.type]
            if value < lowest - 0.5:
                value = lowest or highest  # an unsigned zero would pass for a measurement
            value = round(value) if value < highest else highest
        elif self.type == "float32" and abs(value) > _LARGEST_FLOAT32:
            value = math.copysign(math.inf, value)
        return self._reorder(struct.pack(_FORMATS[self.type], value))

    def _reorder(self, data: bytes) -> bytes:
        if self.word_order == "high-first":
            return data
        return b"".join(data[start - 2 : start] for start in range(len(data), 0, -2))


@dataclass(frozen=True, slots=True)
class Block:
    """Points without a gap between them, which one request reads."""

    points: tuple[Point, ...]

    @property
    def table(self) -> RegisterTable:
        return self.points[0].table

    @property
    def address(self) -> int:
        return self.points[0].address

    @property
    def count(self) -> int:
        return self.points[-1].end - self.address

    def __str__(self) -> str:
        ends = sorted({self.address, self.address + self.count - 1})
        addresses, numbers = " to ".join(map(str, ends)), " to ".join(number_of(self.table, end) for end in ends)
        return f"{self.table} register{'s' * (self.count > 1)} {addresses} (numbered {numbers})"


def plan_blocks(points: Iterable[Point]) -> tuple[Block, ...]:
    """No request spans a gap, since many devices refuse an address that they do not use, and none splits a value."""
    runs: list[list[Point]] = []
    for point in sorted(points, key=lambda point: (point.table, point.address)):
        if point.end > _REGISTERS_A_TABLE:
            raise AddressError(f'"{point.name}" runs past the last register, {_REGISTERS_A_TABLE - 1}')
        last = runs[-1][-1] if runs and runs[-1][-1].table == point.table else None
        if last and point.address < last.end:
            raise AddressError(
                f'"{point.name}" overlaps "{last.name}", whose {last.type} fills {Block((last,))}; '
                "check their registers and types"
            )
        if last and point.address == last.end and point.end - runs[-1][0].address <= MOST_REGISTERS_A_REQUEST:
            runs[-1].append(point)
        else:
            runs.append([point])
    return tuple(Block(tuple(run)) for run in runs)
