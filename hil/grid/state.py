"""The state of a grid, and the value of any quantity in that state."""

import cmath
import math
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from hil.grid.arrays import Complexes, Floats, Ints, Sparse
from hil.grid.model import Grid
from hil.grid.quantity import Location, Quantity, locate

_LINEAR = ("V", "I", "Vdc", "Idc")


@dataclass(frozen=True, slots=True, eq=False)
class State:
    """In per unit, in the grid's order. NaN is a value that is not known."""

    voltages: Complexes
    dc_voltages: Floats
    lcc_cos: Floats  # cos α at a rectifier, cos γ at an inverter
    lcc_idc: Floats  # through the valves, so positive at both ends of a link
    vsc_power: Complexes = field(default_factory=lambda: np.zeros(0, complex))  # injected at each one's terminal

    def vector(self) -> Complexes:
        """The arrays end to end."""
        return np.concatenate((self.voltages, self.dc_voltages, self.lcc_cos, self.lcc_idc, self.vsc_power))

    @staticmethod
    def vector_size(grid: Grid) -> int:
        return len(grid.buses) + len(grid.dc_buses) + 2 * len(grid.lccs) + len(grid.vscs)

    @staticmethod
    def from_vector(grid: Grid, vector: Complexes) -> "State":
        ac, dc, lccs = len(grid.buses), len(grid.dc_buses), len(grid.lccs)
        end = ac + dc + 2 * lccs
        real = vector[ac:end].real.copy()
        return State(vector[:ac], real[:dc], real[dc : dc + lccs], real[dc + lccs :], vector[end:])


class QuantityMap:
    """A list of quantities, compiled against a grid.

    Each quantity has one term that is linear in the state: its own value, the phasor of a magnitude, the
    current of a power, the cosine of an angle, or the DC voltage of M. Powers and M have a second term, a
    bus voltage, and these follow the first terms of all the quantities. A status is no function of the state, and
    has an empty term.
    """

    def __init__(self, grid: Grid, quantities: Sequence[Quantity]) -> None:
        self.grid = grid
        self.quantities = tuple(quantities)
        self.locations = tuple(locate(grid, quantity) for quantity in self.quantities)
        self.is_linear = np.array([q.kind in _LINEAR or q.side == "status" for q in self.quantities], dtype=bool)
        self._all_linear = bool(self.is_linear.all())
        self._magnitudes, self._angles = self._of_kind("Vm", "Im"), self._of_kind("alpha", "gamma")
        self._active, self._reactive = self._of_kind("P", "Pdc"), self._of_kind("Q")
        self._ratios = self._of_kind("M")
        self._paired = np.concatenate((self._active, self._reactive, self._ratios))

        pairs = list(zip(self.quantities, self.locations, strict=True))
        rows = [_first_term(grid, *pair) for pair in pairs]
        rows += [_second_term(grid, *pairs[k]) for k in self._paired]
        self.terms: Sparse = _stacked(grid, rows)  # terms × State.vector()

    def on(self, grid: Grid, touched: Sequence[int]) -> "QuantityMap":
        """On the same grid with branches switched, which changes only the AC flows at the `touched` positions."""
        moved = copy(self)
        rows = {k: grid.ac.current(self.locations[k].index, self.locations[k].branch) for k in sorted(touched)}
        moved.grid, moved.terms = grid, _with_rows(self.terms, rows)
        return moved

    def evaluate(self, state: State) -> Complexes:
        """In per unit and radians. Only a phasor has an imaginary part."""
        return self.combine(self.terms @ state.vector())

    def combine(self, terms: Complexes) -> Complexes:
        """The values, from the terms, which it overwrites."""
        if self._all_linear:
            return terms
        values, voltages = terms[: len(self.quantities)], terms[len(self.quantities) :]
        if len(self._magnitudes):
            values[self._magnitudes] = np.abs(values[self._magnitudes])
        if len(self._angles):
            values[self._angles] = np.arccos(values[self._angles].real.clip(-1, 1))
        active, powers = len(self._active), len(self._active) + len(self._reactive)
        if powers:
            power = voltages[:powers] * values[self._paired[:powers]].conj()
            values[self._active], values[self._reactive] = power[:active].real, power[active:].imag
        if len(self._ratios):
            peak = math.sqrt(2) * np.abs(voltages[powers:])
            values[self._ratios] = values[self._ratios].real / np.where(peak > 0, peak, np.nan)
        return values

    def _of_kind(self, *kinds: str) -> Ints:
        return np.array([k for k, q in enumerate(self.quantities) if q.kind in kinds], dtype=np.int64)


def state_values(grid: Grid, state: State) -> dict[str, list[float] | float | None]:
    """The state by its quantities' names, in per unit and degrees, ready for JSON."""
    values: dict[str, list[float] | float | None] = {}
    for bus, v in zip(grid.buses, state.voltages.tolist(), strict=True):
        values[f"V:{bus.name}"] = [abs(v), math.degrees(cmath.phase(v))] if cmath.isfinite(v) else None
    for dc_bus, vdc in zip(grid.dc_buses, state.dc_voltages.tolist(), strict=True):
        values[f"Vdc:{dc_bus.name}"] = vdc if math.isfinite(vdc) else None
    angles_deg = np.degrees(np.arccos(state.lcc_cos.clip(-1, 1)))
    for converter, angle in zip(grid.lccs, angles_deg.tolist(), strict=True):
        values[f"{converter.angle_name}:{converter.name}"] = angle if math.isfinite(angle) else None
    return values


_Row = tuple[Ints, Complexes]  # columns of State.vector(), and their coefficients


def _first_term(grid: Grid, quantity: Quantity, location: Location) -> _Row:
    ac_size = len(grid.buses)
    if quantity.side == "status":
        return np.zeros(0, dtype=np.int64), np.zeros(0, dtype=complex)
    if quantity.kind == "M":
        return _pick(ac_size + np.r_[grid.lcc.dc_bus, grid.vsc.dc_bus][location.index])
    if quantity.side == "converter":
        return _pick(ac_size + len(grid.dc_buses) + location.index)
    network, offset = (grid.ac, 0) if quantity.side == "ac" else (grid.dc, ac_size)
    if quantity.unit == "V":
        return _pick(offset + location.index)
    if location.branch is None:
        matrix, row = network.admittance, location.index
    else:
        matrix = network.from_admittance if location.at_from_end else network.to_admittance
        row = location.branch
    span = slice(matrix.indptr[row], matrix.indptr[row + 1])
    return offset + matrix.indices[span], matrix.data[span]


def _second_term(grid: Grid, quantity: Quantity, location: Location) -> _Row:
    if quantity.kind == "M":
        return _pick(np.r_[grid.lcc.bus, grid.vsc.bus][location.index])
    return _pick(location.index + (len(grid.buses) if quantity.side == "dc" else 0))


def _pick(column: int) -> _Row:
    return np.array([column]), np.ones(1, dtype=complex)


def _stacked(grid: Grid, rows: list[_Row]) -> Sparse:
    columns = np.concatenate([np.empty(0, dtype=np.int64), *(row[0] for row in rows)])
    entries = np.concatenate([np.empty(0, dtype=complex), *(row[1] for row in rows)])
    starts = np.cumsum([0, *(len(row[0]) for row in rows)])
    matrix = sparse.csr_array((entries, columns, starts), shape=(len(rows), State.vector_size(grid)))
    matrix.eliminate_zeros()  # or an unknown voltage would spoil a value that does not depend on it
    return matrix


def _with_rows(matrix: Sparse, rows: dict[int, dict[int, complex]]) -> Sparse:
    """A copy with the `rows`, which are in rising order, replaced."""
    columns, entries, starts, done = [], [], matrix.indptr.copy(), 0
    for row, given in rows.items():
        fresh = {column: entry for column, entry in given.items() if entry}
        start, end = matrix.indptr[row : row + 2].tolist()
        columns += [matrix.indices[done:start], np.array(list(fresh), matrix.indices.dtype)]
        entries += [matrix.data[done:start], np.array(list(fresh.values()), complex)]
        starts[row + 1 :] += len(fresh) - (end - start)
        done = end
    arrays = np.concatenate([*entries, matrix.data[done:]]), np.concatenate([*columns, matrix.indices[done:]]), starts
    return sparse.csr_array(arrays, shape=matrix.shape)
