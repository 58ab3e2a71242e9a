"""The fields that all three kinds of configuration frame share."""

import struct
from collections.abc import Callable
from fractions import Fraction
from io import BytesIO
from typing import Any

from drivers.c37118.configuration import BITS_PER_WORD, Configuration, PmuConfiguration
from drivers.errors import FormatError

LOW_24 = 0xFFFFFF


def encode_body(configuration: Configuration, encode_pmu: Callable[[PmuConfiguration], bytes]) -> bytes:
    """From TIME_BASE to DATA_RATE."""
    if not 0 < configuration.time_base <= LOW_24:
        raise FormatError(f"TIME_BASE must be from 1 to {LOW_24}, not {configuration.time_base}")
    for pmu in configuration.pmus:
        if pmu.nominal_hz not in (50, 60):
            raise FormatError(f"C37.118 has nominal frequencies of 50 and 60 Hz, not {pmu.nominal_hz}")
        if any(len(word.names) != BITS_PER_WORD for word in pmu.digitals):
            raise FormatError(f"a digital word needs {BITS_PER_WORD} names")
    try:
        return (
            struct.pack(">IH", configuration.time_base, len(configuration.pmus))
            + b"".join(map(encode_pmu, configuration.pmus))
            + struct.pack(">h", _data_rate(configuration.rate_hz))
        )
    except (struct.error, OverflowError) as error:
        raise FormatError(f"an IDCODE, count, scale or rate does not fit a configuration frame: {error}") from None


def decode_body(idcode: int, body: BytesIO, decode_pmu: Callable[[BytesIO], PmuConfiguration]) -> Configuration:
    time_base, pmu_count = take(body, "IH")
    if not time_base & LOW_24:
        raise FormatError("the configuration has a TIME_BASE of 0")
    if not pmu_count:
        raise FormatError("the configuration has no PMU")
    pmus = tuple(decode_pmu(body) for _ in range(pmu_count))
    (rate,) = take(body, "h")
    rate_hz = Fraction(rate) if rate > 0 else Fraction(1, -rate) if rate else None
    return Configuration(idcode, pmus, rate_hz, time_base & LOW_24)


def channel_names(pmu: PmuConfiguration) -> list[str]:
    names = [phasor.name for phasor in pmu.phasors] + [analog.name for analog in pmu.analogs]
    return names + [name for word in pmu.digitals for name in word.names]


def encode_name(name: str, most_bytes: int) -> bytes:
    field = name.encode()
    if len(field) > most_bytes:
        raise FormatError(f'the name "{name}" is over the {most_bytes} bytes that C37.118 allows; shorten it')
    return field


def take(body: BytesIO, fields: str) -> tuple[Any, ...]:
    size = struct.calcsize(">" + fields)
    data = body.read(size)
    if len(data) < size:
        raise FormatError("the configuration frame is too short for the channels that it counts")
    return struct.unpack(">" + fields, data)


def _data_rate(rate_hz: Fraction | None) -> int:
    if rate_hz is None:
        return 0
    if rate_hz <= 0 or 1 not in (rate_hz.numerator, rate_hz.denominator):
        raise FormatError(f"C37.118 has no rate of {float(rate_hz):g} Hz; use whole frames a second or seconds a frame")
    return rate_hz.numerator if rate_hz.denominator == 1 else -rate_hz.denominator
