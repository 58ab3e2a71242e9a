"""The equations of the AC/DC power flow, and their sparse Jacobian."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hil.errors import InputError, quoted
from hil.grid.arrays import Bools, Complexes, Floats, Ints, Sparse
from hil.grid.flow_lcc import LccEquations
from hil.grid.flow_variables import Blocks, block_slices, power_entries
from hil.grid.flow_vsc import VscEquations
from hil.grid.model import Grid
from hil.grid.newton import Newton
from hil.grid.state import State

_TOLERANCE_PU = 1e-11


@dataclass(frozen=True, slots=True, eq=False)
class Schedule:
    """The set points that can move while the equations keep their form."""

    injections: Complexes  # generation less load at each AC bus, converters apart
    orders: Floats  # of the LCCs, then of the VSCs: `vdc` where one holds the DC voltage, else `p`

    @staticmethod
    def of(grid: Grid) -> "Schedule":
        injections = np.zeros(len(grid.buses), dtype=complex)
        for sign, elements in ((1, grid.generators), (-1, grid.loads)):
            buses = np.array([grid.bus_index[each.bus] for each in elements], dtype=np.int64)
            np.add.at(injections, buses, [sign * each.in_service * complex(each.p, each.q) for each in elements])
        orders = [lcc.order for lcc in grid.lccs] + [v.vdc if v.control == "voltage" else v.p for v in grid.vscs]
        return Schedule(injections, np.array(orders, dtype=float))


class FlowEquations:
    """The variables and their equations, laid out as `Blocks`.

    A variable that is `held` drops out with its equation, and `free` lists the rest. The values in `held` may be
    changed between solves, but not which of them are NaN.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self._slices = block_slices(grid)
        self._y, self._g = grid.ac.admittance.tocoo(), grid.dc.admittance.tocoo()
        self._dc_loads = np.zeros(len(grid.dc_buses))
        for load in grid.dc_loads:
            self._dc_loads[grid.dc_bus_index[load.bus]] += load.p * load.in_service
        self._loaded = np.flatnonzero(self._dc_loads)

        self.held = np.full(self._slices[-1].stop, np.nan)
        held, self._at = self.blocks(self.held), self.blocks(np.arange(len(self.held)))
        _hold(grid, held)
        self.vscs = VscEquations(grid, self._at, held)
        self.lccs = LccEquations(grid, self._at, self.vscs.sets_voltage)
        self._require_controls()
        self.references = self._references()  # for each AC island, the bus whose angle is given

        self.free: Ints = np.flatnonzero(np.isnan(self.held))
        self._position = np.full(len(self.held), -1, dtype=np.int32)
        self._position[self.free] = np.arange(len(self.free))
        self.tolerances = self._tolerances()
        self.newton = Newton(self.tolerances)

    def blocks(self, x: Floats | Ints) -> Blocks:
        return Blocks(*[x[span] for span in self._slices])

    def state(self, x: Floats) -> State:
        angle, magnitude, vdc, cos, idc, p, q = self.blocks(x)
        return State(magnitude * np.exp(1j * angle), vdc, cos, idc, p + 1j * q)

    def variables(self, state: State) -> Floats:
        v, s = state.voltages, state.vsc_power
        return np.concatenate((np.angle(v), abs(v), state.dc_voltages, state.lcc_cos, state.lcc_idc, s.real, s.imag))

    def mismatch(self, x: Floats, schedule: Schedule, limited: Bools | None = None) -> Floats:
        """One for each free variable. Without the LCCs' modes, it is zero at a solution in any mode that is allowed."""
        mismatches: Floats = self.balances(x, schedule, limited)[self.free]
        return mismatches

    def balances(self, x: Floats, schedule: Schedule, limited: Bools | None = None) -> Floats:
        """Every equation. That of a held angle or magnitude is the power that generators add to the schedule."""
        grid, values = self.grid, np.zeros(len(x))
        now, out, lccs = self.blocks(x), self.blocks(values), len(grid.lccs)
        v = now.magnitude * np.exp(1j * now.angle)
        power = v * (grid.ac.admittance @ v).conj() - schedule.injections
        out.angle[:], out.magnitude[:] = power.real, power.imag
        if grid.dc_buses:
            out.vdc[:] = grid.dc.admittance @ now.vdc
            out.vdc[self._loaded] += self._dc_loads[self._loaded] / now.vdc[self._loaded]
        if grid.lccs:
            self.lccs.add_mismatch(out, now, schedule.orders[:lccs], limited)
        if grid.vscs:
            self.vscs.add_mismatch(out, now, schedule.orders[lccs:])
        return values

    def jacobian(self, x: Floats, schedule: Schedule, limited: Bools | None = None) -> Sparse:
        """Of `mismatch` by the free variables, in coordinates."""
        grid, at, now, y, g, loaded = self.grid, self._at, self.blocks(x), self._y, self._g, self._loaded
        direction, buses = np.exp(1j * now.angle), np.arange(len(now.angle))
        v = now.magnitude * direction
        by_far_magnitude = v[y.row] * (y.data * direction[y.col]).conj()
        by_own_magnitude = direction * (grid.ac.admittance @ v).conj()
        entries = [
            *power_entries(at, y.row, at.angle[y.col], -1j * by_far_magnitude * now.magnitude[y.col]),
            *power_entries(at, y.row, at.magnitude[y.col], by_far_magnitude),
            *power_entries(at, buses, at.angle, 1j * by_own_magnitude * now.magnitude),
            *power_entries(at, buses, at.magnitude, by_own_magnitude),
            (at.vdc[g.row], at.vdc[g.col], g.data),
            (at.vdc[loaded], at.vdc[loaded], -self._dc_loads[loaded] / now.vdc[loaded] ** 2),
        ]
        if grid.lccs:
            entries += self.lccs.entries(now, schedule.orders[: len(grid.lccs)], limited)
        if grid.vscs:
            entries += self.vscs.entries(now)
        rows, columns, values = (np.concatenate(part) for part in zip(*entries, strict=True))
        rows, columns = self._position[rows], self._position[columns]
        kept = (rows >= 0) & (columns >= 0)
        return sparse.coo_array((values[kept], (rows[kept], columns[kept])), shape=(len(self.free),) * 2)

    def describe_worst(self, mismatch: Floats) -> str:
        grid, worst = self.grid, int(np.argmax(np.abs(mismatch)))
        size, position = abs(mismatch[worst]), self.free[worst]
        block = next(number for number, span in enumerate(self._slices) if position < span.stop)
        elements, scale, what = (
            (grid.buses, grid.base_mva, "MW at bus"),
            (grid.buses, grid.base_mva, "Mvar at bus"),
            (grid.dc_buses, 1, "pu of current at DC bus"),
            (grid.lccs, 1, "pu in the DC voltage of converter"),
            (grid.lccs, 1, "pu in the order of converter"),
            (grid.vscs, 1, "pu in the order of converter"),
            (grid.vscs, 1, "pu in the reactive power or AC voltage of converter"),
        )[block]
        return f'{size * scale:.4g} {what} "{elements[position - self._slices[block].start].name}"'

    def _tolerances(self) -> Floats:
        """The mismatch allowed in each equation. Rounding leaves more where impedances are tiny."""
        grid, admittances = self.grid, np.zeros(len(self.held))
        sizes = self.blocks(admittances)
        sizes.angle[:] = sizes.magnitude[:] = abs(grid.ac.admittance).sum(axis=1)
        sizes.vdc[:] = abs(grid.dc.admittance).sum(axis=1)
        sizes.p[:] = sizes.q[:] = sizes.angle[grid.vsc.bus]
        limits: Floats = _TOLERANCE_PU + 16 * np.finfo(float).eps * admittances[self.free]
        return limits

    def _references(self) -> Ints:
        grid, given = self.grid, ~np.isnan(self.blocks(self.held).angle)
        given[grid.vsc.bus[self.vscs.forms_grid]] = True
        for island in grid.islands:
            if not given[island].any():
                names = quoted((grid.buses[index].name for index in island), most=6)
                fed = np.isin(grid.vsc.bus, island).any()
                other = ", or a VSC that holds its AC voltage and not the DC voltage" if fed else ""
                raise InputError(
                    f'grid "{grid.name}": the AC island with {names} has no slack; add a slack generator{other}'
                )
        return np.array([island[np.argmax(given[island])] for island in grid.islands], dtype=np.int64)

    def _require_controls(self) -> None:
        grid, converters = self.grid, self.grid.lccs + self.grid.vscs
        forming = np.r_[np.zeros(len(grid.lccs), dtype=bool), self.vscs.forms_grid]
        for converter, forms_grid in zip(converters, forming, strict=True):
            place = f'grid "{grid.name}": converter "{converter.name}"'
            if not grid.buses[grid.bus_index[converter.bus]].in_service:
                raise InputError(f'{place} is on bus "{converter.bus}", which is out of service; remove the converter')
            if converter.control is None and not forms_grid:
                raise InputError(f'{place} needs a "control" and its order')
        holders: dict[str, str] = {}
        for converter in (each for each in converters if each.control == "voltage"):
            if (first := holders.setdefault(converter.dc_bus, converter.name)) != converter.name:
                raise InputError(
                    f'grid "{grid.name}": converters {quoted((first, converter.name))} both hold the voltage of '
                    f'DC bus "{converter.dc_bus}", so nothing shares the power between them; give one another control'
                )
        networks = grid.dc.island_of[np.r_[grid.lcc.dc_bus, grid.vsc.dc_bus]]
        for network in np.setdiff1d(networks, networks[np.r_[self.lccs.sets_voltage, self.vscs.sets_voltage]]):
            names = quoted(converters[index].name for index in np.flatnonzero(networks == network))
            raise InputError(
                f'grid "{grid.name}": nothing sets the DC voltage at {names}; give one of these converters '
                'the control "voltage", or "angle" if it is an LCC, or "droop" if it is a VSC'
            )
        for index in self._loaded[~np.isin(grid.dc.island_of[self._loaded], networks)]:
            raise InputError(
                f'grid "{grid.name}": no converter feeds the load at DC bus "{grid.dc_buses[index].name}"; '
                "connect one, or take the load out of service"
            )


def _hold(grid: Grid, held: Blocks) -> None:
    for generator in grid.generators:
        if generator.in_service and generator.voltage is not None:
            held.magnitude[grid.bus_index[generator.bus]] = generator.voltage
            if generator.slack:
                held.angle[grid.bus_index[generator.bus]] = generator.angle_rad
    held.angle[grid.ac.island_of < 0] = held.magnitude[grid.ac.island_of < 0] = 0
    charged = grid.dc.island_of[np.r_[grid.lcc.dc_bus, grid.vsc.dc_bus]]
    held.vdc[~np.isin(grid.dc.island_of, charged)] = 0
