"""Turn each AC island as a whole, which changes nothing but what its phasors read."""

import math
from copy import copy

import numpy as np

from hil.estimation.compiled import Complexes, Floats, Indices, Table, kernel
from hil.estimation.layout import Layout
from hil.estimation.rows import Rows
from hil.grid.model import Grid
from hil.grid.state import QuantityMap

# Columns of a table of phasors: the first of its two rows or states, its island, its bus, and its kind.
_AT, _ISLAND, _BUS, _IS_VOLTAGE = range(4)
_CURRENT_WEIGHT = 1e-3  # beside a voltage, whose angle is far steadier


class Turning:
    """A turn is a complex number of size 1, and `turns` holds one for each island."""

    def __init__(self, measured: QuantityMap, layout: Layout, rows: Rows) -> None:
        grid, self._rows = measured.grid, rows
        self._islands = grid.ac.island_count

        def table(phasors: list[tuple[int, int, bool]]) -> Table:
            lines = [(at, grid.ac.island_of[bus], bus, is_voltage) for at, bus, is_voltage in phasors]
            return np.array([line for line in lines if line[_ISLAND] >= 0], np.int32).reshape(-1, 4)

        placed = zip(rows.first_row.tolist(), measured.quantities, measured.locations, strict=False)
        self._readings = table([(row, at.index, each.kind == "V") for row, each, at in placed if each.is_phasor])
        self._states = table(
            [(2 * bus, bus, True) for bus in range(len(grid.buses))]
            + [(state, grid.lcc.terminal[k], False) for k, state in layout.drawn.items()]
            + [(state, grid.vsc.terminal[k], False) for k, state in layout.injected.items()]
        )

    def on(self, grid: Grid, rows: Rows) -> "Turning":
        """For the switched grid and its rows."""
        other = copy(self)
        other._rows, other._islands = rows, grid.ac.island_count
        other._readings, other._states = self._readings.copy(), self._states.copy()
        for table in (other._readings, other._states):
            table[:, _ISLAND] = grid.ac.island_of[table[:, _BUS]]
        return other

    def towards(self, x: Floats, z: Floats, scale: Floats) -> Complexes:
        """The turns that bring x nearest to the phasors read. No reading counts for more by being large."""
        rows, turns = self._rows, np.zeros(self._islands, np.complex128)
        _towards(self._readings, rows.first_entry, rows.columns, rows.values, x, z, scale, turns)
        return turns

    def states(self, x: Floats, turns: Complexes) -> Floats:
        turned = x.copy()
        _turn(self._states, turns, turned)
        return turned

    def rows(self, z: Floats, turns: Complexes) -> Floats:
        turned = z.copy()
        _turn(self._readings, turns, turned)
        return turned

    def unroll(self, flat: Floats, z: Floats, scale: Floats) -> tuple[Floats, Floats]:
        """The readings and scales for a step from `flat` in polar form, where V stands for flat · (|V| + j·angle).

        A current is then one against its own bus's voltage. Where that is not read, it is only a hint.
        """
        z, scale = z.copy(), scale.copy()
        row, island, bus, is_voltage = self._readings.T
        read, no_load = z[row] + 1j * z[row + 1], flat[2 * bus] + 1j * flat[2 * bus + 1]
        voltages = (is_voltage == 1) & (scale[row] > 0)
        ahead, at_bus = np.zeros(self._islands, np.complex128), np.zeros(len(flat), np.complex128)
        at_bus[bus[voltages]] = np.exp(1j * np.angle(read / no_load))[voltages]
        np.add.at(ahead, island[voltages], at_bus[bus[voltages]])
        against_island = read * np.exp(-1j * np.angle(ahead[island]))
        polar = no_load * (abs(read) + 1j * np.angle(against_island / no_load))
        is_lone = at_bus[bus] == 0
        unrolled = np.where(voltages, polar, np.where(is_lone, against_island, read * at_bus[bus].conj()))
        z[row], z[row + 1] = unrolled.real, unrolled.imag
        scale[row] = scale[row + 1] = scale[row] / (1 + is_lone * scale[row] * abs(read)) * (ahead[island] != 0)
        return z, scale

    def roll_up(self, flat: Floats, x: Floats) -> None:
        """Make rectangular states of the result of a step on `unroll`ed readings."""
        state, _, bus, is_voltage = self._states.T
        no_load = flat[2 * bus] + 1j * flat[2 * bus + 1]
        polar = (x[2 * bus] + 1j * x[2 * bus + 1]) / no_load
        phasors = np.where(is_voltage, no_load * polar.real, x[state] + 1j * x[state + 1]) * np.exp(1j * polar.imag)
        x[state], x[state + 1] = phasors.real, phasors.imag


@kernel
def _towards(
    phasors: Table, first_entry: Indices, columns: Indices, values: Floats, x: Floats, z: Floats, scale: Floats,
    turns: Complexes,
) -> None:  # fmt: skip
    for k in range(len(phasors)):
        row = phasors[k, _AT]
        if scale[row] == 0.0:
            continue
        re = im = 0.0
        width = first_entry[row + 1] - first_entry[row]
        for entry in range(first_entry[row], first_entry[row + 1]):
            re, im = re + values[entry] * x[columns[entry]], im + values[entry + width] * x[columns[entry]]
        re, im = z[row] * re + z[row + 1] * im, z[row + 1] * re - z[row] * im
        weight = (1.0 if phasors[k, _IS_VOLTAGE] else _CURRENT_WEIGHT) / (1.0 + math.sqrt(re * re + im * im))
        turns[phasors[k, _ISLAND]] += complex(weight * re, weight * im)
    for island in range(len(turns)):
        angle = math.atan2(turns[island].imag, turns[island].real)
        turns[island] = complex(math.cos(angle), math.sin(angle))


@kernel
def _turn(phasors: Table, turns: Complexes, parts: Floats) -> None:
    for k in range(len(phasors)):
        at, turn = phasors[k, _AT], turns[phasors[k, _ISLAND]]
        re, im = parts[at], parts[at + 1]
        parts[at], parts[at + 1] = re * turn.real - im * turn.imag, re * turn.imag + im * turn.real
