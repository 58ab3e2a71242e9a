"""The same problem in plain scipy: the paper's form of the constraints, and numerical derivatives."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from hil.grid.lcc import voltage_balance
from hil.grid.state import State


def pack(case):
    """The true state, then the AC current that each converter draws."""
    truth, lcc = case.truth, case.grid.lcc
    v, idc = truth.voltages[lcc.terminal], truth.lcc_idc
    active = lcc.sign * truth.dc_voltages[lcc.dc_bus] * idc
    drawn = np.conj((active + 1j * np.sqrt((abs(v) * lcc.current_gain * idc) ** 2 - active**2)) / v)
    return np.r_[truth.voltages.view(float), truth.dc_voltages, truth.lcc_cos, idc, drawn.view(float)]


def unpack(grid, x):
    sizes = [2 * len(grid.buses), len(grid.dc_buses), len(grid.lccs), len(grid.lccs)]
    v, vdc, cos, idc, drawn = np.split(x.copy(), np.cumsum(sizes))
    return State(v.view(complex), vdc, cos, idc), drawn.view(complex)


def real_rows(case, values):
    return np.r_[values.real, values.imag[case.is_phasor]]


def measure(case, x):
    return real_rows(case, case.measured.evaluate(unpack(case.grid, x)[0]))


def constrain(case, x):
    grid, lcc = case.grid, case.grid.lcc
    state, drawn = unpack(grid, x)
    v, vdc, idc = state.voltages, state.dc_voltages[lcc.dc_bus], state.lcc_idc
    ac, dc = grid.ac.admittance @ v, grid.dc.admittance @ state.dc_voltages
    np.add.at(ac, lcc.terminal, drawn)
    np.subtract.at(dc, lcc.dc_bus, lcc.sign * idc)
    return np.r_[
        ac[grid.passive_buses].view(float),
        dc,
        voltage_balance(lcc.gain, lcc.resistance, v[lcc.bus], state.lcc_cos, vdc, idc)[0],
        (v[lcc.terminal] * drawn.conj()).real - lcc.sign * vdc * idc,
        abs(drawn) - lcc.current_gain * idc,
    ]


def jacobian(function, x, step=1e-6):
    return np.transpose([(function(x + d) - function(x - d)) / (2 * step) for d in step * np.eye(len(x))])


def linearised(method, x):
    """What a method's own rows read at x, and their Jacobian as a dense matrix."""
    rows = method.rows
    values, offset, matrix = rows.values.copy(), np.zeros(rows.count), np.zeros((rows.count, rows.states))
    method.linearise(x, np.ones(rows.count, bool), values, offset)
    matrix[np.repeat(np.arange(rows.count), np.diff(rows.first_entry)), rows.columns] = values
    return matrix @ x + offset, matrix


def hachtel(case, values):
    """Hachtel's augmented system, iterated from the truth. Returns the state and J."""
    x, z, sigma = pack(case), real_rows(case, values), real_rows(case, case.sigma * (1 + 1j))
    for _ in range(4):
        H = sparse.csc_array(jacobian(lambda x: measure(case, x), x) / sigma[:, None])
        C = sparse.csc_array(jacobian(lambda x: constrain(case, x), x))
        system = sparse.bmat([[sparse.eye(len(z)), None, H], [None, None, C], [H.T, C.T, None]], "csc")
        wanted = np.r_[(z - measure(case, x)) / sigma, -constrain(case, x), np.zeros(len(x))]
        x += splu(system).solve(wanted)[-len(x) :]
    return unpack(case.grid, x)[0], np.sum(((z - measure(case, x)) / sigma) ** 2)
