"""An emulated PMU's channels, and the configuration that carries them."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from drivers import c37118
from drivers.c37118 import DigitalWord, Format, Nameplate, PmuConfiguration
from drivers.c37118.configuration import BITS_PER_WORD
from drivers.c37118.fields import MOST_COUNT, MOST_MAGNITUDE_COUNT
from drivers.errors import AddressError

_PHUNITS_A_UNIT = 100_000
_COMPONENTS = {None: 1, "a": 4, "b": 5, "c": 6}


@dataclass(frozen=True, slots=True)
class PhasorChannel:
    name: str
    unit: str  # "V" or "A"
    full_scale: float  # the largest magnitude that the integer formats must carry
    noise: float = 0.0  # one sigma of each part, as a share of the magnitude or of the floor, if larger
    noise_floor: float = 0.0
    phase: str | None = None  # "a", "b" or "c"; else the positive sequence

    def __post_init__(self) -> None:
        if self.unit not in ("V", "A"):
            raise AddressError(f'phasor "{self.name}": the unit must be "V" or "A", not "{self.unit}"')
        _check_range(self)


@dataclass(frozen=True, slots=True)
class AnalogChannel:
    name: str
    full_scale: float
    noise: float = 0.0
    noise_floor: float = 0.0

    def __post_init__(self) -> None:
        _check_range(self)


Channel = PhasorChannel | AnalogChannel


def by_station(names: Iterable[str], unnamed: str) -> dict[str, dict[str, str]]:
    """For each station, its channels' full names and their own. "STATION/NAME" is a channel of STATION."""
    stations: dict[str, dict[str, str]] = {}
    for name in names:
        station, _, own = name.partition("/")
        station, own = (station, own) if station and own else (unnamed, name)
        if own in stations.setdefault(station, {}).values():
            raise AddressError(f'station "{station}" has two channels named "{own}"; rename one')
        stations[station][name] = own
    return stations


def make_block(
    station: str,
    idcode: int,
    channels: Sequence[Channel],
    bit_names: Sequence[str],
    own_names: Mapping[str, str],
    form: Format,
    nominal_hz: int,
    nameplate: Nameplate,
) -> PmuConfiguration:
    bits = [own_names[name] for name in bit_names]
    bits += [""] * (-len(bits) % BITS_PER_WORD)
    words = [tuple(bits[at : at + BITS_PER_WORD]) for at in range(0, len(bits), BITS_PER_WORD)]
    return PmuConfiguration(
        station,
        idcode,
        tuple(_phasor(each, own_names[each.name], form) for each in channels if isinstance(each, PhasorChannel)),
        tuple(_analog(each, own_names[each.name], form) for each in channels if isinstance(each, AnalogChannel)),
        tuple(DigitalWord(names, valid_mask=2 ** sum(map(bool, names)) - 1) for names in words),
        form,
        nominal_hz,
        nameplate=nameplate,
    )


def reformatted(block: PmuConfiguration, channels: Mapping[str, Channel], form: Format) -> PmuConfiguration:
    """`channels` are the block's, by their own names."""
    phasors = {name: _phasor(each, name, form) for name, each in channels.items() if isinstance(each, PhasorChannel)}
    analogs = {name: _analog(each, name, form) for name, each in channels.items() if isinstance(each, AnalogChannel)}
    return replace(
        block,
        phasors=tuple(phasors[each.name] for each in block.phasors),
        analogs=tuple(analogs[each.name] for each in block.analogs),
        format=form,
    )


def without(block: PmuConfiguration, names: Collection[str]) -> PmuConfiguration:
    return replace(
        block,
        phasors=tuple(each for each in block.phasors if each.name not in names),
        analogs=tuple(each for each in block.analogs if each.name not in names),
        digitals=tuple(
            replace(word, names=tuple("" if name in names else name for name in word.names)) for word in block.digitals
        ),
    )


def _phasor(channel: PhasorChannel, name: str, form: Format) -> c37118.PhasorChannel:
    """Its step is the finest that PHUNIT can state and that still reaches full scale."""
    most_counts = MOST_MAGNITUDE_COUNT if Format.POLAR in form else MOST_COUNT
    step = max(1, math.ceil(channel.full_scale * _PHUNITS_A_UNIT / most_counts)) / _PHUNITS_A_UNIT
    scale = 1.0 if Format.FLOAT_PHASORS in form else step
    return c37118.PhasorChannel(name, channel.unit, scale, component=_COMPONENTS[channel.phase])


def _analog(channel: AnalogChannel, name: str, form: Format) -> c37118.AnalogChannel:
    """Its step is a power of two, which CFG-3's floats state exactly."""
    if Format.FLOAT_ANALOGS in form or not channel.full_scale:
        return c37118.AnalogChannel(name)
    return c37118.AnalogChannel(name, scale=2.0 ** math.ceil(math.log2(channel.full_scale / MOST_COUNT)))


def _check_range(channel: Channel) -> None:
    if not all(0 <= value < math.inf for value in (channel.full_scale, channel.noise, channel.noise_floor)):
        raise AddressError(f'channel "{channel.name}": full scale and noise must be finite and not negative')
