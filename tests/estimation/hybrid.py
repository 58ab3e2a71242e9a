"""Cases with SCADA and with VSCs, and their optimum by plain scipy."""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from hil.estimation import make_estimator
from hil.grid.file import load_grid
from hil.grid.powerflow import solve_power_flow
from hil.grid.vsc import dc_power
from tests.estimation import reference
from tests.estimation.cases import Case
from tests.grid.grids import random_hybrid_grid


@dataclass(frozen=True)
class Hybrid(Case):
    def sigma_of(self, values):
        return np.where(self._is_coarse, 1e-2, 1e-3) * np.maximum(np.abs(values), 0.1)

    @cached_property
    def _is_coarse(self):
        return np.array([quantity.kind in ("P", "Q", "Im", "Pdc") for quantity in self.measured.quantities])

    def estimator(self, method="unified", **options):
        return make_estimator(method, self.grid, self.names, self.sigma, **options)

    def without(self, values, *prefixes):
        return np.where([name.startswith(prefixes) for name in self.names], np.nan, values)


def ends(circuits):
    return [f"{a}:{b}:{circuit}" for (a, b), parallel in circuits.items() for circuit in parallel]


def scada(grid, flows=("P", "Q"), injections=("P", "Q")):
    names = [f"{kind}:{bus.name}" for bus in grid.buses for kind in ("Vm", *injections)]
    return names + [f"{kind}:{end}" for end in ends(grid.circuits) for kind in flows]


def pmus(grid, buses):
    sites = {bus.name for bus in buses}
    currents = [f"I:{end}" for end in ends(grid.circuits) if end.split(":")[0] in sites]
    return [*(f"V:{bus.name}" for bus in buses), *currents]


def dc_side(grid):
    names = [f"{kind}:{bus.name}" for bus in grid.dc_buses for kind in ("Vdc", "Pdc")]
    names += [f"{kind}:{end}" for end in ends(grid.dc_circuits) for kind in ("Idc", "Pdc")]
    names += [f"M:{converter.name}" for converter in grid.lccs + grid.vscs]
    return names + [f"{converter.angle_name}:{converter.name}" for converter in grid.lccs]


@cache
def solved_grid(name):
    """A bundled grid, or the random one of a seed."""
    grid = load_grid(name) if isinstance(name, str) else random_hybrid_grid(name)
    return grid, solve_power_flow(grid).state


def mixed(name, pmu_every=None, **kinds):
    grid, truth = solved_grid(name)
    phasors = pmus(grid, grid.buses[::pmu_every]) if pmu_every else []
    return Hybrid(grid, truth, scada(grid, **kinds) + phasors + dc_side(grid))


def phasors_only(name):
    grid, truth = solved_grid(name)
    return Hybrid(grid, truth, pmus(grid, grid.buses) + dc_side(grid))


def loaded(case, share):
    """With every AC load changed by a share."""
    loads = tuple(replace(load, p=load.p * (1 + share), q=load.q * (1 + share)) for load in case.grid.loads)
    return replace(case, truth=solve_power_flow(replace(case.grid, loads=loads)).state)


def optimum(case, values, held=()):
    """Hachtel's method from the truth, with no states for the VSCs and with the `held` buses at their true angles.

    Returns the state and J.
    """
    grid, lcc, vsc, held = case.grid, case.grid.lcc, case.grid.vsc, list(held)
    passive, dc_passive = grid.passive_buses.copy(), grid.dc_passive_buses.copy()
    passive[vsc.terminal] = dc_passive[vsc.dc_bus[~vsc.alone]] = False

    def unpack(x):
        state, drawn = reference.unpack(grid, x)
        power = (state.voltages * np.conj(grid.ac.admittance @ state.voltages))[vsc.terminal]
        return replace(state, vsc_power=np.where(vsc.alone, power, np.nan)), drawn

    def measure(x):
        return reference.real_rows(case, case.measured.evaluate(unpack(x)[0]))

    def constrain(x):
        state, drawn = unpack(x)
        v, power = state.voltages, np.nan_to_num(state.vsc_power)
        ac, dc = grid.ac.admittance @ v, grid.dc.admittance @ state.dc_voltages
        np.add.at(ac, lcc.terminal, drawn)
        np.subtract.at(dc, lcc.dc_bus, lcc.sign * state.lcc_idc)
        taken = dc_power(vsc, power.real, power.imag, abs(v[vsc.terminal]))[0]
        np.add.at(dc, vsc.dc_bus, taken / state.dc_voltages[vsc.dc_bus])
        converters = reference.constrain(case, x)[2 * grid.passive_buses.sum() + len(dc) :]
        return np.r_[ac[passive].view(float), dc[dc_passive], converters, np.angle(v / case.truth.voltages)[held]]

    x, z = reference.pack(case), reference.real_rows(case, values)
    sigma = reference.real_rows(case, case.sigma * (1 + 1j))
    for _ in range(6):
        H = sparse.csc_array(reference.jacobian(measure, x, 1e-7) / sigma[:, None])
        C = sparse.csc_array(reference.jacobian(constrain, x, 1e-7))
        # The last block settles the current of an LCC that shares its terminal, which nothing else does.
        system = sparse.bmat([[sparse.eye(len(z)), None, H], [None, None, C], [H.T, C.T, -1e-6 * sparse.eye(len(x))]])
        wanted = np.r_[(z - measure(x)) / sigma, -constrain(x), np.zeros(len(x))]
        x += splu(system.tocsc()).solve(wanted)[-len(x) :]
    return unpack(x)[0], np.sum(((z - measure(x)) / sigma) ** 2)
