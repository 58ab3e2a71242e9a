"""A quicker way through small data frames, where NumPy's cost a call outweighs the work."""

from cmath import rect
from collections.abc import Callable
from math import isfinite
from operator import itemgetter
from struct import Struct

import numpy as np

from drivers.c37118.data import DataCodec
from drivers.c37118.fields import MISSING_COUNT, RAD_PER_COUNT, Shape, place_fields
from drivers.c37118.frame import PREFIX
from drivers.reading import Values

Decode = Callable[[bytes], tuple[Values, list[int]]]

_MOST_FIELDS = 100


def quickest_decode(codec: DataCodec) -> Decode:
    """Does what `codec.decode` does, for frames that are long enough.

    STAT and the digital words seldom change, so their part of the last result is used again. A frame in
    which they do change, or which has a missing value, goes to the codec.
    """
    fields = place_fields(codec.configuration)
    if len(fields) > _MOST_FIELDS:
        return codec.decode
    polar, rectangular, scalars, flags = [], [], [], []
    codes = ""
    for field in fields:
        at = len(codes)
        codes += field.code
        if field.shape is Shape.POLAR:
            polar.append((field.place, at, field.scale, 1.0 if field.is_float else RAD_PER_COUNT))
        elif field.shape is Shape.RECTANGULAR:
            rectangular.append((field.place, at, field.scale))
        elif field.shape is Shape.SCALAR:
            scalars.append((field.place, at, field.scale, field.offset))
        else:
            flags.append(at)
    unpack = Struct(f">{PREFIX.size}x{codes}").unpack_from
    flags_of = itemgetter(*flags)
    has_counts = "h" in codes
    last_flags = None
    last_values: Values = np.empty(0, np.complex128)
    stats: list[int] = []

    def decode(raw: bytes) -> tuple[Values, list[int]]:
        nonlocal last_flags, last_values, stats
        numbers = unpack(raw)
        if flags_of(numbers) != last_flags or not isfinite(sum(numbers)) or (has_counts and MISSING_COUNT in numbers):
            last_flags = flags_of(numbers)
            last_values, stats = codec.decode(raw)
            return last_values.copy(), stats
        values = last_values.copy()
        for place, at, scale, angle_scale in polar:
            values[place] = rect(numbers[at] * scale, numbers[at + 1] * angle_scale)
        for place, at, scale in rectangular:
            values[place] = complex(numbers[at], numbers[at + 1]) * scale
        for place, at, scale, offset in scalars:
            values[place] = numbers[at] * scale + offset
        return values, stats

    return decode
