"""Solve the power flow of all AC islands, DC networks and converters in one Newton iteration."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu, spsolve

from hil.errors import NoSolutionError
from hil.grid.arrays import Floats
from hil.grid.flow_equations import FlowEquations, Schedule
from hil.grid.model import Grid
from hil.grid.state import State

_TOLERANCE_PU = 1e-11
_MOST_ITERATIONS = 40
_STEP_LENGTHS = 0.5 ** np.arange(10)
_START_COS = 0.9


@dataclass(frozen=True, slots=True)
class PowerFlow:
    state: State
    iterations: int


def solve_power_flow(grid: Grid, start: State | None = None) -> PowerFlow:
    return solve_schedule(FlowEquations(grid), Schedule.of(grid), start)


def solve_schedule(equations: FlowEquations, schedule: Schedule, start: State | None = None) -> PowerFlow:
    """The power flow at other set points than the grid's own."""
    x = _cold_start(equations, schedule) if start is None else _warm_start(equations, schedule, start)
    x = np.where(np.isnan(equations.held), x, equations.held)
    mismatch, limits, iterations = equations.mismatch(x, schedule), tolerances(equations), 0
    while not (np.abs(mismatch) <= limits).all():
        improved = _newton_step(equations, schedule, x, mismatch) if iterations < _MOST_ITERATIONS else None
        if improved is None:
            raise NoSolutionError(
                f'the power flow of "{equations.grid.name}" finds no solution; after {iterations} iterations '
                f"the largest mismatch is {equations.describe_worst(mismatch)}"
            )
        (x, mismatch), iterations = improved, iterations + 1
    state = equations.state(x)
    _require_operable(equations.grid, state)
    return PowerFlow(state, iterations)


def tolerances(equations: FlowEquations) -> Floats:
    """The mismatch allowed in each equation. Rounding leaves more where impedances are tiny."""
    grid = equations.grid
    ac, dc = (abs(network.admittance).sum(axis=1) for network in (grid.ac, grid.dc))
    sizes = np.concatenate((ac, ac, dc, np.zeros(2 * len(grid.lccs))))
    limits: Floats = _TOLERANCE_PU + 16 * np.finfo(float).eps * sizes[equations.free]
    return limits


def _require_operable(grid: Grid, state: State) -> None:
    """Refuse a root of the equations that no thyristor bridge can reach."""
    for converter, cos, idc in zip(grid.lccs, state.lcc_cos, state.lcc_idc, strict=True):
        problem = f'the power flow of "{grid.name}" has no solution: converter "{converter.name}" would need'
        if idc < -1e-9:
            raise NoSolutionError(f"{problem} to conduct backwards ({idc:.4g} pu); check the roles and orders")
        if abs(cos) > 1:
            raise NoSolutionError(
                f"{problem} cos {converter.angle_name} = {cos:.4f}; "
                f'raise its ratio or the voltage at bus "{converter.bus}", or lower the orders'
            )


def _newton_step(
    equations: FlowEquations, schedule: Schedule, x: Floats, mismatch: Floats
) -> tuple[Floats, Floats] | None:
    """Shortened until the mismatch falls, so that a failure stops near its cause. None if it never does."""
    try:
        step = splu(equations.jacobian(x)).solve(mismatch)
    except RuntimeError:  # singular
        return None
    with np.errstate(all="ignore"):
        for length in _STEP_LENGTHS:
            trial = x.copy()
            trial[equations.free] -= length * step
            left = equations.mismatch(trial, schedule)
            if np.square(left).sum() < np.square(mismatch).sum():
                return trial, left
    return None


def _warm_start(equations: FlowEquations, schedule: Schedule, start: State) -> Floats:
    """Each island is turned to meet its slack, and what `start` does not know is started cold."""
    grid, x = equations.grid, equations.variables(start)
    angle, held_angle = equations.blocks(x)[0], equations.blocks(equations.held)[0]
    for island in grid.islands:
        slack = island[np.argmin(np.isnan(held_angle[island]))]
        angle[island] += held_angle[slack] - angle[slack]
    return np.where(np.isnan(x), _cold_start(equations, schedule), x) if np.isnan(x).any() else x


def _cold_start(equations: FlowEquations, schedule: Schedule) -> Floats:
    grid, lcc, x = equations.grid, equations.grid.lcc, np.ones(len(equations.held))
    angle, magnitude, vdc, cos, idc = equations.blocks(x)
    angle[:] = _no_load_angles(grid, equations.blocks(equations.held)[0])
    magnitude[lcc.terminal] = lcc.gain / lcc.current_gain
    cos[:] = _START_COS
    controls = np.array([converter.control for converter in grid.lccs])
    for network in np.unique(grid.dc.island_of[lcc.dc_bus]):
        members = grid.dc.island_of[lcc.dc_bus] == network
        level = _START_COS * lcc.gain[members].mean()
        vdc[grid.dc.island_of == network] = level
        ordered = members & np.isin(controls, ("current", "power"))
        idc[ordered] = (schedule.orders / np.where(controls == "power", level, 1))[ordered]
        following = members & ~ordered
        idc[following] = abs((lcc.sign * idc)[ordered].sum()) / following.sum()
    return x


def _no_load_angles(grid: Grid, held: Floats) -> Floats:
    """The angles that slacks and phase shifters alone would set. From zero, a 150° winding would diverge."""
    ac, free, angles = grid.ac, np.isnan(held), np.nan_to_num(held)
    shifts = np.array([branch.shift_rad for branch in grid.all_branches])
    if free.any() and (shifts.any() or angles.any()):
        weights = ac.closed / np.array([abs(complex(branch.r, branch.x)) for branch in grid.all_branches])
        buses = sparse.eye_array(len(held), format="csr")
        incidence = buses[ac.from_bus] - buses[ac.to_bus]
        weighted = incidence.T[free] @ sparse.diags_array(weights)
        laplacian = (weighted @ incidence[:, free]).tocsc()
        angles[free] = spsolve(laplacian, weighted @ (shifts - incidence @ angles))
    return angles
