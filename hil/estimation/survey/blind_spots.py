"""What a set of rows cannot see at all: states, errors on measurements, and clocks. Weights play no part."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hil.estimation.compiled import Flags
from hil.estimation.fronts import analyse
from hil.estimation.solver import Solver
from hil.estimation.survey.point import OperatingPoint, Stations

_NEGLIGIBLE = 1e-9  # beside a row's largest coefficient
_NO_RESIDUAL = 1e-8  # of the turn that caused it
_ROUNDING = 1e-13  # all there is of a current that does not flow
_PROBES = 2


@dataclass(frozen=True, slots=True)
class BlindSpots:
    unobservable: tuple[str, ...]
    critical: frozenset[int]  # measurements
    unseen_clocks: frozenset[int]  # stations with phasors


class BlindSpotFinder:
    """Tests all clocks at once. The residuals of a turn d are S·d, and S is symmetric: so S·d is zero just when
    d is orthogonal to the residuals of random readings."""

    def __init__(self, point: OperatingPoint, stations: Stations) -> None:
        self._fitter, self._rows = point.fitter, point.rows
        rows = point.rows
        self._solver = Solver(rows, analyse(rows), _NEGLIGIBLE)
        self._scale = 1 / point.fitter.norms
        # A turn is free of residuals only where it is taken, so the usual point of the rank test will not do.
        self._jacobian = rows.values.copy()
        point.fitter.method.linearise(point.fit.x, point.fit.used, self._jacobian, np.zeros(rows.count))
        self._probes = np.random.default_rng(0).normal(size=(_PROBES, rows.count)) * point.fitter.norms
        self._probes[:, rows.measured :] = 0

        own_rows = [point.rows_of(station) for station in stations]
        columns = np.array([row for each in own_rows for row in each], np.int64)
        starts = np.cumsum([0, *map(len, own_rows)])
        self._turns = sparse.csr_array(
            ((point.turn * self._scale)[columns], columns, starts), (len(stations), rows.count)
        )
        self._sizes = np.sqrt((self._turns * self._turns).sum(axis=1))
        self._has_phasors = np.array([point.is_phasor[list(station)].any() for station in stations], np.bool_)

    def find(self, used: Flags) -> BlindSpots:
        observability = self._fitter.observability
        hidden = self._fitter.method.names(observability.view(used).hidden_states)
        critical = self._fitter.method.positions(observability.critical(used).tolist())
        return BlindSpots(hidden, frozenset(critical), self._unseen_clocks(used))

    def _unseen_clocks(self, used: Flags) -> frozenset[int]:
        rows, scale, unseen = self._rows, (self._scale * used).ravel(), self._has_phasors.copy()
        self._solver.factorise(self._jacobian, scale, np.zeros(rows.states, np.bool_), 0.0)
        for probe in self._probes:
            fitted = np.zeros(rows.count)
            self._solver.solve(probe, np.zeros(rows.count), np.zeros(rows.states), fitted)
            unseen &= np.abs(self._turns @ ((probe - fitted) * scale)) <= _NO_RESIDUAL * self._sizes + _ROUNDING
        return frozenset(np.flatnonzero(unseen).tolist())
