"""A PMU's block in a CFG-2 frame, or in a CFG-1 frame, which has the same shape."""

import struct
from io import BytesIO

from drivers.c37118.body import LOW_24, channel_names, encode_name, take
from drivers.c37118.configuration import (
    BITS_PER_WORD,
    AnalogChannel,
    DigitalWord,
    Format,
    PhasorChannel,
    PmuConfiguration,
)
from drivers.c37118.frame import decode_text
from drivers.errors import FormatError

NAME_BYTES = 16
_PHUNITS_PER_UNIT = 100_000


def encode_pmu(pmu: PmuConfiguration) -> bytes:
    units = [(phasor.unit == "A") << 24 | _phunit(phasor, pmu.format) for phasor in pmu.phasors]
    units += [analog.kind << 24 | analog.user_scale & LOW_24 for analog in pmu.analogs]
    units += [word.normal_mask << 16 | word.valid_mask for word in pmu.digitals]
    counts = len(pmu.phasors), len(pmu.analogs), len(pmu.digitals)
    return (
        _encode_name(pmu.station)
        + struct.pack(">5H", pmu.idcode, pmu.format, *counts)
        + b"".join(map(_encode_name, channel_names(pmu)))
        + struct.pack(f">{len(units)}I2H", *units, pmu.nominal_hz == 50, pmu.change_count)
    )


def _phunit(phasor: PhasorChannel, form: Format) -> int:
    phunit = round(phasor.scale * _PHUNITS_PER_UNIT)
    if not (0 if Format.FLOAT_PHASORS in form else 1) <= phunit <= LOW_24:
        raise FormatError(f'phasor "{phasor.name}": a step of {phasor.scale:g} {phasor.unit} is outside 1e-5 to 167.77')
    return phunit


def _encode_name(name: str) -> bytes:
    return encode_name(name, NAME_BYTES).ljust(NAME_BYTES)


def decode_pmu(body: BytesIO, draft_6: bool = False) -> PmuConfiguration:
    """Draft 6, from before the standard, has no CFGCNT, and names a digital word rather than its bits."""
    (station,) = _take_names(body, 1)
    idcode, form, phasor_count, analog_count, word_count = take(body, "5H")
    phasor_names = _take_names(body, phasor_count)
    analog_names = _take_names(body, analog_count)
    word_names = [_take_draft_word(body) if draft_6 else _take_names(body, BITS_PER_WORD) for _ in range(word_count)]
    phasors = tuple(
        PhasorChannel(name, "A" if unit >> 24 & 1 else "V", (unit & LOW_24) / _PHUNITS_PER_UNIT)
        for name, unit in zip(phasor_names, take(body, f"{phasor_count}I"), strict=True)
    )
    analogs = tuple(
        AnalogChannel(name, unit >> 24, (unit & 0x7FFFFF) - (unit & 0x800000))
        for name, unit in zip(analog_names, take(body, f"{analog_count}I"), strict=True)
    )
    digitals = tuple(DigitalWord(names, *take(body, "2H")) for names in word_names)
    fnom, change_count = (*take(body, "H"), 0) if draft_6 else take(body, "2H")
    return PmuConfiguration(
        station, idcode, phasors, analogs, digitals, Format(form & 15), 50 if fnom & 1 else 60, change_count
    )


def _take_draft_word(body: BytesIO) -> tuple[str, ...]:
    (name,) = _take_names(body, 1)
    return tuple(f"{name} {bit}" for bit in range(BITS_PER_WORD))


def _take_names(body: BytesIO, count: int) -> tuple[str, ...]:
    return tuple(map(decode_text, take(body, f"{NAME_BYTES}s" * count)))
