"""Darmis, Karvelis and Korres (2022): rectangular WLS, with zero injections and converters as constraints."""

import math
from dataclasses import replace

import numpy as np

from hil.estimation.catalogue import ConstrainedOptions
from hil.estimation.compiled import Flags, Floats, Indices, Table, kernel
from hil.estimation.coupling import Coupling
from hil.estimation.layout import Layout
from hil.estimation.method import Method
from hil.estimation.observability import View
from hil.estimation.rows import stack
from hil.grid.arrays import Sparse
from hil.grid.state import QuantityMap, State


class Constrained(Method):
    def __init__(self, measured: QuantityMap, options: ConstrainedOptions) -> None:
        self._layout = layout = Layout(measured.grid)
        self.flat = layout.flat()
        measurements, laws = layout.first_terms(measured), layout.current_laws()
        first_coupling = sum(len(block) for _, block in (*measurements, *laws))
        self._coupling = Coupling(layout, first_coupling)
        self.rows = rows = stack(layout.size, measurements, [*laws, *self._coupling.equations])
        self.sites = [columns[0] for columns, _ in measurements]

        curved = [
            (rows.first_row[k], measured.quantities[k].kind == "Pdc") for k in np.flatnonzero(~measured.is_linear)
        ]
        self._curved, self._terms = np.array(curved, np.int32).reshape(-1, 2), rows.values
        self._everything = np.ones(rows.count, np.bool_)
        self.linear = self._everything.copy()
        self.linear[first_coupling:] = self.linear[self._curved[:, 0]] = False

        ordinary = self.flat + np.random.default_rng(0).uniform(0.01, 0.3, layout.size)
        ordinary[layout.cos : layout.idc] = 0.9
        values = rows.values.copy()
        self.linearise(ordinary, self._everything, values, np.zeros(rows.count))
        self.rows = replace(rows, values=values)

    def start(self, x: Floats, view: View) -> Flags:
        applying = self._everything.copy()
        self._coupling.start(x, view, applying)
        return applying

    def linearise(self, x: Floats, applying: Flags, values: Floats, offset: Floats) -> None:
        rows = self.rows
        self._coupling.linearise(rows.first_entry, x, applying, values, offset)
        if len(self._curved):
            _linearise_curved(self._curved, rows.first_entry, rows.columns, self._terms, x, values, offset)

    def state(self, x: Floats, hidden: Flags | None) -> State:
        return self._layout.state(x, hidden)

    def state_jacobian(self, x: Floats) -> Sparse:
        return self._layout.state_jacobian()

    def names(self, states: Flags) -> tuple[str, ...]:
        return self._layout.names(states)

    def is_right_root(self, x: Floats, start: View, end: View, applying: Flags) -> bool:
        return self._coupling.is_right_root(x, start, end, applying)

    def implausibility(self, x: Floats) -> float:
        layout = self._layout
        ac, dc = np.hypot(x[: layout.vdc : 2], x[1 : layout.vdc : 2]) - 1, x[layout.vdc : layout.cos] - 1
        return float(ac @ ac + dc @ dc) / 0.1**2


@kernel
def _linearise_curved(
    curved: Table, first_entry: Indices, columns: Indices, terms: Floats, x: Floats, values: Floats,
    offset: Floats,
) -> None:  # fmt: skip
    """A DC power is its first state times its linear term. A converter's angle is the arc cosine of it."""
    for k in range(len(curved)):
        row = curved[k, 0]
        first = first_entry[row]
        own = x[columns[first]]
        if curved[k, 1]:
            current = 0.0
            for entry in range(first, first_entry[row + 1]):
                current += terms[entry] * x[columns[entry]]
                values[entry] = terms[entry] * own
            values[first] += current
            offset[row] = -own * current
        else:
            cos = own if abs(own) < 0.9999 else math.copysign(0.9999, own)
            values[first] = -1.0 / math.sqrt(1.0 - cos * cos)
            offset[row] = math.acos(cos) - values[first] * cos
