"""The states of a grid in rectangular coordinates, and the equations that are linear in them."""

from collections import defaultdict
from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from hil.estimation.compiled import Flags, Floats
from hil.estimation.rows import Equation
from hil.grid.arrays import Sparse
from hil.grid.model import Grid
from hil.grid.state import QuantityMap, State
from hil.grid.switching import dead_buses, switchable


@dataclass(frozen=True, slots=True)
class Switch:
    """Branches opened or closed since a method was built."""

    measured: QuantityMap  # on the switched grid
    positions: list[int]  # of the quantities whose coefficients change
    buses: list[int]  # at the branches' ends


class Layout:
    """In order: each AC voltage as a pair, the DC voltages, each LCC's cosine, and each LCC's DC current.

    Then come the converters' other currents, by the converter's position: as pairs the AC currents that LCCs
    have `drawn` and VSCs have `injected`, and the DC currents that VSCs have `taken`.

    Equations name the far end of an open branch too, with zeros, so that no switch changes their pattern.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.vdc = 2 * len(grid.buses)
        self.cos = self.vdc + len(grid.dc_buses)
        self.idc = self.cos + len(grid.lccs)
        self._end = self.idc + len(grid.lccs)
        # Beside an unknown load a converter's AC current says nothing, so there it is no state.
        self._passive, self._dc_passive = grid.passive_buses.copy(), grid.dc_passive_buses.copy()
        vsc = grid.vsc
        # Nor does a shared terminal tell whose reactive power is whose, on which a VSC's loss depends.
        self._passive[vsc.terminal[~vsc.alone]] = self._dc_passive[vsc.dc_bus[~vsc.alone]] = False
        self.size = self._end
        self.drawn = self._add_states(self._passive[grid.lcc.terminal], width=2)
        self.injected = self._add_states(vsc.alone, width=2)
        self.taken = self._add_states(self._dc_passive[vsc.dc_bus], width=1)
        self._in_service = np.array([bus.in_service for bus in grid.buses], np.bool_)
        self._as_built, self._open = grid, _open_branches(grid)

    def switched(self, switch: Switch) -> tuple["Layout", dict[int, Equation]]:
        """The layout then, and the equations that change, by their place in `first_terms` and then `current_laws`."""
        layout, measured = copy(self), switch.measured
        layout.grid, layout._open = measured.grid, _open_branches(measured.grid)
        equations = {row: layout._first_term(measured, row) for row in switch.positions}
        for bus in switch.buses:
            if self._passive[bus]:
                law = len(measured.quantities) + int(np.count_nonzero(self._passive[:bus]))
                equations[law] = _phasor(layout._current(bus, None, layout.grid.ac.current(bus)))
        return layout, equations

    def flat(self) -> Floats:
        x = np.zeros(self.size)
        x[: self.vdc : 2], x[self.vdc : self.cos], x[self.cos : self.idc] = 1.0, 1.0, 0.95
        return x

    def state(self, x: Floats, hidden: Flags | None) -> State:
        x = x.copy()
        voltages = x[: self.vdc].view(np.complex128)
        if hidden is not None:
            x[hidden] = np.nan
            voltages[np.isnan(voltages)] = complex(np.nan, np.nan)
        power = np.full(len(self.grid.vscs), complex(np.nan, np.nan))
        for converter, i in self.injected.items():
            power[converter] = voltages[self.grid.vsc.terminal[converter]] * complex(x[i], -x[i + 1])
        return State(voltages, x[self.vdc : self.cos], x[self.cos : self.idc], x[self.idc : self._end], power)

    def state_jacobian(self) -> Sparse:
        """Of all but the VSCs' powers, whose rows are empty."""
        buses, columns = len(self.grid.buses), np.arange(self._end)
        is_ac = columns < self.vdc
        entries = np.where(is_ac & (columns % 2 == 1), 1j, 1), (np.where(is_ac, columns // 2, columns - buses), columns)
        return sparse.csr_array(entries, shape=(self._end - buses + len(self.grid.vscs), self.size))

    def vsc_power_jacobian(self, x: Floats) -> Sparse:
        """The rows that `state_jacobian` leaves empty."""
        first = self._end - len(self.grid.buses)
        jacobian = sparse.lil_array((first + len(self.grid.vscs), self.size), dtype=np.complex128)
        for converter, i in self.injected.items():
            t = 2 * self.grid.vsc.terminal[converter]
            voltage, conjugate = complex(x[t], x[t + 1]), complex(x[i], -x[i + 1])
            jacobian[first + converter, [t, t + 1, i, i + 1]] = [conjugate, 1j * conjugate, voltage, -1j * voltage]
        return jacobian.tocsr()

    def names(self, states: Flags) -> tuple[str, ...]:
        """Those of the states that results show. A bus that is out of service, or switched dead, is not one."""
        grid = self.grid
        shown = self._in_service if grid is self._as_built else self._in_service & ~dead_buses(grid, self._as_built)
        buses = np.flatnonzero((states[: self.vdc : 2] | states[1 : self.vdc : 2]) & shown)
        converters = [grid.lccs[k] for k in np.flatnonzero(states[self.cos : self.idc])]
        return (
            *(f"V:{grid.buses[k].name}" for k in buses),
            *(f"Vdc:{grid.dc_buses[k].name}" for k in np.flatnonzero(states[self.vdc : self.cos])),
            *(f"{converter.angle_name}:{converter.name}" for converter in converters),
        )

    def first_terms(self, measured: QuantityMap) -> list[Equation]:
        """The part of each quantity that is linear. It always names the quantity's own bus or converter."""
        return [self._first_term(measured, row) for row in range(len(measured.quantities))]

    def current_laws(self) -> list[Equation]:
        """Kirchhoff's current law at each bus where nothing unknown injects."""
        grid, lcc = self.grid, self.grid.lcc
        drawn: dict[int, dict[int, complex]] = defaultdict(dict)
        fed: dict[int, dict[int, complex]] = defaultdict(dict)
        for converter, state in self.drawn.items():
            drawn[int(lcc.terminal[converter])][state] = 1
        for converter, (bus, sign) in enumerate(zip(lcc.dc_bus.tolist(), lcc.sign.tolist(), strict=True)):
            fed[bus][self.idc + converter] = -sign
        for converter, state in self.injected.items():
            drawn[int(grid.vsc.terminal[converter])][state] = -1
        for converter, state in self.taken.items():
            fed[int(grid.vsc.dc_bus[converter])][state] = 1
        laws = []
        for bus in np.flatnonzero(self._passive).tolist():
            laws.append(_phasor(self._current(bus, None, _entries(grid.ac.admittance, bus)) | drawn[bus]))
        for bus in np.flatnonzero(self._dc_passive).tolist():
            network = {self.vdc + k: g for k, g in _entries(grid.dc.admittance, bus).items()}
            laws.append(_real({self.vdc + bus: 0} | network | fed[bus]))
        return laws

    def _first_term(self, measured: QuantityMap, row: int) -> Equation:
        quantity, location, terms = measured.quantities[row], measured.locations[row], _entries(measured.terms, row)
        if quantity.side == "status":
            return _real({0: 0})
        if quantity.side != "ac":
            own = location.index + (self.vdc if quantity.side == "dc" else self.cos)
            return _real({own: 0} | {k + self.vdc // 2: g for k, g in terms.items()})
        if quantity.unit == "V":
            return _phasor({2 * location.index: 1})
        return _phasor(self._current(location.index, location.branch, terms))

    def _current(self, bus: int, branch: int | None, admittances: dict[int, complex]) -> dict[int, complex]:
        """By state, the coefficients of the current from a bus into one branch, or else into all."""
        spare = {2 * far: 0j for each, far in self._open.get(bus, ()) if branch in (None, each)}
        return {2 * bus: 0j} | spare | {2 * k: y for k, y in admittances.items()}

    def _add_states(self, wanted: Flags, width: int) -> dict[int, int]:
        states = {converter: self.size + width * k for k, converter in enumerate(np.flatnonzero(wanted).tolist())}
        self.size += width * len(states)
        return states


def _open_branches(grid: Grid) -> dict[int, list[tuple[int, int]]]:
    """By bus, each open branch that could close, and its far end."""
    at: dict[int, list[tuple[int, int]]] = defaultdict(list)
    for branch in np.flatnonzero(switchable(grid) & ~grid.ac.closed).tolist():
        near, far = int(grid.ac.from_bus[branch]), int(grid.ac.to_bus[branch])
        at[near].append((branch, far))
        at[far].append((branch, near))
    return at


def _entries(matrix: Any, row: int) -> dict[int, complex]:
    span = slice(matrix.indptr[row], matrix.indptr[row + 1])
    return dict(zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True))


def _phasor(terms: Mapping[int, complex]) -> Equation:
    """Each key is the first of a pair of states."""
    real = [part for y in terms.values() for part in (y.real, -y.imag)]
    imaginary = [part for y in terms.values() for part in (y.imag, y.real)]
    return [state + k for state in terms for k in (0, 1)], np.array([real, imaginary], np.float64)


def _real(terms: Mapping[int, complex]) -> Equation:
    return list(terms), np.array([[g.real for g in terms.values()]], np.float64)
