"""The constraints that tie an LCC's AC side to its DC side, and where to start iterating on them.

They are Darmis's (5a) to (5c), divided through so that each is linear in the DC states. With I the current
drawn at the terminal, u = I / |I|, and k the converter's current gain:

    (5a)  cos − (vdc + resistance · idc) / (gain · |V at the bus|) = 0
    (5c)  |I| − k · idc = 0
    (5b)  k · Re(V at the terminal · ū) − sign · vdc = 0
"""

import math
from functools import lru_cache

import numpy as np
from scipy.sparse.csgraph import dijkstra

from hil.estimation.compiled import Flags, Floats, Indices, Matrix, Table, kernel
from hil.estimation.layout import Layout
from hil.estimation.observability import View
from hil.estimation.rows import Equation

_ROW, _BUS, _TERMINAL, _DRAWN, _VDC, _COS, _IDC, _DC_ISLAND = range(8)
_SIGN, _GAIN, _RESISTANCE, _CURRENT_GAIN, _USUAL_IDC, _LINE_RESISTANCE = range(6)
_KNOWN_IDC, _START_RE, _START_IM = range(6, 9)  # of the frame in hand
_USUAL_DROP = 0.02  # the commutation drop of a loaded converter, which gives a scale to its current
_HIGHEST_VOLTAGE = 2.0
_BLOCKED = 0.01  # of the usual current; no LCC runs so low


class Coupling:
    """The constraints of all converters, which take the rows from `first_row` on."""

    def __init__(self, layout: Layout, first_row: int) -> None:
        self._grid, lcc = layout.grid, layout.grid.lcc
        self.equations: list[Equation] = []
        table = []
        for k, (bus, terminal, dc_bus) in enumerate(zip(lcc.bus, lcc.terminal, lcc.dc_bus, strict=True)):
            v, t, i = 2 * bus, 2 * terminal, layout.drawn.get(k, -1)
            vdc, cos, idc = layout.vdc + dc_bus, layout.cos + k, layout.idc + k
            row, dc_island = first_row + len(self.equations), self._grid.dc.island_of[dc_bus]
            table.append((row, v, t, i, vdc, cos, idc, dc_island))
            patterns = [[v, v + 1, vdc, idc, cos]]
            if i >= 0:
                patterns += [[i, i + 1, idc], [i, i + 1, t, t + 1, vdc]]
            self.equations += [(pattern, np.zeros((1, len(pattern)))) for pattern in patterns]
        self._table = np.array(table, np.int32).reshape(-1, 8)
        # (5c) and (5b), which carry the power across. (5a) alone only says what the converter's angle is.
        self.power_rows = [row + k for row in self._table[self._table[:, _DRAWN] >= 0, _ROW].tolist() for k in (1, 2)]
        self._data = np.zeros((len(table), 9))
        usual = [_USUAL_DROP * g / r if r > 0 else 1.0 for g, r in zip(lcc.gain, lcc.resistance, strict=True)]
        lines = [1 / g if g > 0 else 0.0 for g in self._grid.dc.admittance.diagonal()[lcc.dc_bus]]
        self._data[:, :6] = np.transpose([lcc.sign, lcc.gain, lcc.resistance, lcc.current_gain, usual, lines])
        self._anchors = lru_cache(128)(self._nearest_known)
        self._guessed = lru_cache(128)(self._found_by_iterating)

    def start(self, x: Floats, view: View, applying: Flags) -> None:
        """Guess what the linear solve left open, and lift the constraints that a blocked converter voids."""
        _start_dc(self._table, self._data, view.hidden_states, x, applying)
        _start_ac(self._table, self._data, self._anchors(view), view.hidden_states, x)

    def linearise(self, first_entry: Indices, x: Floats, applying: Flags, values: Floats, offset: Floats) -> None:
        _linearise(self._table, self._data, first_entry, x, applying, values, offset)

    def is_right_root(self, x: Floats, start: View, end: View, applying: Flags) -> bool:
        """Where a converter's phasors follow only from the constraints, they must be a working one's."""
        for k in self._guessed(start, end):
            row, t, i, vdc = self._table[k, [_ROW, _TERMINAL, _DRAWN, _VDC]]
            voltage = complex(x[t], x[t + 1]) * self._data[k, _CURRENT_GAIN] / self._data[k, _GAIN]
            lagging = (voltage * complex(x[i], -x[i + 1])).imag > 0
            if applying[row] and not (lagging and x[vdc] > 0 and abs(voltage) < _HIGHEST_VOLTAGE):
                return False
        return True

    def _found_by_iterating(self, start: View, end: View) -> list[int]:
        before, after = start.hidden_states, end.hidden_states
        return [
            k
            for k, (t, i) in enumerate(self._table[:, [_TERMINAL, _DRAWN]].tolist())
            if i >= 0 and before[[t, i]].any() and not after[[t, t + 1, i, i + 1]].any()
        ]

    def _nearest_known(self, view: View) -> Indices:
        """For each converter, the state of the nearest known voltage, or a negative number."""
        hidden, buses = view.hidden_states[: 2 * len(self._grid.buses) : 2], self._grid.lcc.bus
        nearest = np.where(hidden[buses], -1, buses)
        if hidden[buses].any() and not hidden.all():
            graph, known = abs(self._grid.ac.admittance).tocsr(), np.flatnonzero(~hidden)
            graph.indices, graph.indptr = graph.indices.astype(np.int32), graph.indptr.astype(np.int32)
            found = dijkstra(graph, indices=known, unweighted=True, min_only=True, return_predecessors=True)
            nearest = found[2][buses]
        return np.array(2 * nearest, np.int32).ravel()


@kernel
def _start_dc(table: Table, data: Matrix, hidden: Flags, x: Floats, applying: Flags) -> None:
    """Each converter's DC current: from its AC current, its DC side, its DC grid, or else the usual one."""
    for k in range(len(table)):
        i, idc = table[k, _DRAWN], table[k, _IDC]
        data[k, _KNOWN_IDC] = -math.inf if hidden[idc] else x[idc]
        if i >= 0 and not hidden[i]:
            data[k, _KNOWN_IDC] = math.hypot(x[i], x[i + 1]) / data[k, _CURRENT_GAIN]
    for k in range(len(table)):
        row, idc = table[k, _ROW], data[k, _KNOWN_IDC]
        if idc == -math.inf:
            for other in range(len(table)):
                if table[other, _DC_ISLAND] == table[k, _DC_ISLAND] and data[other, _KNOWN_IDC] > idc:
                    idc = data[other, _KNOWN_IDC]
        if idc == -math.inf:
            idc = data[k, _USUAL_IDC]
        x[table[k, _IDC]] = idc
        if hidden[table[k, _IDC]] and hidden[table[k, _VDC]]:  # with no flow a DC power has no slope
            x[table[k, _VDC]] += data[k, _SIGN] * idc * data[k, _LINE_RESISTANCE] / 2
        applying[row] = idc > _BLOCKED * data[k, _USUAL_IDC]
        if table[k, _DRAWN] >= 0:
            applying[row + 2] = applying[row]


@kernel
def _start_ac(table: Table, data: Matrix, anchors: Indices, hidden: Flags, x: Floats) -> None:
    """The constraints cannot tell leading from lagging. This start picks the lagging root."""
    for k in range(len(table)):
        v, t, i, vdc = table[k, _BUS], table[k, _TERMINAL], table[k, _DRAWN], table[k, _VDC]
        idc, gain = x[table[k, _IDC]], data[k, _CURRENT_GAIN]
        magnitude = data[k, _GAIN] / gain if hidden[t] else math.hypot(x[t], x[t + 1])
        factor = x[vdc] / (gain * magnitude)
        if hidden[vdc] or not 0.1 < factor < 0.99:
            factor = 0.93
        lag, angle = math.acos(data[k, _SIGN] * factor), 0.0
        if not hidden[t]:
            angle = math.atan2(x[t + 1], x[t])
        elif i >= 0 and not hidden[i]:
            angle = math.atan2(x[i + 1], x[i]) + lag
        elif anchors[k] >= 0:
            angle = math.atan2(x[anchors[k] + 1], x[anchors[k]])
        if hidden[t]:
            x[t], x[t + 1] = magnitude * math.cos(angle), magnitude * math.sin(angle)
        if hidden[v]:
            x[v], x[v + 1] = math.cos(angle), math.sin(angle)
        if i >= 0:
            if hidden[i]:
                x[i], x[i + 1] = gain * idc * math.cos(angle - lag), gain * idc * math.sin(angle - lag)
            angle = math.atan2(x[i + 1], x[i])
            data[k, _START_RE], data[k, _START_IM] = math.cos(angle), math.sin(angle)


@kernel
def _linearise(
    table: Table, data: Matrix, first_entry: Indices, x: Floats, applying: Flags, values: Floats,
    offset: Floats,
) -> None:  # fmt: skip
    for k in range(len(table)):
        row, v, t, i = table[k, _ROW], table[k, _BUS], table[k, _TERMINAL], table[k, _DRAWN]
        at, square = first_entry[row], x[v] * x[v] + x[v + 1] * x[v + 1] + 1e-12
        per_volt = 1.0 / (data[k, _GAIN] * math.sqrt(square))
        cos = (x[table[k, _VDC]] + data[k, _RESISTANCE] * x[table[k, _IDC]]) * per_volt
        values[at], values[at + 1] = cos * x[v] / square, cos * x[v + 1] / square
        values[at + 2], values[at + 3], values[at + 4] = -per_volt, -data[k, _RESISTANCE] * per_volt, 1.0
        offset[row] = -cos
        if i < 0:
            continue
        gain, magnitude = data[k, _CURRENT_GAIN], math.hypot(x[i], x[i + 1])
        if applying[row] and magnitude > 1e-12:
            re, im = x[i] / magnitude, x[i + 1] / magnitude
        else:  # a current near zero has no angle to iterate on
            re, im, magnitude = data[k, _START_RE], data[k, _START_IM], 1.0
        at = first_entry[row + 1]
        values[at], values[at + 1], values[at + 2] = re, im, -gain
        at, turning = first_entry[row + 2], gain * (x[t + 1] * re - x[t] * im) / magnitude
        values[at], values[at + 1] = -turning * im, turning * re
        values[at + 2], values[at + 3], values[at + 4] = gain * re, gain * im, -data[k, _SIGN]
