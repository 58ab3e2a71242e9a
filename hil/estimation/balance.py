"""The constraint that ties a VSC's AC side to its DC side: Ayiad's (20) and (21).

With I the current that it injects at its terminal, and idc the one that it takes from its DC bus:

    Re(V · conj I) + a + b · |I| + c · |I|² − vdc · idc = 0
"""

import math

import numpy as np

from hil.estimation.compiled import Flags, Floats, Indices, Matrix, Table, kernel
from hil.estimation.layout import Layout
from hil.estimation.rows import Equation
from hil.grid.vsc import REVERSAL_PU

_TERMINAL, _INJECTED, _VDC, _TAKEN = range(4)
_DEAD_PU = 0.1  # of DC voltage; a converter that is switched off has no no-load loss


class Balance:
    """The constraints of all VSCs whose two currents are states. They take the `rows` from `first_row` on."""

    def __init__(self, layout: Layout, first_row: int) -> None:
        vsc, tied = layout.grid.vsc, list(layout.taken)
        table = [(2 * vsc.terminal[k], layout.injected[k], layout.vdc + vsc.dc_bus[k], layout.taken[k]) for k in tied]
        self._table = np.array(table, np.int32).reshape(-1, 4)
        self._losses = np.column_stack([vsc.loss_a, vsc.loss_b, vsc.loss_c_rectifying, vsc.loss_c_inverting])[tied]
        self.rows = range(first_row, first_row + len(tied))
        self.equations: list[Equation] = [
            ([t, t + 1, i, i + 1, vdc, idc], np.zeros((1, 6))) for t, i, vdc, idc in self._table.tolist()
        ]

    def start(self, x: Floats, hidden: Flags, applying: Flags) -> None:
        """Lift the constraints of converters on a dead DC bus."""
        if self.rows:
            _start(self.rows.start, self._table, hidden, x, applying)

    def linearise(self, first_entry: Indices, x: Floats, applying: Flags, values: Floats, offset: Floats) -> None:
        if self.rows:
            _linearise(
                self.rows.start, self._table, self._losses, REVERSAL_PU, first_entry, x, applying, values, offset
            )


@kernel
def _start(first_row: int, table: Table, hidden: Flags, x: Floats, applying: Flags) -> None:
    for k in range(len(table)):
        applying[first_row + k] = hidden[table[k, _VDC]] or abs(x[table[k, _VDC]]) > _DEAD_PU


@kernel
def _linearise(
    first_row: int, table: Table, losses: Matrix, reversal: float, first_entry: Indices, x: Floats,
    applying: Flags, values: Floats, offset: Floats,
) -> None:  # fmt: skip
    for k in range(len(table)):
        row, t, i = first_row + k, table[k, _TERMINAL], table[k, _INJECTED]
        if not applying[row]:
            continue
        vdc, idc = x[table[k, _VDC]], x[table[k, _TAKEN]]
        p, square = x[t] * x[i] + x[t + 1] * x[i + 1], x[i] * x[i] + x[i + 1] * x[i + 1]
        c, by_p = losses[k, 2] if p <= 0.0 else losses[k, 3], 1.0
        if 0.0 < p < reversal:
            c_by_p = (losses[k, 3] - losses[k, 2]) / reversal
            c, by_p = losses[k, 2] + c_by_p * p, 1.0 + c_by_p * square
        # At zero current b·|I| has a corner, where no slope is the mean of them all.
        radial = 2.0 * c + (losses[k, 1] / math.sqrt(square) if square > 1e-24 else 0.0)
        at = first_entry[row]
        values[at], values[at + 1] = by_p * x[i], by_p * x[i + 1]
        values[at + 2], values[at + 3] = by_p * x[t] + radial * x[i], by_p * x[t + 1] + radial * x[i + 1]
        values[at + 4], values[at + 5] = -idc, -vdc
        offset[row] = losses[k, 0] + (1.0 - 2.0 * by_p) * p - c * square + vdc * idc
