"""The shapes in time of what the events move."""

from dataclasses import dataclass

import numpy as np

from hil.grid.arrays import Floats


@dataclass(frozen=True, slots=True)
class Move:
    """A set point that changes evenly from start to end, or is a sine between them. A step has both the same."""

    start_ns: int
    end_ns: int
    index: int  # of the bus, the converter or the island
    size: complex
    lag_s: float = 0.0
    frequency_hz: float = 0.0

    def is_under_way(self, t_ns: int) -> bool:
        return self.start_ns <= t_ns < self.end_ns

    def share(self, corner_ns: int, after_s: Floats) -> Floats:
        """How much of its size applies at some times after a corner, and no later than the next one."""
        elapsed_s, length_s = (corner_ns - self.start_ns) / 1e9 + after_s, (self.end_ns - self.start_ns) / 1e9
        if corner_ns < self.start_ns:
            return np.zeros_like(after_s)
        if self.frequency_hz:
            return np.sin(2 * np.pi * self.frequency_hz * elapsed_s) * self.is_under_way(corner_ns)
        if self.is_under_way(corner_ns):
            return lagged_ramp_s(elapsed_s, self.lag_s) / length_s
        if not self.lag_s:
            return np.ones_like(after_s)
        left = -np.expm1(-length_s / self.lag_s) * self.lag_s / length_s if length_s else 1.0
        shares: Floats = 1 - left * np.exp(-((corner_ns - self.end_ns) / 1e9 + after_s) / self.lag_s)
        return shares


def lagged_ramp_s(elapsed_s: Floats, lag_s: float) -> Floats:
    """What a first-order lag makes of a ramp of slope 1."""
    return elapsed_s + lag_s * np.expm1(-elapsed_s / lag_s) if lag_s else elapsed_s
