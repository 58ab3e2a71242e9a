"""Fit the turns of a given set of clocks to one frame, together with the state and the removal of bad data."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from hil.estimation.bad_data import Finding
from hil.estimation.clocks.groups import Clocks, Sums
from hil.estimation.clocks.information import Information
from hil.estimation.compiled import Complexes, Floats
from hil.estimation.fit import Fit, Fitter, Readings
from hil.estimation.residuals import Limits

Turns = dict[int, float]
"""In radians, by clock."""

_MOST_STEPS = 12
_MOST_ROUNDS = 3
_SMALL_GAIN = 50.0  # after a step that gains less, what is left to gain is lost in the noise
_LONGEST_STEP_RAD = 1.0


@dataclass(frozen=True, slots=True)
class Frame:
    values: Complexes
    sigma: Floats
    most: int  # removals
    clean: Callable[[Complexes, int], Finding]  # fits these values, with so many removals at most


@dataclass(slots=True)
class Account:
    """One explanation of a frame: the clocks that are turned back, and the measurements that are removed."""

    turns: Turns
    finding: Finding
    information: Information | None = None  # of the clocks in `turns`, in that order

    @property
    def readings(self) -> Readings:
        assert self.finding.readings is not None
        return self.finding.readings


class Alignment:
    def __init__(self, clocks: Clocks, fitter: Fitter, limits: Limits) -> None:
        self.clocks, self.fitter, self.limits = clocks, fitter, limits
        self._information: Information | None = None

    def read(self, frame: Frame, turns: Turns) -> Readings:
        return self.fitter.read(self.clocks.turned_back(frame.values, turns), frame.sigma)

    def direction(self, readings: Readings, fit: Fit) -> Floats:
        """Along the fitted phasors, which have no noise: a turn that nothing checks then shows no information."""
        return self.clocks.quadrature(self.fitter.levers(readings, fit))

    def sums(self, readings: Readings, fit: Fit) -> Sums:
        return self.clocks.sums(readings.z, fit.fitted, fit.scale, self.direction(readings, fit))

    def account(self, frame: Frame, turns: Turns, removed: Sequence[int]) -> Account:
        """Starts from these turns and removals, and keeps only the clocks whose turn is significant."""
        for _ in range(_MOST_ROUNDS):
            turns, information = self._significant(frame, turns, removed)
            finding = frame.clean(self.clocks.turned_back(frame.values, turns), frame.most)
            if not turns or set(finding.rejected) == set(removed):
                break
            removed = finding.rejected
        return Account(turns, finding, information)

    def _significant(self, frame: Frame, turns: Turns, removed: Sequence[int]) -> tuple[Turns, Information | None]:
        while turns:
            turns, information = self.align(frame, turns, removed)
            gains = [(turn / sigma) ** 2 for turn, sigma in zip(turns.values(), information.sigmas_rad, strict=True)]
            if min(gains) > self.limits.cost(1):
                return turns, information
            del turns[information.members[gains.index(min(gains))]]
        return turns, None

    def align(self, frame: Frame, turns: Turns, removed: Sequence[int]) -> tuple[Turns, Information]:
        """Gauss-Newton on the turns alone; each fit takes care of the state."""
        members, information = list(turns), self._information
        for steps in range(_MOST_STEPS):
            readings = self.read(frame, turns)
            fit = self.fitter.fit(readings, list(removed), wary=True)
            direction = self.direction(readings, fit)
            sums = self.clocks.sums(readings.z, fit.fitted, fit.scale, direction)
            if information is None or steps or not information.serves(fit, sums.weights, members):
                information = Information(self.clocks, fit, direction, sums.weights, members)
            step_rad, gain = information.step(sums.pull)
            share = _LONGEST_STEP_RAD / max(_LONGEST_STEP_RAD, *map(abs, step_rad))
            turns = {k: math.remainder(turns[k] + share * by, math.tau) for k, by in zip(turns, step_rad, strict=True)}
            if gain < _SMALL_GAIN + 1e-3 * fit.objective:
                break
        assert information is not None
        self._information = information
        return turns, information
