"""The equations of the AC/DC power flow, and their sparse Jacobian."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hil.errors import InputError, quoted
from hil.grid.arrays import Complexes, Floats, Ints, Sparse
from hil.grid.lcc import power_drawn, voltage_balance
from hil.grid.model import Grid
from hil.grid.state import State


@dataclass(frozen=True, slots=True, eq=False)
class Schedule:
    """The set points that can move while the equations keep their form."""

    injections: Complexes  # generation less load at each AC bus, converters apart
    orders: Floats  # of the converters

    @staticmethod
    def of(grid: Grid) -> "Schedule":
        injections = np.zeros(len(grid.buses), dtype=complex)
        for sign, elements in ((1, grid.generators), (-1, grid.loads)):
            for element in elements:
                if element.in_service:
                    injections[grid.bus_index[element.bus]] += sign * complex(element.p, element.q)
        return Schedule(injections, np.array([converter.order for converter in grid.lccs]))


class FlowEquations:
    """Five blocks of variables, each paired with a block of equations.

    Angles go with active power, magnitudes with reactive power, DC voltages with DC current, the
    converters' cosines with their voltage balances, and their currents with their controls. A variable
    that is held drops out with its equation; `free` lists the rest.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        ac, dc, converters = len(grid.buses), len(grid.dc_buses), len(grid.lccs)
        self._starts = np.cumsum([0, ac, ac, dc, converters, converters])
        self._y, self._g = grid.ac.admittance.tocoo(), grid.dc.admittance.tocoo()
        self._controls = {
            control: np.array([converter.control == control for converter in grid.lccs], dtype=float)
            for control in ("current", "power", "voltage", "angle")
        }

        self.held = np.full(self._starts[-1], np.nan)
        angle, magnitude, vdc, _, _ = self.blocks(self.held)
        for generator in grid.generators:
            if generator.in_service and generator.voltage is not None:
                magnitude[grid.bus_index[generator.bus]] = generator.voltage
                if generator.slack:
                    angle[grid.bus_index[generator.bus]] = generator.angle_rad
        angle[grid.ac.island_of < 0] = magnitude[grid.ac.island_of < 0] = 0
        vdc[~np.isin(grid.dc.island_of, grid.dc.island_of[grid.lcc.dc_bus])] = 0  # nothing charges them
        _require_slacks(grid, angle)
        _require_controls(grid)

        self.free: Ints = np.flatnonzero(np.isnan(self.held))
        self._position = np.full(len(self.held), -1)
        self._position[self.free] = np.arange(len(self.free))

    def blocks(self, x: Floats) -> list[Floats]:
        """Views of the angles, magnitudes, DC voltages, cosines and converter currents."""
        return [x[start:end] for start, end in zip(self._starts, self._starts[1:], strict=False)]

    def state(self, x: Floats) -> State:
        angle, magnitude, vdc, cos, idc = self.blocks(x)
        return State(magnitude * np.exp(1j * angle), vdc, cos, idc)

    def variables(self, state: State) -> Floats:
        v = state.voltages
        return np.concatenate((np.angle(v), abs(v), state.dc_voltages, state.lcc_cos, state.lcc_idc))

    def mismatch(self, x: Floats, schedule: Schedule) -> Floats:
        """One for each free variable."""
        grid, lcc, by = self.grid, self.grid.lcc, self._controls
        angle, magnitude, vdc, cos, idc = self.blocks(x)
        v, vm, vd = magnitude * np.exp(1j * angle), magnitude[lcc.bus], vdc[lcc.dc_bus]

        power = v * (grid.ac.admittance @ v).conj() - schedule.injections
        drawn = power_drawn(lcc.sign, lcc.gain, lcc.resistance, lcc.leakage, vm, cos, idc)[0]
        np.add.at(power, lcc.terminal, drawn)
        current = grid.dc.admittance @ vdc
        np.subtract.at(current, lcc.dc_bus, lcc.sign * idc)
        balance = voltage_balance(lcc.gain, lcc.resistance, vm, cos, vd, idc)[0]
        actual = by["current"] * idc + by["power"] * vd * idc + by["voltage"] * vd + by["angle"] * cos
        control = actual - np.where(by["angle"], np.cos(schedule.orders), schedule.orders)
        mismatches: Floats = np.concatenate((power.real, power.imag, current, balance, control))[self.free]
        return mismatches

    def jacobian(self, x: Floats) -> Sparse:
        """Of `mismatch` by the free variables, in compressed columns."""
        grid, lcc, by, y, g = self.grid, self.grid.lcc, self._controls, self._y, self._g
        angle, magnitude, vdc, cos, idc = self.blocks(x)
        direction = np.exp(1j * angle)
        v, vm, vd = magnitude * direction, magnitude[lcc.bus], vdc[lcc.dc_bus]
        _, at_vm, at_vdc, at_cos, at_idc, _ = self._starts
        buses, own = np.arange(len(v)), np.arange(len(cos))
        bus_vm, bus_vdc, own_cos, own_idc = at_vm + lcc.bus, at_vdc + lcc.dc_bus, at_cos + own, at_idc + own

        by_far_magnitude = v[y.row] * (y.data * direction[y.col]).conj()
        by_own_magnitude = direction * (grid.ac.admittance @ v).conj()
        _, s_vm, s_cos, s_idc = power_drawn(lcc.sign, lcc.gain, lcc.resistance, lcc.leakage, vm, cos, idc)
        powers = [
            (y.row, y.col, -1j * by_far_magnitude * magnitude[y.col]),
            (y.row, at_vm + y.col, by_far_magnitude),
            (buses, buses, 1j * by_own_magnitude * magnitude),
            (buses, at_vm + buses, by_own_magnitude),
            (lcc.terminal, bus_vm, s_vm),
            (lcc.terminal, own_cos, s_cos),
            (lcc.terminal, own_idc, s_idc),
        ]
        _, b_vm, b_cos, b_vdc, b_idc = voltage_balance(lcc.gain, lcc.resistance, vm, cos, vd, idc)
        entries = [
            *((row, column, value.real) for row, column, value in powers),
            *((at_vm + row, column, value.imag) for row, column, value in powers),
            (at_vdc + g.row, at_vdc + g.col, g.data),
            (bus_vdc, own_idc, -lcc.sign),
            (own_cos, bus_vm, b_vm),
            (own_cos, own_cos, b_cos),
            (own_cos, bus_vdc, np.full(len(own), b_vdc)),
            (own_cos, own_idc, b_idc),
            (own_idc, own_idc, by["current"] + by["power"] * vd),
            (own_idc, bus_vdc, by["voltage"] + by["power"] * idc),
            (own_idc, own_cos, by["angle"]),
        ]
        rows, columns, values = (np.concatenate(part) for part in zip(*entries, strict=True))
        rows, columns = self._position[rows], self._position[columns]
        kept = (rows >= 0) & (columns >= 0)
        return sparse.csc_array((values[kept], (rows[kept], columns[kept])), shape=(len(self.free),) * 2)

    def describe_worst(self, mismatch: Floats) -> str:
        worst = int(np.argmax(np.abs(mismatch)))
        block = int(np.searchsorted(self._starts, self.free[worst], side="right")) - 1
        index, size = self.free[worst] - self._starts[block], abs(mismatch[worst])
        if block < 2:
            unit = ("MW", "Mvar")[block]
            return f'{size * self.grid.base_mva:.4g} {unit} at bus "{self.grid.buses[index].name}"'
        if block == 2:
            return f'{size:.4g} pu of current at DC bus "{self.grid.dc_buses[index].name}"'
        what = "DC voltage" if block == 3 else "order"
        return f'{size:.4g} pu in the {what} of converter "{self.grid.lccs[index].name}"'


def _require_slacks(grid: Grid, held_angles: Floats) -> None:
    for island in grid.islands:
        if np.isnan(held_angles[island]).all():
            names = quoted((grid.buses[index].name for index in island), most=6)
            raise InputError(
                f'grid "{grid.name}": the AC island with {names} has no slack; '
                'give it a generator with "slack = true", or take it out of service'
            )


def _require_controls(grid: Grid) -> None:
    networks: dict[int, list[int]] = {}
    for index, converter in enumerate(grid.lccs):
        if converter.control is None:
            raise InputError(f'grid "{grid.name}": converter "{converter.name}" needs a "control" and an "order"')
        networks.setdefault(int(grid.dc.island_of[grid.lcc.dc_bus[index]]), []).append(index)
    for members in networks.values():
        if not any(grid.lccs[index].control in ("voltage", "angle") for index in members):
            names = quoted(grid.lccs[index].name for index in members)
            raise InputError(
                f'grid "{grid.name}": nothing sets the DC voltage at {names}; '
                'give one of these converters the control "voltage" or "angle"'
            )
