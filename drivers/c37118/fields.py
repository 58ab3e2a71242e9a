"""Where each field of a data frame lies, what form it has, and where its value goes."""

import struct
from enum import Enum, auto
from typing import NamedTuple

from drivers.c37118.configuration import Configuration, Format, PmuConfiguration

MISSING_COUNT = -0x8000
MOST_COUNT = 0x7FFF
MOST_MAGNITUDE_COUNT = 0xFFFF  # of a polar phasor, which has no sign
RAD_PER_COUNT = 1e-4
_HZ_PER_COUNT = 1e-3
_HZ_S_PER_COUNT = 1e-2


class Shape(Enum):
    STAT = auto()
    RECTANGULAR = auto()
    POLAR = auto()
    SCALAR = auto()
    DIGITAL = auto()


class Field(NamedTuple):
    shape: Shape
    code: str  # for the struct module
    scale: float = 1.0
    offset: float = 0.0  # added to a scalar, or in radians to a phasor's angle
    bits: tuple[int, ...] = ()  # of a digital word, those that are channels
    word: int = 0  # where it starts in the frame's body, in 16-bit words
    place: int = 0  # where it goes among the values

    @property
    def is_float(self) -> bool:
        return "f" in self.code

    @property
    def word_count(self) -> int:
        return struct.calcsize(self.code) // 2


def place_fields(configuration: Configuration) -> list[Field]:
    fields = []
    word = place = 0
    for pmu in configuration.pmus:
        for field in _fields_of(pmu):
            fields.append(Field(*field[:-2], word, place))
            word += field.word_count
            place += {Shape.STAT: 0, Shape.DIGITAL: len(field.bits)}.get(field.shape, 1)
    return fields


def _fields_of(pmu: PmuConfiguration) -> list[Field]:
    shape, integers = (Shape.POLAR, "Hh") if Format.POLAR in pmu.format else (Shape.RECTANGULAR, "hh")
    if Format.FLOAT_PHASORS in pmu.format:
        phasors = [Field(shape, "ff")] * len(pmu.phasors)
    else:
        phasors = [Field(shape, integers, phasor.scale, -phasor.angle_offset_rad) for phasor in pmu.phasors]
    if Format.FLOAT_FREQUENCY in pmu.format:
        frequency = rocof = Field(Shape.SCALAR, "f")
    else:
        frequency = Field(Shape.SCALAR, "h", _HZ_PER_COUNT, pmu.nominal_hz)
        rocof = Field(Shape.SCALAR, "h", _HZ_S_PER_COUNT)
    if Format.FLOAT_ANALOGS in pmu.format:
        analogs = [Field(Shape.SCALAR, "f")] * len(pmu.analogs)
    else:
        analogs = [Field(Shape.SCALAR, "h", analog.scale, analog.offset) for analog in pmu.analogs]
    digitals = [Field(Shape.DIGITAL, "H", bits=word.named_bits) for word in pmu.digitals]
    return [Field(Shape.STAT, "H"), *phasors, frequency, rocof, *analogs, *digitals]
