"""What a rig says of each device's channels: the measurements that they stand for, and how accurate those are."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from drivers.reading import Values
from hil.grid.quantity import Quantity

PHASE_TURN = {None: 1, "a": 1, "b": cmath.rect(1, 2 * math.pi / 3), "c": cmath.rect(1, -2 * math.pi / 3)}
"""What turns each phase of a balanced set onto the positive sequence."""

AGEING_PER_S = 0.002
"""How fast a held value is taken to move, as a share of it, while nothing shows it to be faster."""

_SIGMA_SLACK = 0.01


@dataclass(frozen=True, slots=True)
class Tap:
    """One channel of a device. Its value times `scale` is in the grid's volts, amps or watts."""

    channel: str
    scale: float = 1.0
    phase: str | None = None


@dataclass(frozen=True, slots=True)
class Measurement:
    """One value that the estimator gets: a single channel, or up to three phases combined."""

    quantity: Quantity
    taps: tuple[Tap, ...]
    base: float  # volts, amps or watts in one per unit
    accuracy: float  # three sigma, as a fraction of the reading
    floor: float  # in volts, amps or watts: a smaller reading is no more accurate than this one

    @property
    def label(self) -> str:
        return "+".join(tap.channel for tap in self.taps)

    def sigma(self, magnitude: float) -> float:
        return self.accuracy / 3 * max(magnitude, self.floor)


@dataclass(frozen=True)
class Feed:
    """What one device contributes to every measurement set."""

    name: str
    measurements: tuple[Measurement, ...]
    first_row: int
    rate_hz: Fraction  # unless the device states its own
    monitored: bool = False  # it is timed and examined, but has no rows in a set
    on_grid: bool = True  # else its values are in volts, amps and watts, with a base of 1
    ageing_per_s: float = AGEING_PER_S

    @cached_property
    def rows(self) -> slice:
        return slice(self.first_row, self.first_row + len(self.measurements))

    @cached_property
    def taps(self) -> dict[str, tuple[Measurement, Tap]]:
        return {tap.channel: (each, tap) for each in self.measurements for tap in each.taps}


class Sigmas:
    """The standard deviation of every measurement of a rig, in per unit, given its reading."""

    def __init__(self, feeds: Sequence[Feed]) -> None:
        measurements = [each for feed in feeds for each in feed.measurements]
        self._fraction = np.array([each.accuracy / 3 for each in measurements])
        self._floor_pu = np.array([each.floor / each.base for each in measurements])
        self._slack = _SIGMA_SLACK + 6 * self._fraction  # so that noise alone moves none
        self._held: NDArray[np.float64] = self._floor_pu * self._fraction
        self._lowest_pu, self._highest_pu = np.full(len(measurements), np.inf), np.zeros(len(measurements))

    def held(self, values: Values) -> NDArray[np.float64]:
        """As `of`, but each stays as it was while its reading moves little. The estimator then keeps its factor."""
        sizes_pu = np.maximum(np.abs(values), self._floor_pu)
        moved = np.flatnonzero((sizes_pu < self._lowest_pu) | (sizes_pu > self._highest_pu))
        if len(moved):
            sizes_pu, slack, self._held = sizes_pu[moved], self._slack[moved], self._held.copy()
            self._held[moved] = sizes_pu * self._fraction[moved]
            self._lowest_pu[moved], self._highest_pu[moved] = sizes_pu * (1 - slack), sizes_pu * (1 + slack)
        return self._held

    def of(self, values: Values) -> NDArray[np.float64]:
        sigmas: NDArray[np.float64] = np.fmax(np.abs(values), self._floor_pu) * self._fraction
        return sigmas
