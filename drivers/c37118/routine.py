"""The short way for what a PMU nearly always sends: a small frame in which only the time and the values are new."""

from binascii import crc_hqx
from cmath import rect
from math import isfinite
from operator import itemgetter
from struct import Struct

from drivers.c37118.data import DataCodec
from drivers.c37118.fields import MISSING_COUNT, RAD_PER_COUNT, Shape
from drivers.c37118.frame import CRC_SEED
from drivers.reading import Reading

_PREFIX_CODES = "IHII"  # SYNC with FRAMESIZE, IDCODE, SOC, time flags with FRACSEC
_SECOND_NS = 10**9


class Routine:
    """Compiled once from a codec, whose NumPy calls would cost more than the work. `follow` gives it a model."""

    def __init__(self, codec: DataCodec) -> None:
        self._float_polars: list[tuple[int, int, int]] = []
        self._polars: list[tuple[int, int, float, float]] = []
        self._rectangulars: list[tuple[int, int, complex]] = []
        self._scalars: list[tuple[int, int, float, float]] = []
        codes, fixed = _PREFIX_CODES, [0, 1]
        for field in codec.fields:
            at = len(codes)
            codes += field.code
            if field.shape is Shape.POLAR and field.is_float:
                self._float_polars.append((field.place, at, at + 1))
            elif field.shape is Shape.POLAR:
                self._polars.append((field.place, at, field.scale, field.offset))
            elif field.shape is Shape.RECTANGULAR:
                self._rectangulars.append((field.place, at, rect(field.scale, field.offset)))
            elif field.shape is Shape.SCALAR:
                self._scalars.append((field.place, at, field.scale, field.offset))
            else:
                fixed.append(at)
        self._unpack = Struct(f">{codes}").unpack_from
        self._fixed_of = itemgetter(*fixed)
        self._has_integer_phasors = any(field.code in ("Hh", "hh") for field in codec.fields)
        self._time_base = codec.configuration.time_base
        self._rounding = self._time_base // 2

    def follow(self, raw: bytes, reading: Reading, shift_ns: int) -> None:
        """Take frames with the head, time flags, STAT and digital words of this one. The shift is for leap seconds."""
        numbers = self._unpack(raw)
        self._size, self._fixed, self._time_flags = len(raw), self._fixed_of(numbers), numbers[3] & 0xFF000000
        self.last, self.shift_ns = reading, shift_ns

    def read(self, data: bytes, arrival_ns: int) -> Reading | None:
        """None for any other bytes, and for a frame with a missing value: those must go the long way."""
        if len(data) != self._size or crc_hqx(data, CRC_SEED):
            return None
        numbers, last, time_base = self._unpack(data), self.last, self._time_base
        fracsec = numbers[3] ^ self._time_flags  # other flags put it over any time base
        if self._fixed_of(numbers) != self._fixed or fracsec > time_base or not isfinite(sum(numbers, 0.0)):
            return None
        if self._has_integer_phasors and MISSING_COUNT in numbers:
            return None
        values = last.values.copy()
        for place, magnitude_at, angle_at in self._float_polars:
            values[place] = rect(numbers[magnitude_at], numbers[angle_at])
        for place, at, scale, offset in self._polars:
            values[place] = rect(numbers[at] * scale, numbers[at + 1] * RAD_PER_COUNT + offset)
        for place, at, factor in self._rectangulars:
            values[place] = complex(numbers[at], numbers[at + 1]) * factor
        for place, at, scale, offset in self._scalars:
            if (number := numbers[at]) == MISSING_COUNT:
                return None
            values[place] = number * scale + offset
        timestamp_ns = numbers[2] * _SECOND_NS + ((fracsec * _SECOND_NS + self._rounding) // time_base + self.shift_ns)
        self.last = reading = Reading(
            timestamp_ns, arrival_ns, values, last.quality, last.layout, last.time_source, last.time_error_ns
        )
        return reading
