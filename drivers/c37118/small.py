"""A quicker way to write small data frames, where NumPy's cost a call outweighs the work."""

import struct
from cmath import phase, polar, rect
from collections.abc import Callable, Sequence
from math import isfinite, nan

from drivers.c37118.data import DataCodec
from drivers.c37118.fields import MISSING_COUNT, RAD_PER_COUNT, Field, Shape
from drivers.c37118.frame import FrameType, encode_frame
from drivers.reading import Values

Encode = Callable[[int, Values, Sequence[int], int], bytes]
"""Takes the timestamp, the values, the STAT words and the time flags."""

MOST_SMALL_FIELDS = 100


def quickest_encode(codec: DataCodec, version: int) -> Encode:
    """Does what `codec.encode` does. A frame with a value that is missing or out of range goes to the codec."""

    def by_codec(timestamp_ns: int, values: Values, stats: Sequence[int], time_flags: int) -> bytes:
        return codec.encode(timestamp_ns, values, stats, time_flags=time_flags, version=version)

    if len(codec.fields) > MOST_SMALL_FIELDS:
        return by_codec
    writers = list(map(_writer, codec.fields))
    pack = struct.Struct(">" + "".join(field.code for field in codec.fields)).pack
    stat_starts = []
    start = 0
    for field in codec.fields:
        stat_starts += [start] * (field.shape is Shape.STAT)
        start += len(field.code)
    idcode, time_base = codec.configuration.idcode, codec.configuration.time_base

    def encode(timestamp_ns: int, values: Values, stats: Sequence[int], time_flags: int) -> bytes:
        plain = values.tolist()
        try:
            numbers = [number for write in writers for number in write(plain)]
            for at, stat in zip(stat_starts, stats, strict=True):
                numbers[at] = stat
            body = pack(*numbers) if isfinite(sum(numbers)) and MISSING_COUNT not in numbers else None
        except (ValueError, OverflowError, struct.error):
            body = None
        if body is None:
            return by_codec(timestamp_ns, values, stats, time_flags)
        return encode_frame(
            FrameType.DATA, idcode, timestamp_ns, body, time_base=time_base, time_flags=time_flags, version=version
        )

    return encode


def _writer(field: Field) -> Callable[[list[complex]], tuple[float, ...]]:
    """What gives the field's numbers from all the values."""
    place, scale, offset = field.place, field.scale, field.offset
    factor = rect(1 / scale, -offset) if scale else nan
    match field.shape, field.is_float:
        case Shape.POLAR, True:
            return lambda values: polar(values[place])
        case Shape.POLAR, False:
            return lambda values: (round(abs(z := values[place] * factor)), round(phase(z) / RAD_PER_COUNT))
        case Shape.RECTANGULAR, True:
            return lambda values: (values[place].real, values[place].imag)
        case Shape.RECTANGULAR, False:
            return lambda values: (round((z := values[place] * factor).real), round(z.imag))
        case Shape.SCALAR, True:
            return lambda values: (values[place].real,)
        case Shape.SCALAR, False:
            return lambda values: (round((values[place].real - offset) / scale),)
        case Shape.DIGITAL, _:
            bits = list(enumerate(field.bits, place))
            return lambda values: (sum(1 << bit for at, bit in bits if values[at].real > 0.5),)
        case _:
            return lambda _: (0,)
