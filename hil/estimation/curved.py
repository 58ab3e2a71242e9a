"""The rows of the measurements that are not linear in a layout's states: powers, magnitudes, angles and M."""

import math
from copy import copy

import numpy as np

from hil.estimation.compiled import Flags, Floats, Indices, Table, kernel
from hil.estimation.layout import Layout
from hil.estimation.rows import Equation, Rows
from hil.grid.state import QuantityMap

_P, _Q, _MAGNITUDE, _DC_POWER, _ANGLE, _RATIO = range(6)
_FORMS = {
    "P": _P, "Q": _Q, "Vm": _MAGNITUDE, "Im": _MAGNITUDE, "Pdc": _DC_POWER, "alpha": _ANGLE, "gamma": _ANGLE,
    "M": _RATIO,
}  # fmt: skip


def measurement_equations(layout: Layout, measured: QuantityMap) -> list[Equation]:
    """One for each quantity, its own bus first. A curved one holds the real part of its linear term."""
    grid, equations = layout.grid, layout.first_terms(measured)
    buses, dc_buses = np.r_[grid.lcc.bus, grid.vsc.bus].tolist(), np.r_[grid.lcc.dc_bus, grid.vsc.dc_bus].tolist()
    for k in np.flatnonzero(~measured.is_linear).tolist():
        if measured.quantities[k].kind == "M":
            converter = measured.locations[k].index
            v = 2 * buses[converter]
            equations[k] = [layout.vdc + dc_buses[converter], v, v + 1], np.zeros((1, 3))
        else:
            equations[k] = equations[k][0], equations[k][1][:1]
    return equations


class CurvedRows:
    """`terms` starts with the `measurement_equations`, as they came."""

    def __init__(self, measured: QuantityMap, terms: Rows) -> None:
        curved = np.flatnonzero(~measured.is_linear).tolist()
        table = [(terms.first_row[k], _FORMS[measured.quantities[k].kind]) for k in curved]
        self._table = np.array(table, np.int32).reshape(-1, 2)
        self._terms = terms.first_entry, terms.columns, terms.values
        self.rows = self._table[:, 0]

    def with_terms(self, terms: Rows) -> "CurvedRows":
        other = copy(self)
        other._terms = terms.first_entry, terms.columns, terms.values
        return other

    def linearise(self, x: Floats, applying: Flags, values: Floats, offset: Floats, flowing: float = 1.0) -> None:
        """A row that is not `applying` stays as it is. With a `flowing` of 0, a power is taken as if x had no
        currents, which makes it the current at x's voltage."""
        if len(self._table):
            _linearise(self._table, *self._terms, flowing, x, applying, values, offset)


@kernel
def _linearise(
    table: Table, first_entry: Indices, columns: Indices, terms: Floats, flowing: float, x: Floats,
    applying: Flags, values: Floats, offset: Floats,
) -> None:  # fmt: skip
    for k in range(len(table)):
        row, form = table[k, 0], table[k, 1]
        if not applying[row]:
            continue
        first, end = first_entry[row], first_entry[row + 1]
        own = x[columns[first]]
        if form == _ANGLE:
            cos = own if abs(own) < 0.9999 else math.copysign(0.9999, own)
            values[first] = -1.0 / math.sqrt(1.0 - cos * cos)
            offset[row] = math.acos(cos) - values[first] * cos
        elif form == _RATIO:
            re, im = x[columns[first + 1]], x[columns[first + 2]]
            square = re * re + im * im + 1e-24
            values[first] = 1.0 / math.sqrt(2.0 * square)
            offset[row] = ratio = own * values[first]
            values[first + 1], values[first + 2] = -ratio * re / square, -ratio * im / square
        elif form == _DC_POWER:
            current = 0.0
            for entry in range(first, end):
                current += flowing * terms[entry] * x[columns[entry]]
                values[entry] = terms[entry] * own
            values[first] += current
            offset[row] = -own * current
        else:
            re = im = 0.0
            for entry in range(first, end, 2):
                g, b, e, f = terms[entry], -terms[entry + 1], x[columns[entry]], x[columns[entry + 1]]
                re, im = re + g * e - b * f, im + g * f + b * e
            # Each is the term's projection on some u: its own direction, V for P, and −jV for Q.
            if form == _MAGNITUDE:
                size = math.sqrt(re * re + im * im)
                u_re, u_im = (re / size, im / size) if size > 0.0 else (1.0, 0.0)
                by_re = by_im = 0.0
            elif form == _P:
                u_re, u_im, by_re, by_im = own, x[columns[first + 1]], flowing * re, flowing * im
            else:
                u_re, u_im, by_re, by_im = x[columns[first + 1]], -own, -flowing * im, flowing * re
            for entry in range(first, end, 2):
                g, b = terms[entry], -terms[entry + 1]
                values[entry], values[entry + 1] = g * u_re + b * u_im, g * u_im - b * u_re
            values[first] += by_re
            values[first + 1] += by_im
            offset[row] = -by_re * own - by_im * x[columns[first + 1]]
