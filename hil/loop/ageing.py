"""Weighs readings that were not taken at the instant, and tells one that the grid has left behind from a wrong one.

A reading is judged once, when it first serves. After that a disagreement means that the grid has moved.
"""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from drivers.reading import Reading, Values
from hil.loop.align import MeasurementSet
from hil.loop.lane import Lane

if TYPE_CHECKING:
    from hil.estimation import Estimate

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

_NOISE = 2.0  # sigmas of a difference that are no sign of movement
_AGREES = 4.0  # sigmas
_FITS_KEPT = 256


@dataclass(slots=True)
class _Judged:
    reading: Reading
    sound: Flags  # of its measurements, those that were not rejected


class Ageing:
    """A held value's variance is σ² + (speed · age)² + gap². Its gap is its distance from the latest estimate."""

    def __init__(self, lanes: Sequence[Lane]) -> None:
        self._lanes = lanes
        feeds = [lane.feed for lane in lanes if not lane.feed.monitored]
        self._owners = [n for n, lane in enumerate(lanes) if not lane.feed.monitored for _ in lane.feed.measurements]
        self._least_speed = np.array([feed.ageing_per_s for feed in feeds for _ in feed.measurements])
        self._floor_pu = np.array([each.floor / each.base for feed in feeds for each in feed.measurements])
        self._speed_pu_s, self._gap_pu = np.zeros(len(self._floor_pu)), np.zeros(len(self._floor_pu))
        self._judged: dict[int, _Judged] = {}
        self._fits: deque[tuple[int, Values]] = deque(maxlen=_FITS_KEPT)
        self._doubted: set[int] = set()

    def estimate(self, measured: MeasurementSet, sigma: Floats, solve: "Callable[[Floats], Estimate]") -> "Estimate":
        """`sigma` is that of the devices alone. `solve` estimates from the set's values, with the sigmas given."""
        if not measured.held:
            return solve(sigma)
        age_s, stale = np.zeros(len(sigma)), np.zeros(len(sigma), np.bool_)
        for device, held in measured.held.items():
            rows, reading = self._lanes[device].feed.rows, held.reading
            age_s[rows] = (abs(measured.instant_ns - reading.timestamp_ns) + (reading.time_error_ns or 0)) / 1e9
            stale[rows] = not held.is_new
        size_pu = np.fmax(np.abs(measured.values), self._floor_pu)
        speed_pu_s = np.fmax(self._speed_pu_s, self._least_speed * size_pu)
        aged = np.sqrt(sigma**2 + (speed_pu_s * age_s) ** 2 + (self._gap_pu * stale) ** 2)
        estimate = solve(aged)
        if (excused := self._excused(measured, estimate, aged, stale, age_s > 0)).any():
            # So wide that they contradict nothing, though a state that only they see is still seen.
            lenient = solve(np.where(excused, np.fmax(size_pu, 1.0), aged))
            if lenient.failure is None and _verdict(lenient) != _verdict(estimate):
                estimate = lenient
        self._learn(measured, estimate, sigma)
        return estimate

    def _excused(
        self, measured: MeasurementSet, estimate: "Estimate", sigma: Floats, stale: Flags, off_instant: Flags
    ) -> Flags:
        """The values that may be right for their own time, if the estimate has met a new disagreement."""
        doubted, nothing = {*estimate.rejected_rows, *estimate.ambiguous_rows}, np.zeros_like(stale)
        blames_stale = stale[list(doubted)].any()
        if estimate.consistent and doubted <= self._doubted and not blames_stale:
            return nothing
        new = {device: held.reading for device, held in measured.held.items() if held.is_new}
        can_vouch = bool(self._fits) and np.isfinite(measured.values[~off_instant]).any()
        if can_vouch and all(self._agreed(device, reading, sigma) for device, reading in new.items()):
            return stale | off_instant
        onsets = [rows[0] for rows in estimate.rejected_groups if not self._doubted.issuperset(rows)]
        is_one_new_value = len(onsets) == 1 and self._owners[onsets[0]] in new
        return nothing if is_one_new_value and estimate.consistent and not blames_stale else stale

    def _agreed(self, device: int, reading: Reading, sigma: Floats) -> bool:
        """Whether a reading agrees with the last estimate before its stamp, or before the earliest it can be from."""
        lane, limits = self._lanes[device], _AGREES * sigma[self._lanes[device].feed.rows]
        for taken_ns in {reading.timestamp_ns, reading.timestamp_ns - (reading.time_error_ns or 0)}:
            instant_ns, fitted = next((fit for fit in reversed(self._fits) if fit[0] <= taken_ns), self._fits[0])
            if not (np.abs(lane.channels.measure(reading, instant_ns) - fitted[lane.feed.rows]) > limits).any():
                return True
        return False

    def _learn(self, measured: MeasurementSet, estimate: "Estimate", sigma: Floats) -> None:
        self._doubted = {*estimate.rejected_rows, *estimate.ambiguous_rows}
        self._gap_pu = _beyond_noise(measured.values - estimate.fitted, sigma)
        self._fits.append((measured.instant_ns, estimate.fitted))
        sound = np.ones(len(sigma), np.bool_)
        sound[list(estimate.rejected_rows)] = False
        for device, held in measured.held.items():
            if held.is_new:
                self._time(device, _Judged(held.reading, sound[self._lanes[device].feed.rows]), measured, sigma)

    def _time(self, device: int, latest: _Judged, measured: MeasurementSet, sigma: Floats) -> None:
        """Take each channel's speed from its last two readings. Only now, or an error would excuse itself."""
        lane, before = self._lanes[device], self._judged.get(device)
        self._judged[device] = latest
        if before is not None and before.reading.layout is lane.channels.layout:
            rows, apart_ns = lane.feed.rows, abs(latest.reading.timestamp_ns - before.reading.timestamp_ns)
            change = measured.values[rows] - lane.channels.measure(before.reading, measured.instant_ns)
            speed_pu_s = _beyond_noise(change, sigma[rows]) / max(apart_ns, lane.cadence.period_ns) * 1e9
            np.copyto(self._speed_pu_s[rows], speed_pu_s, where=before.sound & latest.sound)


def _beyond_noise(difference: Values, sigma: Floats) -> Floats:
    """Zero where the difference is not known."""
    excess: Floats = np.sqrt(np.fmax(np.abs(difference) ** 2 - (_NOISE * sigma) ** 2, 0.0))
    return excess


def _verdict(estimate: "Estimate") -> tuple[bool, set[int], set[int]]:
    return estimate.consistent, set(estimate.rejected_rows), set(estimate.ambiguous_rows)
