"""What a stream's data frames hold, apart from the kind of frame that describes it."""

from dataclasses import dataclass
from enum import IntFlag
from fractions import Fraction

from drivers.c37118.frame import DEFAULT_TIME_BASE
from drivers.reading import Channel, Kind, Layout, Station

BITS_PER_WORD = 16


class Format(IntFlag):
    """The FORMAT word. With no flag set, all values are integers and phasors are rectangular."""

    POLAR = 1
    FLOAT_PHASORS = 2
    FLOAT_ANALOGS = 4
    FLOAT_FREQUENCY = 8


ALL_FLOAT = Format.FLOAT_PHASORS | Format.FLOAT_ANALOGS | Format.FLOAT_FREQUENCY


@dataclass(frozen=True, slots=True)
class PhasorChannel:
    name: str
    unit: str = "V"  # or "A"
    scale: float = 1.0  # volts or amps a count, for integer data only
    angle_offset_rad: float = 0.0  # taken off the angle, for integer data only; CFG-3 alone has it
    component: int = 1  # 0, 1, 2: zero, positive, negative sequence; 4, 5, 6: phases A, B, C; CFG-3 alone has it


@dataclass(frozen=True, slots=True)
class AnalogChannel:
    name: str
    kind: int = 0  # 0 instantaneous, 1 RMS, 2 peak
    user_scale: int = 1  # its meaning is the vendor's, so it is never applied
    scale: float = 1.0  # with the offset, for integer data only; CFG-3 alone has them
    offset: float = 0.0


@dataclass(frozen=True, slots=True)
class DigitalWord:
    names: tuple[str, ...]  # sixteen, from bit 0 up
    normal_mask: int = 0
    valid_mask: int = 0xFFFF  # devices leave it at zero for bits in use, so it is never applied

    @property
    def named_bits(self) -> tuple[int, ...]:
        return tuple(bit for bit, name in enumerate(self.names) if name)


@dataclass(frozen=True, slots=True)
class Nameplate:
    """What a CFG-3 says of the PMU itself."""

    service_class: str = "P"  # or "M"
    window_us: int = 0
    group_delay_us: int = 0
    latitude: float | None = None
    longitude: float | None = None
    elevation_m: float | None = None
    global_id: bytes = bytes(16)


@dataclass(frozen=True, slots=True)
class PmuConfiguration:
    station: str
    idcode: int
    phasors: tuple[PhasorChannel, ...]
    analogs: tuple[AnalogChannel, ...] = ()
    digitals: tuple[DigitalWord, ...] = ()
    format: Format = ALL_FLOAT
    nominal_hz: int = 50
    change_count: int = 0
    nameplate: Nameplate | None = None

    def channels(self, station: int) -> list[Channel]:
        return [
            *(Channel(phasor.name, Kind.PHASOR, phasor.unit, station) for phasor in self.phasors),
            Channel("FREQ", Kind.FREQUENCY, "Hz", station),
            Channel("DFREQ", Kind.ROCOF, "Hz/s", station),
            *(Channel(analog.name, Kind.ANALOG, "", station) for analog in self.analogs),
            *(Channel(name, Kind.DIGITAL, "", station) for word in self.digitals for name in word.names if name),
        ]


@dataclass(frozen=True, slots=True)
class Configuration:
    idcode: int
    pmus: tuple[PmuConfiguration, ...]
    rate_hz: Fraction | None  # None where the device says 0
    time_base: int = DEFAULT_TIME_BASE

    def layout(self) -> Layout:
        """For each PMU: its phasors, FREQ, DFREQ, its analogs, and its named digital bits."""
        channels = tuple(channel for index, pmu in enumerate(self.pmus) for channel in pmu.channels(index))
        stations = tuple(Station(pmu.station, pmu.idcode, float(pmu.nominal_hz)) for pmu in self.pmus)
        return Layout(channels, stations, self.rate_hz)
