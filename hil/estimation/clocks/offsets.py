"""The offset of every clock in one estimate. Those of the clocks that are not wrong are worked out on demand."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from threading import Lock

import numpy as np

from hil.errors import InputError
from hil.estimation.clocks.alignment import Alignment
from hil.estimation.clocks.groups import has_drifted
from hil.estimation.clocks.information import LEAST
from hil.estimation.clocks.search import Verdict
from hil.estimation.compiled import Complexes, Floats, Matrix
from hil.estimation.fit import Fit, Fitter, Readings
from hil.estimation.observability import View
from hil.estimation.solver import Solver

_FEWEST = 3  # clocks that check each other; of two, either may be the one that is off
_DRIFT = 0.05


@dataclass(frozen=True, slots=True)
class ClockOffset:
    """A clock that runs ahead has a positive offset, and its phasors lag: their turn is negative."""

    offset_us: float
    sigma_us: float
    turn_deg: float
    corrected: bool
    """The offset is significant, and the clock's phasors were turned back."""


class Gauge:
    """Each clock's turn against all the rest. It has a solver of its own, so that any thread may ask it later."""

    def __init__(self, alignment: Alignment, frequency_hz: float | None) -> None:
        self.clocks, self.frequency_hz = alignment.clocks, frequency_hz
        self._alignment, self._lock = alignment, Lock()
        self._solver: Solver | None = None
        self._taken_at: tuple[View, Matrix] | None = None
        self._information, self._exposure = np.zeros(self.clocks.count), np.zeros(self.clocks.count)
        self._sigmas_rad = np.full(self.clocks.count, np.nan)

    def turns_rad(self, fitter: Fitter, readings: Readings, fit: Fit) -> tuple[Floats, Floats]:
        """And their σ."""
        direction = self._alignment.direction(readings, fit)
        pull, _, weights = self.clocks.sums(readings.z, fit.fitted, fit.scale, direction)
        with self._lock:
            if self._taken_at is None or self._taken_at[0] is not fit.view or has_drifted(self._taken_at[1], weights):
                self._refresh(fitter, fit, direction * fit.scale, readings.damping)
                self._taken_at = fit.view, weights
            return pull * self._sigmas_rad**2, self._sigmas_rad.copy()

    def _refresh(self, fitter: Fitter, fit: Fit, direction: Floats, damping: float) -> None:
        """Only for the clocks whose rows' residual variances have moved, as a lost frame moves few."""
        clocks = self.clocks
        solver = self._solver = self._solver or Solver(fitter.rows, fit.solver.tree)
        solver.factorise(fitter.jacobian(fit), fit.scale, fit.view.hidden_states, damping)
        spread = np.sqrt(solver.residual_variances()[:, 0].clip(0))
        exposure = clocks.sums(direction, direction, spread, direction).weights[:, 0]
        moved = np.flatnonzero(np.abs(exposure - self._exposure) > _DRIFT * self._exposure)
        groups = [clocks.rows[clock] for clock in moved.tolist()]
        self._information[moved] = solver.variances_of_sums(groups, direction[list(chain(*groups))])
        self._exposure[moved] = exposure[moved]
        self._sigmas_rad[:] = np.nan
        for island in clocks.islands:
            checked = [clock for clock in island if self._information[clock] > LEAST]
            if len(checked) >= _FEWEST or clocks.unnamed in checked:
                self._sigmas_rad[checked] = self._information[checked] ** -0.5


class ClockReport:
    """For the bench, which may learn the frequency only from its PMUs: in radians. Users read `offsets`."""

    def __init__(self, gauge: Gauge, fitter: Fitter, verdict: Verdict) -> None:
        self._gauge, self._fitter, self._verdict, self._names = gauge, fitter, verdict, gauge.clocks.names
        self._fit = verdict.account.finding.fit  # that of least squares, before any reweighting
        self.states = len(verdict.account.turns)
        """How many turns were fitted."""
        self.tracks = gauge.clocks.reference is not None

    def as_read(self, values: Complexes) -> Complexes:
        """True values, as the clocks would have them."""
        return self._gauge.clocks.turned_back(values, {k: -turn for k, turn in self._verdict.account.turns.items()})

    @property
    def wrong_rad(self) -> dict[str, float]:
        """The turn of each clock that is known to be wrong."""
        verdict = self._verdict
        return {self._names[k]: turn for k, turn in verdict.account.turns.items() if k not in verdict.disputed}

    @property
    def tracked_sigmas_rad(self) -> dict[str, float]:
        return {self._names[k]: sigma_rad for k, (_, sigma_rad) in self._verdict.tracked.items()}

    @property
    def disputes(self) -> list[tuple[tuple[str, ...], float]]:
        """Clocks of which some are wrong, with nothing to tell which; and by what angle they disagree."""
        names, turns = self._names, self._verdict.account.turns
        return [
            (tuple(names[k] for k in sorted({clock, *rivals}) if k < len(names)), abs(turns[clock]))
            for clock, rivals in self._verdict.disputed.items()
        ]

    @cached_property
    def turns_rad(self) -> tuple[Floats, Floats]:
        """Of every clock, in order, and their σ. NaN where it cannot be known."""
        verdict, clocks = self._verdict, self._gauge.clocks
        account, count = verdict.account, len(self._names)
        if self._fitter.failure(self._fit):
            return np.full(count, np.nan), np.full(count, np.nan)
        turns, sigmas = self._gauge.turns_rad(self._fitter, account.readings, self._fit)
        if account.information is not None:
            members = account.information.members
            turns[members], sigmas[members] = list(account.turns.values()), account.information.sigmas_rad
        for clock, rivals in verdict.disputed.items():
            turns[[clock, *rivals]] = sigmas[[clock, *rivals]] = np.nan
        for clock, (turn, sigma) in verdict.tracked.items():
            turns[clock], sigmas[clock] = turn, sigma
        if clocks.reference is not None:
            turns[clocks.reference] = sigmas[clocks.reference] = 0.0 if verdict.tracked else np.nan
        return turns[:count], sigmas[:count]

    def offsets(self) -> dict[str, ClockOffset]:
        if self._gauge.frequency_hz is None:
            raise InputError(
                "a clock offset needs a frequency, and the grid has none; give make_estimator frequency_hz"
            )
        us_per_rad, wrong = 1e6 / math.tau / self._gauge.frequency_hz, self.wrong_rad
        return {
            name: ClockOffset(0.0 - turn * us_per_rad, sigma * us_per_rad, math.degrees(turn), name in wrong)
            for name, turn, sigma in zip(self._names, *(each.tolist() for each in self.turns_rad), strict=True)
        }
