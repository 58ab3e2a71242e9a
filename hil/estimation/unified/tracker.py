"""Follow a grid from frame to frame, from the last good estimate and with a frozen factor.

The track stands still: each frame's phasors are turned back to it, island by island, and the result is turned
forward again. So rotation never makes the factor stale, and no caller sees anything but absolute angles.
"""

import math
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import TYPE_CHECKING

import numpy as np

from hil.estimation.compiled import Complexes, Flags, Floats, kernel
from hil.estimation.fit import Fit, Readings, Stage
from hil.estimation.observability import Observability, View
from hil.estimation.residuals import Limits, screen
from hil.estimation.unified.cold import ColdFitter
from hil.estimation.unified.deferred import DeferredSolver
from hil.estimation.unified.frozen import FrozenSolver

if TYPE_CHECKING:
    from hil.estimation.method import Method
    from hil.estimation.unified.method import Unified

_TOLERANCE = 1e-7  # in pu; tighter than a cold fit's, as a frozen factor leaves more after the last step
_MOST_ITERATIONS = 16
_SLOW = 0.25  # a step above this share of the one before calls for a new factor
_JUMP = 0.3  # pu; from so far a warm start is no better a guide to the right root than a cold one
DOUBT = 0.7  # of its limit, from which a measurement is judged by exact variances


@dataclass(slots=True)
class Track:
    x: Floats
    applying: Flags
    start: View  # what the cold start saw without the converters' constraints


class Tracker(ColdFitter):
    def __init__(self, method: "Unified") -> None:
        super().__init__(method)
        self._frozen = FrozenSolver(self.rows, self._linear.tree, method.linear)
        self._exact = DeferredSolver(self.rows, self._linear.tree)
        self._standing = self.rows.values.copy(), np.zeros(self.rows.count)
        self._track: Track | None = None
        self._factorised_for: View | None = None
        self._latest: tuple[Fit, Floats, Floats] | None = None  # a warm fit, with its standing z and fitted
        self._doubted = False
        self._can_freeze = lru_cache(128)(self._hides_only_idle_states)
        count = self.rows.measurements
        self._verdicts = np.zeros(count), np.zeros(count), np.zeros(count, np.bool_)

    def switch(self, method: "Method", observability: Observability) -> None:
        super().switch(method, observability)
        self._standing = self.rows.values.copy(), np.zeros(self.rows.count)
        self._factorised_for = None

    def fit(self, readings: Readings, without: list[int], *, wary: bool) -> Fit:
        present = self._present(readings, without)
        warm = self._follow(self._track, readings, present) if self._track else None
        if warm and (without or _is_plausible(warm)):
            return warm
        # Either the frame is bad or the track is, and only a cold start can tell which.
        cold = super().fit(readings, without, wary=wary)
        if warm and not (cold.stage is Stage.SOLVED and cold.objective < 0.99 * warm.objective):
            return warm
        if self._is_worth_following(cold):
            start = self.observability.view(present & self.method.uncoupled)
            self._track = Track(cold.x.copy(), self.method.start(cold.x.copy(), cold.view), start)
            self._factorised_for = None
        return cold

    def rules_out_suspects(self, readings: Readings, fit: Fit, limits: Limits) -> bool:
        if not self._latest or self._latest[0] is not fit:
            return False
        doubted_before, self._doubted = self._doubted, not self._is_beyond_doubt(*self._latest, limits)
        if doubted_before and self._doubted:  # noise raises a doubt once, and stale variances again and again
            self._factorised_for = None
        return not self._doubted

    def warm_up(self, sigma: Floats) -> None:
        values = self.method.measured.evaluate(self.method.state(self.method.flat, None)).ravel()
        values[[quantity.side == "status" for quantity in self.method.measured.quantities]] = np.nan
        readings = self.read(values, sigma)
        present = self._present(readings, [])
        self._polar_step(readings, present)
        fit = self._prepare(self._exact, readings, present, self.method.in_mode, self.method.flat.copy())
        self._can_freeze(fit.view, fit.used.tobytes())
        self._frozen.factorise(self.rows.values, fit.scale, fit.view.hidden_states, readings.damping)
        self._frozen.residual_variances()

    def _follow(self, track: Track, readings: Readings, present: Flags) -> Fit | None:
        """The fit from the track, which moves on to it if it is good. None if it cannot be trusted."""
        fit = self._prepare(self._exact, readings, present, track.applying, track.x.copy())
        turns = self._turning.towards(track.x, readings.z, fit.scale)
        self._hold_references(track.x, fit.used, turns)
        z = self._turning.rows(readings.z, turns.conj())
        if not (self._reach(fit, z, track, readings.damping) and _is_near(fit.x, track.x, self.method.layout.cos)):
            self._factorised_for = None
            return None
        if self._is_worth_following(fit):
            # What is not seen stays where it was, or over a long run it could wander anywhere.
            track.x = fit.x if fit.view.complete else np.where(fit.view.hidden_states, track.x, fit.x).ravel()
        self._latest = fit, z, fit.fitted
        fit.x, fit.fitted = self._turning.states(fit.x, turns), self._turning.rows(fit.fitted, turns)
        self._exact.pending = partial(self._factorise_exactly, fit, readings.damping)
        return fit

    def _reach(self, fit: Fit, z: Floats, track: Track, damping: float) -> bool:
        """Take the fit to the optimum for the standing `z`, if the converters run there as they do on the track."""
        if not (
            self._converge(fit, z, track.applying, damping)
            and self.method.is_right_root(fit.x, track.start, fit.view, track.applying)
            and self.method.start(fit.x.copy(), fit.view).tobytes() == track.applying.tobytes()
        ):
            return False
        fit.objective = self._frozen.evaluate(*self._standing, z, fit.scale, fit.x, fit.fitted)
        return True

    def _is_beyond_doubt(self, fit: Fit, z: Floats, fitted: Floats, limits: Limits) -> bool:
        doubts = np.array([math.inf, DOUBT * limits.cost(1), DOUBT * limits.cost(2)])
        return limits.passes(fit.objective, fit.view.degrees_of_freedom) and not screen(
            self.rows.first_row, z, fitted, fit.scale, self.norms, self._frozen.residual_variances(), doubts,
            math.inf, *self._verdicts,
        )  # fmt: skip

    def _hold_references(self, x: Floats, used: Flags, turns: Complexes) -> None:
        """A reference bus stays at its angle in the track, and its island's turn takes it to the stated one."""
        references, values = self.method.references, self._standing[0]
        first = self.rows.count - len(references.buses)
        for k in used[first:].nonzero()[0].tolist():
            bus, at = references.buses[k], self.rows.first_entry[first + k]
            angle = math.atan2(x[2 * bus + 1], x[2 * bus])
            values[at], values[at + 1] = -math.sin(angle), math.cos(angle)
            island = self.method.layout.grid.ac.island_of[bus]
            turns[island] = references.no_load[bus] * complex(math.cos(angle), -math.sin(angle))

    def _converge(self, fit: Fit, z: Floats, applying: Flags, damping: float) -> bool:
        values, offset = self._standing
        can_freeze, last_move, last_objective = self._can_freeze(fit.view, fit.used.tobytes()), math.inf, math.inf
        for fit.iterations in range(1, _MOST_ITERATIONS + 1):
            self.method.linearise(fit.x, applying, values, offset)
            if self._factorised_for is not fit.view or not can_freeze:
                self._frozen.factorise(values, fit.scale, fit.view.hidden_states, damping)
                self._factorised_for = fit.view
            objective, moved = self._frozen.step(values, offset, z, fit.scale, fit.x)
            if not math.isfinite(objective):
                return False
            if moved < _TOLERANCE and (can_freeze or abs(objective - last_objective) <= 1e-6 * (1 + objective)):
                return True
            if moved > _SLOW * last_move:
                self._factorised_for = None
            applying = self._holding_corners(applying, fit.iterations, moved)
            last_move, last_objective = moved, objective
        return False

    def _hides_only_idle_states(self, view: View, used: bytes) -> bool:
        """A stale factor has only its damping against a pull on states that rows touch but do not determine."""
        in_use = np.repeat(np.frombuffer(used, np.bool_), np.diff(self.rows.first_entry)) & (self.rows.values != 0)
        return not view.hidden_states[self.rows.columns[in_use]].any()

    def _factorise_exactly(self, fit: Fit, damping: float) -> None:
        self._exact.factorise(self.jacobian(fit), fit.scale, fit.view.hidden_states, damping)

    def _is_worth_following(self, fit: Fit) -> bool:
        return fit.stage is Stage.SOLVED and _is_plausible(fit) and self._looks_like_a_grid(fit.x, fit.view)


def _is_plausible(fit: Fit) -> bool:
    """Lenient, so that understated sigmas or an ordinary bad reading cost no cold start."""
    return fit.objective < 1000 + 10 * fit.view.degrees_of_freedom


@kernel
def _is_near(x: Floats, before: Floats, voltages: int) -> bool:
    far = 0
    for state in range(voltages):
        far += not abs(x[state] - before[state]) < _JUMP
    return far == 0
