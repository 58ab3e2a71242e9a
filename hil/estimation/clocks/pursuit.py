"""Look for wrong clocks in a frame that fails its tests: take the clock or the measurement that explains most."""

import math

import numpy as np

from hil.estimation.bad_data import find_suspects
from hil.estimation.clocks.alignment import Alignment, Frame, Turns
from hil.estimation.clocks.information import LEAST
from hil.estimation.compiled import Floats
from hil.estimation.fit import Fit, Readings

_MOST_PICKS = 24
_MOST_CANDIDATES = 6  # by each of two rankings
_FAVOUR = 0.7  # beside other errors, a wrong clock may explain a little less than the worst of its channels


def pursue(alignment: Alignment, frame: Frame, turns: Turns) -> tuple[Turns, list[int]]:
    """The clocks to try, and the measurements to leave out while their turns are fitted."""
    fitter, limits = alignment.fitter, alignment.limits
    removed: list[int] = []
    for _ in range(_MOST_PICKS):
        readings = alignment.read(frame, turns)
        fit = fitter.fit(readings, removed, wary=True)
        if not math.isfinite(fit.objective):
            break
        count = fitter.rows.measurements
        gains, suspect = np.zeros(count), np.zeros(count, np.bool_)
        has_suspects = find_suspects(fitter, readings, fit, limits, np.zeros(count), gains, suspect)
        if not has_suspects and limits.passes(fit.objective, fit.view.degrees_of_freedom):
            break
        gain, clock, turn_rad = _best_clock(alignment, readings, fit, gains)
        gains *= suspect
        if gain > max(limits.cost(1), _FAVOUR * gains.max()):
            turns = {**turns, clock: turns.get(clock, 0.0) + turn_rad}
        elif suspect.any() and len(removed) < frame.most:
            removed.append(int(gains.argmax()))
        else:
            break
        if turns:
            turns, _ = alignment.align(frame, turns, removed)
    return turns, removed


def _best_clock(alignment: Alignment, readings: Readings, fit: Fit, gains: Floats) -> tuple[float, int, float]:
    """Its gain, its number and its turn.

    In a model that is linear in the phasors, turning a clock's readings back by θ makes J a constant less
    2·(pull·sin θ + (dᵀSd − stretch)·cos θ). So the best θ is known at any size.
    """
    clocks = alignment.clocks
    direction = clocks.quadrature(readings.z)
    pull, stretch, weights = clocks.sums(readings.z, fit.fitted, fit.scale, direction)
    worst = np.argsort(-gains)[:_MOST_CANDIDATES].tolist()
    pulled = np.argsort(-(pull**2) / (weights[:, 0] + 1))[:_MOST_CANDIDATES].tolist()
    candidates = {*pulled, *(clocks.of_measurement.get(each, clocks.unnamed) for each in worst)} - {clocks.unnamed}
    if clocks.reference is not None and clocks.unnamed in clocks.beside(clocks.reference):
        candidates.discard(clocks.reference)  # the island cannot be turned to it
    best = 0.0, clocks.unnamed, 0.0
    for clock in sorted(candidates):
        rows = clocks.rows[clock]
        along = fit.solver.residual_variance(rows, direction[rows] * fit.scale[rows]) - stretch[clock]
        if along < 0:  # beyond a quarter turn what counts is how well the phasors' size is checked, as by a converter
            along = fit.solver.residual_variance(rows, readings.z[rows] * fit.scale[rows]) - stretch[clock]
        if (size := math.hypot(pull[clock], along)) > LEAST:
            best = max(best, (2 * (size - along), clock, math.atan2(pull[clock], along)))
    return best
