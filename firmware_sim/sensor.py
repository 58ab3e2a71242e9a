"""An RC voltage divider or a current sensor, and the ADC behind it."""

import math
from dataclasses import dataclass, field

import numpy as np

from drivers.errors import AddressError


@dataclass(slots=True)
class Sensor:
    """Ideal by default. `offset`, `noise_floor` and the bipolar `full_scale` are in secondary units."""

    ratio: float  # primary / secondary
    gain_error: float = 0.0
    offset: float = 0.0
    bandwidth_hz: float | None = None
    noise: float = 0.0  # one sigma, as a share of the value or of the floor, whichever is larger
    noise_floor: float = 0.0
    bits: int | None = None
    full_scale: float | None = None
    _last: tuple[int, float, float] | None = field(default=None, init=False, repr=False)  # time, in, out

    def __post_init__(self) -> None:
        if self.ratio == 0 or not math.isfinite(self.ratio):
            raise AddressError(f"a sensor's ratio cannot be {self.ratio:g}; it is primary / secondary")
        for name, value in (("bandwidth", self.bandwidth_hz), ("full scale", self.full_scale)):
            if value is not None and not 0 < value < math.inf:
                raise AddressError(f"a sensor's {name} must be above zero, not {value:g}")
        if not (self.noise >= 0 and self.noise_floor >= 0):
            raise AddressError("a sensor's noise and noise floor cannot be negative")
        if self.bits is not None and (self.full_scale is None or not 2 <= self.bits <= 32):
            raise AddressError("an ADC needs from 2 to 32 bits, and a full scale to divide into steps")

    def measure(self, primary: float, time_ns: int, rng: np.random.Generator) -> float:
        """The secondary value, or a signed infinity if the ADC saturates. Call it in order of time."""
        if not math.isfinite(primary):
            return primary / self.ratio
        value = self._lag(primary, time_ns) / self.ratio * (1 + self.gain_error) + self.offset
        if self.noise:
            value += self.noise * max(abs(value), self.noise_floor) * rng.standard_normal()
        return self._convert(value)

    def _lag(self, primary: float, time_ns: int) -> float:
        """Solves tau y' + y = x exactly for an x that is straight between samples. It starts settled."""
        if self.bandwidth_hz is None:
            return primary
        output = primary
        if self._last is not None:
            last_ns, last_input, output = self._last
            if time_ns > last_ns:
                taus = 2 * math.pi * self.bandwidth_hz * (time_ns - last_ns) / 1e9
                ramp_lag = (primary - last_input) * -math.expm1(-taus) / taus
                output = primary - ramp_lag + (output - last_input) * math.exp(-taus)
        self._last = time_ns, primary, output
        return output

    def _convert(self, value: float) -> float:
        if self.full_scale is None:
            return value
        if abs(value) > self.full_scale:
            return math.copysign(math.inf, value)
        if self.bits is None:
            return value
        codes = 1 << (self.bits - 1)  # on each side of zero
        step = self.full_scale / codes
        return min(round(value / step), codes - 1) * step
