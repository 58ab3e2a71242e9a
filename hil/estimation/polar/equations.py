"""The paper's measurement model (2) in rectangular form, made from the rows of the constrained method.

After the layout's states come each measured current, as a pair, and the biases. The equations are, in order: the
measurements; the current laws and converter equations; the branch equations (5); the orders (8); and one row for
each bias, which holds it at zero while it cannot be estimated. Only these last are exact.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hil.errors import InputError, suggest
from hil.estimation.compiled import Table
from hil.estimation.rows import Equation, Rows, stack
from hil.grid.quantity import Quantity, parse_quantity


@dataclass(frozen=True, slots=True)
class WeightedRows(Rows):
    """Rows in which equations that are no measurements have a weight, and so a share in J."""

    exact: int  # how many of the last rows are constraints

    @property
    def measured(self) -> int:
        return self.count - self.exact


class Equations:
    def __init__(self, base: Rows, quantities: Sequence[Quantity], biased: Sequence[str]) -> None:
        self._base, self.biased = base, _positions(quantities, biased)
        currents = dict.fromkeys(quantity for quantity in quantities if quantity.kind == "I")
        self.currents = {quantity: base.states + 2 * k for k, quantity in enumerate(currents)}
        self.biases = [base.states + 2 * len(currents) + k for k in range(len(self.biased))]
        self._measurements = [_equation(base, k) for k in range(base.measurements)]
        bias_of, branches, phasors = dict(zip(self.biased, self.biases, strict=True)), {}, {}
        for k, quantity in enumerate(quantities):
            if not quantity.is_phasor:
                continue
            columns, block = self._measurements[k]
            state = self.currents.get(quantity, columns[0])
            if quantity in self.currents:
                branches[quantity] = [*columns, state, state + 1], np.hstack([block, -np.eye(2)])
            own = [state, state + 1, bias_of[k]] if k in bias_of else [state, state + 1]
            self._measurements[k] = own, np.eye(2, len(own))
            phasors[k] = base.first_row[k], state, bias_of.get(k, -1)
        self._branches: list[Equation] = list(branches.values())
        branch_of = {quantity: equation for equation, quantity in enumerate(branches, len(base.first_row) - 1)}
        self.branch_of = {k: branch_of[quantity] for k, quantity in enumerate(quantities) if quantity in branch_of}
        self.first_order = base.count + 2 * len(branches)
        self.phasors: Table = np.array(list(phasors.values()), np.int32).reshape(-1, 3)
        self.biased_phasors: Table = np.array([phasors[k] for k in self.biased], np.int32).reshape(-1, 3)

    def rows(self, ordered_states: Sequence[int]) -> WeightedRows:
        base = self._base
        laws = [_equation(base, k) for k in range(base.measurements, len(base.first_row) - 1)]
        held = [([state], np.ones((1, 1))) for state in (*ordered_states, *self.biases)]
        states = base.states + 2 * len(self.currents) + len(self.biases)
        rows = stack(states, self._measurements, [*laws, *self._branches, *held])
        return WeightedRows(
            states, rows.measurements, rows.first_row, rows.first_entry, rows.columns, rows.values, len(self.biases)
        )


def _equation(rows: Rows, equation: int) -> Equation:
    first, end = rows.first_row[equation : equation + 2].tolist()
    start, second, stop = rows.first_entry[[first, first + 1, end]].tolist()
    return rows.columns[start:second].tolist(), rows.values[start:stop].reshape(end - first, -1)


def _positions(quantities: Sequence[Quantity], biased: Sequence[str]) -> list[int]:
    positions = []
    for quantity in dict.fromkeys(parse_quantity(name) for name in biased):
        found = [k for k, each in enumerate(quantities) if each == quantity and each.is_phasor]
        if not found:
            hint = suggest(str(quantity), [str(each) for each in quantities if each.is_phasor])
            raise InputError(f'biases: "{quantity}" is not a measured phasor; {hint}')
        if len(found) > 1:
            raise InputError(f'biases: "{quantity}" is measured {len(found)} times, so it names no one reading')
        positions += found
    return positions
