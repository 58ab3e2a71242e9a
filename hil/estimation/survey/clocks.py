"""How far the phasors of a station must turn before the estimator's tests notice."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import chdtri

from hil.estimation.compiled import Floats
from hil.estimation.estimator import Estimator
from hil.estimation.residuals import screen
from hil.estimation.survey.point import OperatingPoint
from hil.grid.arrays import Ints

_MOST_EXACT = 2000  # measurements; beyond, a solve for every station takes too long


def smallest_turn_rad(point: OperatingPoint, station: Sequence[int]) -> float | None:
    """The turn at which a test reaches its limit, so that with noise about every other frame fails it.

    None if no turn is enough. In a very large set it may be up to twice the truth.
    """
    fit, limits, rows = point.fit, point.limits, point.rows_of(station)
    turn = point.turn[rows] * fit.scale[rows]
    residuals = fit.solver.residual_covariance(rows) @ turn
    objective = float(turn @ residuals)
    # A share is that of a test's limit which a turn uses up, if it moves a phasor of 1 by a chord of 1.
    share = _largest_share(point, np.asarray(station), np.asarray(rows), residuals)
    if freedom := fit.view.degrees_of_freedom:
        room = chdtri(freedom, limits.chi_square_rate) - chdtri(freedom, 0.5)
        share = max(share, objective / room)
    # No measurement's gain exceeds J. So only a station whose own gains fall short of it needs all residuals.
    slack = 1 if point.rows.measurements <= _MOST_EXACT else 2
    if objective / limits.cost(1) > max(0.25, slack**2 * share):
        z, fitted = np.zeros(point.rows.count), np.zeros(point.rows.count)
        z[rows] = point.turn[rows]
        fit.solver.solve(z, np.zeros(point.rows.count), np.zeros(point.rows.states), fitted)
        everything = np.arange(point.rows.measurements), np.arange(point.rows.measured)
        share = max(share, _largest_share(point, *everything, ((z - fitted) * fit.scale)[: point.rows.measured]))
    return 2 * math.asin(0.5 / math.sqrt(share)) if share > 0.25 else None  # no chord is longer than 2


def smallest_tracked_turns_rad(point: OperatingPoint, estimator: Estimator) -> dict[str, float]:
    """The clocks that are tracked against a reference have one more test. It uses the estimator."""
    report = estimator.estimate(point.values, sigma=point.sigma).clock_report
    sigmas_rad = report.tracked_sigmas_rad if report else {}
    return {name: math.sqrt(point.limits.cost(1)) * sigma_rad for name, sigma_rad in sigmas_rad.items()}


def _largest_share(point: OperatingPoint, measurements: Ints, rows: Ints, residuals: Floats) -> float:
    """`residuals` are those of the measurements' `rows`, in units of σ."""
    fit, limits, gains = point.fit, point.limits, np.zeros(len(measurements))
    widths = point.rows.first_row[measurements + 1] - point.rows.first_row[measurements]
    screen(
        np.r_[0, np.cumsum(widths)].astype(np.int32), residuals, np.zeros(len(rows)), fit.used[rows].astype(np.float64),
        point.fitter.norms[rows] * fit.scale[rows], fit.solver.residual_variances()[rows], limits.gains,
        limits.component, np.zeros(len(gains)), gains, np.zeros(len(gains), np.bool_),
    )  # fmt: skip
    return float((gains / np.where(widths == 1, limits.cost(1), limits.cost(2))).max())
