"""A PMU's block in a CFG-3 frame: long names, float scales, and what the PMU is and where."""

import math
import struct
from io import BytesIO

from drivers.c37118.body import channel_names, encode_name, take
from drivers.c37118.configuration import (
    BITS_PER_WORD,
    AnalogChannel,
    DigitalWord,
    Format,
    Nameplate,
    PhasorChannel,
    PmuConfiguration,
)
from drivers.c37118.frame import decode_text
from drivers.errors import FormatError

_MOST_NAME_BYTES = 255
_IS_CURRENT = 8


def encode_pmu(pmu: PmuConfiguration) -> bytes:
    plate = pmu.nameplate or Nameplate()
    counts = len(pmu.phasors), len(pmu.analogs), len(pmu.digitals)
    place = (math.inf if part is None else part for part in (plate.latitude, plate.longitude, plate.elevation_m))
    return b"".join(
        [
            _encode_name(pmu.station),
            struct.pack(">H16s4H", pmu.idcode, plate.global_id, pmu.format, *counts),
            *map(_encode_name, channel_names(pmu)),
            *map(_encode_phasor, pmu.phasors),
            *(struct.pack(">2f", analog.scale, analog.offset) for analog in pmu.analogs),
            *(struct.pack(">2H", word.normal_mask, word.valid_mask) for word in pmu.digitals),
            struct.pack(">3f1s2i", *place, plate.service_class.encode(), plate.window_us, plate.group_delay_us),
            struct.pack(">2H", pmu.nominal_hz == 50, pmu.change_count),
        ]
    )


def decode_pmu(body: BytesIO) -> PmuConfiguration:
    (station,) = _take_names(body, 1)
    idcode, global_id, form, phasor_count, analog_count, word_count = take(body, "H16s4H")
    form = Format(form & 15)
    phasor_names = _take_names(body, phasor_count)
    analog_names = _take_names(body, analog_count)
    word_names = [_take_names(body, BITS_PER_WORD) for _ in range(word_count)]
    phasors = []
    for name in phasor_names:
        (kind,) = take(body, "2xBx")
        scale, angle_rad = _take_scaling(body, name, Format.FLOAT_PHASORS in form)
        phasors.append(PhasorChannel(name, "A" if kind & _IS_CURRENT else "V", scale, angle_rad, kind & 7))
    analogs = []
    for name in analog_names:
        scale, offset = _take_scaling(body, name, Format.FLOAT_ANALOGS in form)
        analogs.append(AnalogChannel(name, scale=scale, offset=offset))
    digitals = tuple(DigitalWord(names, *take(body, "2H")) for names in word_names)
    latitude, longitude, elevation_m = (part if math.isfinite(part) else None for part in take(body, "3f"))
    service_class, window_us, delay_us, fnom, change_count = take(body, "1s2i2H")
    plate = Nameplate(decode_text(service_class), window_us, delay_us, latitude, longitude, elevation_m, global_id)
    nominal_hz = 50 if fnom & 1 else 60
    return PmuConfiguration(
        station, idcode, tuple(phasors), tuple(analogs), digitals, form, nominal_hz, change_count, plate
    )


def _encode_phasor(phasor: PhasorChannel) -> bytes:
    kind = (phasor.unit == "A") * _IS_CURRENT | phasor.component
    return struct.pack(">2xBx2f", kind, phasor.scale, phasor.angle_offset_rad)


def _encode_name(name: str) -> bytes:
    field = encode_name(name, _MOST_NAME_BYTES)
    return bytes([len(field)]) + field


def _take_names(body: BytesIO, count: int) -> tuple[str, ...]:
    return tuple(decode_text(*take(body, f"{take(body, 'B')[0]}s")) for _ in range(count))


def _take_scaling(body: BytesIO, name: str, is_float: bool) -> tuple[float, float]:
    scale, offset = take(body, "2f")
    if scale and math.isfinite(scale + offset):
        return scale, offset
    if is_float:  # they do not apply
        return 1.0, 0.0
    raise FormatError(f'the CFG-3 gives "{name}" a scale of {scale:g} and an offset of {offset:g}')
