"""CFG-2 frames, and CFG-1 frames, which have the same shape."""

import struct
from fractions import Fraction
from io import BytesIO

from drivers.c37118.configuration import (
    BITS_PER_WORD,
    AnalogChannel,
    Configuration,
    DigitalWord,
    Format,
    PhasorChannel,
    PmuConfiguration,
)
from drivers.c37118.frame import Frame, FrameType, decode_text, encode_frame
from drivers.errors import FormatError

NAME_BYTES = 16
_PHUNITS_PER_UNIT = 100_000
_LOW_24 = 0xFFFFFF


def encode_configuration(
    configuration: Configuration,
    timestamp_ns: int,
    *,
    kind: FrameType = FrameType.CFG2,
    time_flags: int = 0,
    version: int = 1,
) -> bytes:
    """Raises FormatError for what the frame cannot hold, rather than send something else."""
    time_base = configuration.time_base
    if not 0 < time_base <= _LOW_24:
        raise FormatError(f"TIME_BASE must be from 1 to {_LOW_24}, not {time_base}")
    try:
        body = struct.pack(">IH", time_base, len(configuration.pmus))
        body += b"".join(map(_encode_pmu, configuration.pmus))
        body += struct.pack(">h", _data_rate(configuration.rate_hz))
    except struct.error as error:
        raise FormatError(f"an IDCODE, count or rate does not fit a configuration frame: {error}") from None
    return encode_frame(
        kind,
        configuration.idcode,
        timestamp_ns,
        body,
        time_base=time_base,
        time_flags=time_flags,
        version=version,
    )


def decode_configuration(frame: Frame) -> Configuration:
    body = BytesIO(frame.body)
    time_base, pmu_count = _take(body, "IH")
    if not time_base & _LOW_24:
        raise FormatError("the configuration has a TIME_BASE of 0")
    if not pmu_count:
        raise FormatError("the configuration has no PMU")
    pmus = tuple(_decode_pmu(body) for _ in range(pmu_count))
    (rate,) = _take(body, "h")
    rate_hz = Fraction(rate) if rate > 0 else Fraction(1, -rate) if rate else None
    return Configuration(frame.idcode, pmus, rate_hz, time_base & _LOW_24)


def _data_rate(rate_hz: Fraction | None) -> int:
    if rate_hz is None:
        return 0
    if rate_hz <= 0 or 1 not in (rate_hz.numerator, rate_hz.denominator):
        raise FormatError(f"C37.118 has no rate of {float(rate_hz):g} Hz; use whole frames a second or seconds a frame")
    return rate_hz.numerator if rate_hz.denominator == 1 else -rate_hz.denominator


def _encode_pmu(pmu: PmuConfiguration) -> bytes:
    if pmu.nominal_hz not in (50, 60):
        raise FormatError(f"C37.118 has nominal frequencies of 50 and 60 Hz, not {pmu.nominal_hz}")
    if any(len(word.names) != BITS_PER_WORD for word in pmu.digitals):
        raise FormatError(f"a digital word needs {BITS_PER_WORD} names")
    names = [phasor.name for phasor in pmu.phasors] + [analog.name for analog in pmu.analogs]
    names += [name for word in pmu.digitals for name in word.names]
    units = [(phasor.unit == "A") << 24 | _phunit(phasor, pmu.format) for phasor in pmu.phasors]
    units += [analog.kind << 24 | analog.user_scale & _LOW_24 for analog in pmu.analogs]
    units += [word.normal_mask << 16 | word.valid_mask for word in pmu.digitals]
    counts = len(pmu.phasors), len(pmu.analogs), len(pmu.digitals)
    return (
        _encode_name(pmu.station)
        + struct.pack(">5H", pmu.idcode, pmu.format, *counts)
        + b"".join(map(_encode_name, names))
        + struct.pack(f">{len(units)}I2H", *units, pmu.nominal_hz == 50, pmu.change_count)
    )


def _phunit(phasor: PhasorChannel, form: Format) -> int:
    phunit = round(phasor.scale * _PHUNITS_PER_UNIT)
    if not (0 if Format.FLOAT_PHASORS in form else 1) <= phunit <= _LOW_24:
        raise FormatError(f'phasor "{phasor.name}": a step of {phasor.scale:g} {phasor.unit} is outside 1e-5 to 167.77')
    return phunit


def _encode_name(name: str) -> bytes:
    field = name.encode()
    if len(field) > NAME_BYTES:
        raise FormatError(f'the name "{name}" is over the {NAME_BYTES} bytes that C37.118 allows; shorten it')
    return field.ljust(NAME_BYTES)


def _decode_pmu(body: BytesIO) -> PmuConfiguration:
    (station,) = _take_names(body, 1)
    idcode, form, phasor_count, analog_count, word_count = _take(body, "5H")
    phasor_names = _take_names(body, phasor_count)
    analog_names = _take_names(body, analog_count)
    word_names = [_take_names(body, BITS_PER_WORD) for _ in range(word_count)]
    phasors = tuple(
        PhasorChannel(name, "A" if unit >> 24 & 1 else "V", (unit & _LOW_24) / _PHUNITS_PER_UNIT)
        for name, unit in zip(phasor_names, _take(body, f"{phasor_count}I"), strict=True)
    )
    analogs = tuple(
        AnalogChannel(name, unit >> 24, (unit & 0x7FFFFF) - (unit & 0x800000))
        for name, unit in zip(analog_names, _take(body, f"{analog_count}I"), strict=True)
    )
    digitals = tuple(DigitalWord(names, *_take(body, "2H")) for names in word_names)
    fnom, change_count = _take(body, "2H")
    return PmuConfiguration(
        station, idcode, phasors, analogs, digitals, Format(form & 15), 50 if fnom & 1 else 60, change_count
    )


def _take_names(body: BytesIO, count: int) -> tuple[str, ...]:
    return tuple(decode_text(_read(body, NAME_BYTES)) for _ in range(count))


def _take(body: BytesIO, fields: str) -> tuple[int, ...]:
    return struct.unpack(">" + fields, _read(body, struct.calcsize(">" + fields)))


def _read(body: BytesIO, size: int) -> bytes:
    data = body.read(size)
    if len(data) < size:
        raise FormatError("the configuration frame is too short for the channels that it counts")
    return data
