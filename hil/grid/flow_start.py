"""Where the power flow's iteration starts."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from hil.grid.arrays import Floats
from hil.grid.flow_equations import FlowEquations, Schedule
from hil.grid.flow_variables import Blocks
from hil.grid.model import Grid
from hil.grid.state import State

_START_COS = 0.9


def starts(equations: FlowEquations, schedule: Schedule, state: State | None) -> Iterator[Floats]:
    """The given state. Without one, the voltages that the grid's file holds, and then a cold start."""
    if state is not None:
        yield _completed(equations, schedule, equations.variables(state))
        return
    stored = np.array([bus.stored or np.nan for bus in equations.grid.buses], dtype=complex)
    unknown = np.full(len(equations.held), np.nan)
    if not np.isnan(stored).all():
        yield _completed(equations, schedule, np.r_[np.angle(stored), abs(stored), unknown[2 * len(stored) :]])
    yield _completed(equations, schedule, unknown)


def _completed(equations: FlowEquations, schedule: Schedule, x: Floats) -> Floats:
    """Each island is turned to meet its slack, and what is NaN is guessed."""
    grid, blocks, references = equations.grid, equations.blocks(x), equations.references
    given = np.nan_to_num(equations.blocks(equations.held).angle[references])
    blocks.angle[:] += np.append(given - blocks.angle[references], 0)[grid.ac.island_of]
    blocks.angle[references] = given
    np.copyto(x, equations.held, where=~np.isnan(equations.held))
    if np.isnan(x).any():
        guess = x.copy()
        _guess_ac(grid, equations.blocks(guess))
        _guess_dc(grid, equations.blocks(guess), schedule.orders)
        np.copyto(x, guess, where=np.isnan(x))
    return x


def _guess_ac(grid: Grid, x: Blocks) -> None:
    x.angle[:] = _no_load_angles(grid, x.angle)
    x.magnitude[np.isnan(x.magnitude)] = 1
    x.magnitude[grid.lcc.terminal] = x.magnitude[grid.lcc.bus] * grid.lcc.gain / grid.lcc.current_gain
    for vsc, bus in zip(grid.vscs, grid.vsc.bus, strict=True):
        x.magnitude[bus] = vsc.voltage or x.magnitude[bus]
        for inner in filter(None, (vsc.filter_bus, vsc.valve_bus)):
            x.magnitude[grid.bus_index[inner]] = x.magnitude[bus] / (vsc.ratio if vsc.transformer else 1)


def _guess_dc(grid: Grid, x: Blocks, orders: Floats) -> None:
    lcc, lccs = grid.lcc, len(grid.lccs)
    controls = np.array([converter.control or "" for converter in grid.lccs + grid.vscs], dtype=str)
    networks = grid.dc.island_of[np.r_[lcc.dc_bus, grid.vsc.dc_bus]]
    levels = np.where(controls == "voltage", orders, np.r_[_START_COS * lcc.gain, [vsc.vdc for vsc in grid.vscs]])
    setting = np.isin(controls, ("voltage", "angle", "droop"))
    x.cos[:], x.p[:], x.q[:] = _START_COS, np.where(controls == "voltage", 0, orders)[lccs:], 0
    for network in np.unique(networks):
        members = networks == network
        x.vdc[grid.dc.island_of == network] = level = levels[members & setting].mean()
        ordered, following = (members & ~setting)[:lccs], (members & setting)[:lccs]
        x.idc[ordered] = (orders / np.where(controls == "power", level, 1))[:lccs][ordered]
        surplus = (lcc.sign * x.idc)[ordered].sum() - x.p[members[lccs:]].sum() / level
        x.idc[following] = abs(surplus) / max(1, following.sum())


def _no_load_angles(grid: Grid, known: Floats) -> Floats:
    """The angles that the known ones and phase shifters alone would set. From zero, a 150° winding would diverge."""
    ac, free, angles = grid.ac, np.isnan(known), np.nan_to_num(known)
    if not free.any():
        return angles
    shifts = np.array([branch.shift_rad for branch in grid.all_branches])
    if shifts.any() or angles.any():
        weights = ac.closed / np.array([abs(complex(branch.r, branch.x)) for branch in grid.all_branches])
        buses = sparse.eye_array(len(known), format="csr")
        incidence = buses[ac.from_bus] - buses[ac.to_bus]
        weighted = incidence.T[free] @ sparse.diags_array(weights)
        laplacian = (weighted @ incidence[:, free]).tocsc()
        angles[free] = spsolve(laplacian, weighted @ (shifts - incidence @ angles))
    return angles
