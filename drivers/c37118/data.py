"""DATA frames of any size and mix of formats, to and from one array of values in Layout order."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.c37118.configuration import Configuration
from drivers.c37118.fields import MISSING_COUNT, MOST_COUNT, MOST_MAGNITUDE_COUNT, RAD_PER_COUNT, Shape, place_fields
from drivers.c37118.frame import MIN_FRAME_BYTES, PREFIX, FrameType, encode_frame
from drivers.errors import FormatError
from drivers.reading import Values

MISSING = complex(np.nan, np.nan)


class _Group(NamedTuple):
    """All the fields of one form, in whichever PMU they are."""

    shape: Shape
    is_float: bool
    words: NDArray[np.intp]  # where each starts in the frame's body, in 16-bit words
    places: NDArray[np.intp]  # where each goes among the values
    scales: NDArray[np.float64]
    offsets: NDArray[np.float64]


class DataCodec:
    """Compiled once from a configuration, so that a frame costs a few array operations."""

    def __init__(self, configuration: Configuration) -> None:
        self.configuration = configuration
        self.layout = configuration.layout()
        self.fields = fields = place_fields(configuration)
        rows = defaultdict(list)
        for field in fields:
            if field.shape not in (Shape.STAT, Shape.DIGITAL):
                rows[field.shape, field.is_float].append((field.word, field.place, field.scale, field.offset))
        self._groups = [_Group(*form, *map(np.array, zip(*row, strict=True))) for form, row in rows.items()]
        self._stat_words = np.array([field.word for field in fields if field.shape is Shape.STAT], np.intp)
        bits = [(field.word, field.place + n, bit) for field in fields for n, bit in enumerate(field.bits)]
        self._bit_words, self._bit_places, self._bits = np.array(bits, np.intp).reshape(-1, 3).T
        self._word_count = fields[-1].word + fields[-1].word_count
        self.frame_bytes = MIN_FRAME_BYTES + 2 * self._word_count

    def encode(
        self,
        timestamp_ns: int,
        values: Values,
        stats: Sequence[int],
        *,
        time_flags: int = 0,
        version: int = 1,
    ) -> bytes:
        """NaN, and what an integer cannot hold, become the missing-data marker. `stats` has one STAT a PMU."""
        if len(values) != len(self.layout.channels) or len(stats) != len(self._stat_words):
            raise FormatError(
                f"the frame takes {len(self.layout.channels)} values and {len(self._stat_words)} STAT words, "
                f"not {len(values)} and {len(stats)}"
            )
        body = bytearray(2 * self._word_count)
        counts, floats = self._views(body, 0)
        counts.view(">u2")[self._stat_words] = stats
        set_bits = (values.real[self._bit_places] > 0.5) << self._bits
        np.bitwise_or.at(counts.view(">u2"), self._bit_words, set_bits.astype(np.uint16))
        with np.errstate(all="ignore"):
            for group in self._groups:
                if group.is_float:
                    _write_floats(group, values[group.places], floats)
                else:
                    _write_counts(group, values[group.places], counts)
        return encode_frame(
            FrameType.DATA,
            self.configuration.idcode,
            timestamp_ns,
            bytes(body),
            time_base=self.configuration.time_base,
            time_flags=time_flags,
            version=version,
        )

    def decode(self, raw: bytes) -> tuple[Values, list[int]]:
        """The values of a whole frame, NaN where missing or infinite, and one STAT a PMU."""
        if len(raw) < self.frame_bytes:
            raise FormatError(f"a data frame has {len(raw)} bytes, but its configuration needs {self.frame_bytes}")
        counts, floats = self._views(raw, PREFIX.size)
        values = np.empty(len(self.layout.channels), np.complex128)
        with np.errstate(all="ignore"):
            for group in self._groups:
                values[group.places] = _read_floats(group, floats) if group.is_float else _read_counts(group, counts)
        if len(self._bits):
            values[self._bit_places] = counts[self._bit_words] >> self._bits & 1
        if not np.isfinite(values.view(np.float64)).all():
            values[~np.isfinite(values)] = MISSING
        return values, counts.view(">u2")[self._stat_words].tolist()

    def digital_words(self, raw: bytes) -> list[int]:
        """Every digital word of a frame, with the bits that have no name."""
        starts = (PREFIX.size + 2 * field.word for field in self.fields if field.shape is Shape.DIGITAL)
        return [int.from_bytes(raw[start : start + 2]) for start in starts]

    def _views(self, buffer: bytes | bytearray, start: int) -> tuple[NDArray[np.int16], NDArray[np.float32]]:
        # A float may start at any word, so the floats overlap, and one index serves both views.
        return (
            np.ndarray(self._word_count, ">i2", buffer, start),
            np.ndarray(self._word_count - 1, ">f4", buffer, start, strides=(2,)),
        )


def _read_floats(group: _Group, floats: NDArray[np.float32]) -> NDArray[Any]:
    first = floats[group.words]
    if group.shape is Shape.SCALAR:
        return first
    second = 1j * floats[group.words + 2].astype(np.float64)
    return first * np.exp(second) if group.shape is Shape.POLAR else first + second


def _read_counts(group: _Group, counts: NDArray[np.int16]) -> NDArray[Any]:
    first = counts[group.words]
    if group.shape is Shape.SCALAR:
        return np.where(first == MISSING_COUNT, np.nan, first * group.scales + group.offsets)
    second = counts[group.words + 1]
    if group.shape is Shape.POLAR:
        phasors = first.view(">u2") * group.scales * np.exp(1j * (RAD_PER_COUNT * second + group.offsets))
        return np.where(second == MISSING_COUNT, MISSING, phasors)
    missing = (first == MISSING_COUNT) & (second == MISSING_COUNT)
    return np.where(missing, MISSING, (first + 1j * second) * group.scales * np.exp(1j * group.offsets))


def _write_floats(group: _Group, values: Values, floats: NDArray[np.float32]) -> None:
    values[np.isnan(values)] = MISSING
    polar = group.shape is Shape.POLAR
    floats[group.words] = np.abs(values) if polar else values.real
    if group.shape is not Shape.SCALAR:
        floats[group.words + 2] = np.angle(values) if polar else values.imag


def _write_counts(group: _Group, values: Values, counts: NDArray[np.int16]) -> None:
    if group.shape is Shape.SCALAR:
        first = np.rint((values.real - group.offsets) / group.scales)
        counts[group.words] = np.where(np.abs(first) <= MOST_COUNT, first, MISSING_COUNT)
        return
    values = values / group.scales * np.exp(-1j * group.offsets)
    if group.shape is Shape.POLAR:
        first, second = np.rint(np.abs(values)), np.rint(np.angle(values) / RAD_PER_COUNT)
        fits = first <= MOST_MAGNITUDE_COUNT
        counts.view(">u2")[group.words] = np.where(fits, first, 0)
    else:
        first, second = np.rint(values.real), np.rint(values.imag)
        fits = np.maximum(np.abs(first), np.abs(second)) <= MOST_COUNT
        counts[group.words] = np.where(fits, first, MISSING_COUNT)
    counts[group.words + 1] = np.where(fits, second, MISSING_COUNT)
