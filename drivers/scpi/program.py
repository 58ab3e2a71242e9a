"""What to say to a meter, and the presets that know it for two common ones."""

from dataclasses import dataclass
from enum import StrEnum
from fractions import Fraction

from drivers.errors import AddressError
from drivers.reading import TimeSource

_LONGEST_LINE_CYCLE_NS = 20_000_000
_KEYSIGHT_NPLC = (0.02, 0.06, 0.2, 1, 10, 100)
_KEITHLEY_NPLC = (0.0005, 12)

ARM = ":ABOR;:INIT"
DISARM = ":ABOR;:TRIG:SOUR IMM;:TRIG:COUN 1;:SAMP:SOUR IMM;:SAMP:COUN 1"


class Preset(StrEnum):
    KEYSIGHT_34465A = "keysight-34465a"
    KEITHLEY_DMM6500 = "keithley-dmm6500"

    @classmethod
    def of(cls, identity: str) -> "Preset | None":
        """The preset for a meter's answer to *IDN?."""
        model = identity.partition(",")[2].partition(",")[0].lower().split()
        return next((preset for preset in cls if preset.partition("-")[2] in model), None)


class Function(StrEnum):
    DC_VOLTS = "dc-volts"
    DC_AMPS = "dc-amps"

    @property
    def unit(self) -> str:
        return "V" if self is Function.DC_VOLTS else "A"

    @property
    def header(self) -> str:
        return "VOLT:DC" if self is Function.DC_VOLTS else "CURR:DC"

    @classmethod
    def of(cls, name: str) -> "Function | None":
        """The function that a meter spells so."""
        name = name.strip("\"'").upper().replace("VOLTAGE", "VOLT").replace("CURRENT", "CURR")
        return next((function for function in cls if function.header in (name, f"{name}:DC")), None)


@dataclass(frozen=True)
class Program:
    """With device time an answer ends in seconds and their fraction. With PPS it holds all samples since the last."""

    rate_hz: Fraction
    setup: tuple[str, ...] = ()
    query: str = "READ?"
    time_source: TimeSource = TimeSource.HOST
    aperture_ns: int = 0  # at most; zero if unknown
    unit: str = ""

    @property
    def period_ns(self) -> int:
        return round(10**9 / self.rate_hz)


def aperture_ns(nplc: float) -> int:
    return round(nplc * _LONGEST_LINE_CYCLE_NS)


def preset_program(
    preset: Preset,
    rate_hz: Fraction,
    function: Function = Function.DC_VOLTS,
    full_range: float | None = None,
    nplc: float | None = None,
    time_source: TimeSource | None = None,
) -> Program:
    """Raises AddressError for what the meter cannot do."""
    is_keithley = preset is Preset.KEITHLEY_DMM6500
    time_source = time_source or (TimeSource.DEVICE if is_keithley else TimeSource.HOST)
    if time_source is (TimeSource.PPS if is_keithley else TimeSource.DEVICE):
        other = TimeSource.DEVICE if is_keithley else TimeSource.PPS
        raise AddressError(f'the preset "{preset}" has no time = "{time_source}"; write "host" or "{other}"')
    if nplc is None:  # leave time for auto-zero, which doubles a reading, and for the link
        nplc = next((each for each in (1, 0.2) if 4 * aperture_ns(each) * rate_hz <= 10**9), 0.02)
    _check_nplc(nplc, is_keithley, rate_hz)
    sense = f":SENS:{function.header}"
    setup = [
        "*RST",
        f':SENS:FUNC "{function.header}"',
        f"{sense}:RANG:AUTO ON" if full_range is None else f"{sense}:RANG {full_range:g}",
        f"{sense}:NPLC {nplc:g}",
    ]
    query = ":READ?"
    if time_source is TimeSource.DEVICE:
        query = ':READ? "defbuffer1", READ, SEC, FRAC'
    elif time_source is TimeSource.PPS:
        if full_range is None:
            raise AddressError('time = "pps" needs a range, such as "10 V": a change of range would delay a sample')
        setup += [f"{sense}:ZERO:AUTO ONCE", *_burst_each_pulse(rate_hz)]
        query = "R?"
    return Program(rate_hz, tuple(setup), query, time_source, aperture_ns(nplc), function.unit)


def _check_nplc(nplc: float, is_keithley: bool, rate_hz: Fraction) -> None:
    if is_keithley and not _KEITHLEY_NPLC[0] <= nplc <= _KEITHLEY_NPLC[1]:
        raise AddressError(f"a DMM6500's nplc runs from {_KEITHLEY_NPLC[0]} to {_KEITHLEY_NPLC[1]}, so not {nplc:g}")
    if not is_keithley and nplc not in _KEYSIGHT_NPLC:
        raise AddressError(f"a 34465A's nplc is one of {', '.join(map(str, _KEYSIGHT_NPLC))}, so not {nplc:g}")
    if aperture_ns(nplc) * rate_hz >= 10**9:
        raise AddressError(
            f"a reading of nplc = {nplc:g} takes up to {aperture_ns(nplc) / 1e6:g} ms, too long for "
            f"{float(rate_hz):g} a second; lower nplc or the device's rate"
        )


def _burst_each_pulse(rate_hz: Fraction) -> list[str]:
    if rate_hz.denominator != 1:
        raise AddressError(f'time = "pps" needs a whole number of readings a second, not {float(rate_hz):g}')
    return [
        ":TRIG:SOUR EXT",
        ":TRIG:SLOP POS",
        ":TRIG:DEL 0",
        ":TRIG:COUN INF",
        ":SAMP:SOUR TIM",
        f":SAMP:TIM {float(1 / rate_hz):.9g}",
        f":SAMP:COUN {rate_hz}",
    ]
