"""How far the phasors of each station must turn before the estimator's tests notice."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.special import chdtri

from hil.estimation.residuals import screen
from hil.estimation.survey.point import OperatingPoint, Stations

_NO_RESIDUAL = 1e-13  # a variance, in units of σ²


def smallest_turns_rad(point: OperatingPoint, stations: Stations) -> list[float | None]:
    """The turn at which a test reaches its limit, so that with noise about every other frame fails it.

    The tests are the chi-square test, and that of each measurement which shares a state with the station. None
    where no turn is enough.
    """
    rows, pattern = point.rows, point.states_of_rows()[: point.rows.measured]
    owner = np.repeat(np.arange(rows.measurements), np.diff(rows.first_row[: rows.measurements + 1]))
    states_of = sparse.csr_array((np.ones(rows.measured), (owner, np.arange(rows.measured)))) @ pattern
    testable = np.bincount(owner, point.fit.solver.residual_variances()[: rows.measured, 0]) > _NO_RESIDUAL
    sharing = sparse.csr_array(states_of @ states_of.T)
    turns = []
    for station in stations:
        near = np.concatenate([sharing.indices[sharing.indptr[k] : sharing.indptr[k + 1]] for k in station])
        tested = np.unique(near[testable[near]]).tolist()
        turns.append(_smallest_turn_rad(point, station, tested) if tested else None)
    return turns


def _smallest_turn_rad(point: OperatingPoint, station: Sequence[int], tested: list[int]) -> float | None:
    fit, limits, rows = point.fit, point.limits, point.rows_of(tested)
    turn = (point.turn[rows] * fit.scale[rows]) * np.isin(rows, point.rows_of(station))
    residuals = fit.solver.residual_covariance(rows) @ turn
    widths = point.rows.first_row[np.add(tested, 1)] - point.rows.first_row[tested]
    gains = np.zeros(len(tested))
    screen(
        np.cumsum([0, *widths], dtype=np.int32), residuals, np.zeros(len(rows)), np.ones(len(rows)),
        point.fitter.norms[rows] * fit.scale[rows], fit.solver.residual_variances()[rows], limits.gains,
        limits.component, np.zeros(len(tested)), gains, np.zeros(len(tested), np.bool_),
    )  # fmt: skip
    shares = [gain / limits.cost(width) for gain, width in zip(gains.tolist(), widths.tolist(), strict=True)]
    if freedom := fit.view.degrees_of_freedom:
        room = chdtri(freedom, limits.chi_square_rate) - chdtri(freedom, 0.5)
        shares.append(float(turn @ residuals) / room if room > 0 else 0.0)
    # Each share grows with the square of the chord by which a phasor of 1 moves, and no chord is longer than 2.
    return 2 * math.asin(0.5 / math.sqrt(max(shares))) if max(shares) > 0.25 else None
