"""An estimator at one state of its grid, with the readings that perfect devices would give there."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from hil.estimation.compiled import Complexes, Floats
from hil.estimation.estimator import Estimator, machinery_of
from hil.grid.model import Grid
from hil.grid.state import State

Stations = Sequence[Sequence[int]]
"""The measurements of each station, which share a clock and are lost together."""

_SOURCE_ADMITTANCE = -5j
_USUAL_COS = 0.9
_USUAL_IDC = 0.5


class OperatingPoint:
    """`fit.solver` holds the weighted rows there until the estimator is next used."""

    def __init__(self, estimator: Estimator, state: State, sigma_of: Callable[[Complexes], Floats]) -> None:
        self.measured, self.fitter, self.limits = machinery_of(estimator)
        self.state, self.rows = state, self.fitter.rows
        values: Complexes = np.nan_to_num(self.measured.evaluate(state)).ravel()
        values[[quantity.side == "status" for quantity in self.measured.quantities]] = np.nan
        # A state that is no power flow breaks the constraints. What the estimator makes of it keeps them.
        fitted = estimator.estimate(values, sigma=sigma_of(values), max_removals=0).fitted
        self.values: Complexes = np.where(np.isnan(fitted + values), values, fitted).ravel()
        self.sigma = sigma_of(self.values)
        self.fit = self.fitter.fit(self.fitter.read(self.values, self.sigma), [], wary=False)
        self.is_phasor = np.array([quantity.is_phasor for quantity in self.measured.quantities])
        self.turn = self.fitter.read((1j * self.values * self.is_phasor).ravel(), self.sigma).z
        """What each row gains for a radian by which its phasor is turned."""

    def rows_of(self, measurements: Iterable[int]) -> list[int]:
        first_row = self.rows.first_row
        return [row for each in measurements for row in range(first_row[each], first_row[each + 1])]

    def states_of_rows(self) -> sparse.csr_array:
        """Rows × states: 1 where a row depends on a state."""
        rows = self.rows
        entries = ((rows.values != 0).astype(np.float64), rows.columns.copy(), rows.first_entry.copy())
        pattern = sparse.csr_array(entries, (rows.count, rows.states))
        pattern.eliminate_zeros()
        return pattern


def ordinary_state(grid: Grid) -> State:
    """For a grid with no power flow: wherever something may inject, a source near 1 pu behind a reactance."""
    rng, lcc, count = np.random.default_rng(0), grid.lcc, len(grid.buses)
    sources = np.where(grid.passive_buses, 1e-9, 1) * _SOURCE_ADMITTANCE
    shunts = sources.copy()
    lag = np.arccos(lcc.sign * _USUAL_COS)
    np.add.at(shunts, lcc.terminal, _USUAL_IDC * lcc.current_gain**2 / lcc.gain * np.exp(-1j * lag))
    currents = sources * rng.uniform(1, 1.05, count) * np.exp(1j * rng.uniform(-0.1, 0.1, count))
    voltages = spsolve((grid.ac.admittance + sparse.diags_array(shunts)).tocsc(), currents) if count else currents

    levels = np.ones(grid.dc.island_count)
    levels[grid.dc.island_of[lcc.dc_bus]] = _USUAL_COS * lcc.gain * np.abs(voltages[lcc.bus])
    fed = rng.uniform(-0.1, 0.1, len(grid.dc_buses)) * ~grid.dc_zero_injections
    fed[lcc.dc_bus] = lcc.sign * _USUAL_IDC
    dc_voltages = levels[grid.dc.island_of] + np.linalg.pinv(grid.dc.admittance.toarray()) @ fed
    cos, idc = np.full(len(grid.lccs), _USUAL_COS), np.full(len(grid.lccs), _USUAL_IDC)
    return State(voltages, dc_voltages, cos, idc, np.full(len(grid.vscs), 0.5 + 0.1j))
