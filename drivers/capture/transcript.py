"""A capture's data frames as named values, and a tally of what each stream held."""

import cmath
import math
from collections import Counter, OrderedDict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, NamedTuple

from drivers.c37118 import Configuration, DataCodec, PmuConfiguration, PmuDecoder, decode_frame, join_time_ns
from drivers.capture.capture import Capture
from drivers.capture.streams import Stream
from drivers.reading import UNUSABLE, Reading

_REMEMBERED_INSTANTS = 4096


class Entry(NamedTuple):
    """One data frame."""

    reading: Reading
    codec: DataCodec
    raw: bytes
    stats: list[int]

    @property
    def configuration(self) -> Configuration:
        return self.codec.configuration

    @property
    def time(self) -> str:
        """As the frame states it, so an inserted leap second repeats."""
        frame = decode_frame(self.raw)
        return iso_time(join_time_ns(frame.soc, frame.fracsec, self.configuration.time_base))

    def as_dict(self) -> dict[str, Any]:
        """Ready for JSON: a missing value is None."""
        frame = decode_frame(self.raw)
        values = iter(self.reading.values.tolist())
        words = iter(self.codec.digital_words(self.raw))
        return {
            "idcode": frame.idcode,
            "soc": frame.soc,
            "fracsec": frame.fracsec,
            "time": self.time,
            "pmus": [
                _pmu_dict(pmu, stat, values, words)
                for pmu, stat in zip(self.configuration.pmus, self.stats, strict=True)
            ],
        }


@dataclass(slots=True)
class Tally:
    first: Entry | None = None
    last: Entry | None = None
    gaps: int = 0
    missing: int = 0
    duplicates: int = 0
    out_of_order: int = 0
    unusable: int = 0  # frames in which a PMU disowns its values or its clock
    configuration_changes: int = 0
    stats: Counter[int] = field(default_factory=Counter)
    _configuration: Configuration | None = None
    _seen: OrderedDict[int, None] = field(default_factory=OrderedDict)
    _earliest: int = 0
    _latest: int = 0

    def add(self, entry: Entry) -> None:
        self.first = self.first or entry
        self.last = entry
        self.stats.update(set(entry.stats))
        self.unusable += any(quality & UNUSABLE for quality in entry.reading.quality)
        rate_hz = entry.configuration.rate_hz
        if self._configuration and entry.configuration is not self._configuration:
            self.configuration_changes += 1
            if rate_hz != self._configuration.rate_hz:
                self._seen.clear()
        self._configuration = entry.configuration
        if rate_hz:
            self._add_instant(round(entry.reading.timestamp_ns * rate_hz / 10**9))

    def _add_instant(self, instant: int) -> None:
        if instant in self._seen:
            self.duplicates += 1
            return
        if not self._seen:
            self._earliest = self._latest = instant
        elif instant > self._latest:
            self.gaps += instant > self._latest + 1
            self.missing += instant - self._latest - 1
            self._latest = instant
        else:
            self.out_of_order += 1
            if instant > self._earliest:  # it was counted as missing: its gap closes, shrinks or splits
                self.missing -= 1
                self.gaps += 1 - (instant - 1 in self._seen) - (instant + 1 in self._seen)
        self._seen[instant] = None
        if len(self._seen) > _REMEMBERED_INSTANTS:
            self._earliest = max(self._earliest, self._seen.popitem(last=False)[0])


class Transcript:
    """Iterate once, for each data frame in file order after the index of its stream."""

    def __init__(self, capture: Capture, streams: Sequence[Stream]) -> None:
        self._chunks = capture.interleaved(streams)
        self._entries: list[Entry] = []
        self.decoders = [PmuDecoder(stream.idcode, self._witness) for stream in streams]
        self.diagnoses: list[str] = []  # at the end, for each stream, why frames were not read

    def __iter__(self) -> Iterator[tuple[int, Entry]]:
        for index, time_ns, data in self._chunks:
            self.decoders[index].feed(data, time_ns)
            yield from ((index, entry) for entry in self._entries)
            self._entries.clear()
        for decoder in self.decoders:
            self.diagnoses.append(decoder.diagnosis())
            decoder.reset()  # so that frames which it still holds are counted as bad

    def _witness(self, reading: Reading, codec: DataCodec, raw: bytes, stats: list[int]) -> None:
        self._entries.append(Entry(reading, codec, raw, stats))


def iso_time(timestamp_ns: int) -> str:
    """To the microsecond, which is what most readers of ISO 8601 take."""
    seconds, microseconds = divmod((timestamp_ns + 500) // 1000, 10**6)
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%S}.{microseconds:06d}Z"


def _pmu_dict(pmu: PmuConfiguration, stat: int, values: Iterator[complex], words: Iterator[int]) -> dict[str, Any]:
    """Takes the PMU's values from `values`, in Layout order, and its digital words from `words`."""
    block = {
        "station": pmu.station,
        "stat": stat,
        "phasors": [_phasor_dict(phasor.name, next(values)) for phasor in pmu.phasors],
        "frequency_hz": _number(next(values).real),
        "rocof_hz_s": _number(next(values).real),
        "analogs": [_number(next(values).real) for _ in pmu.analogs],
        "digitals": [next(words) for _ in pmu.digitals],
    }
    for word in pmu.digitals:
        for _ in word.named_bits:
            next(values)
    return block


def _phasor_dict(name: str, value: complex) -> dict[str, Any]:
    angle_deg = math.degrees(cmath.phase(value)) if value else 0.0
    return {"name": name, "magnitude": _number(abs(value)), "angle_deg": _number(angle_deg)}


def _number(value: float) -> float | None:
    return value if math.isfinite(value) else None
