"""J and its gradient for an AC grid's measurements, in one pass that writes no Jacobian.

Every AC measurement is a function of one linear term T = Σ y·V, and P and Q of one place share theirs. Whatever
its residuals pull T by, they pull each V by that times conj(y).
"""

import math
from collections import defaultdict
from copy import copy
from itertools import zip_longest

import numpy as np

from hil.estimation.compiled import Floats, Indices, Table, kernel
from hil.estimation.rows import Rows
from hil.grid.quantity import Location
from hil.grid.state import QuantityMap

_PHASOR, _MAGNITUDE, _POWER = range(3)
_NO_ROW = -1


class Gradient:
    """`terms` starts with the `measurement_equations`, as they came. Its current laws count as phasors that read 0."""

    def __init__(self, measured: QuantityMap, terms: Rows) -> None:
        lines: list[tuple[int, int, int]] = []
        powers: dict[Location, tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
        for row, quantity, at in zip(terms.first_row.tolist(), measured.quantities, measured.locations, strict=False):
            if quantity.is_phasor:
                lines.append((_PHASOR, row, row + 1))
            elif quantity.kind in ("Vm", "Im"):
                lines.append((_MAGNITUDE, row, _NO_ROW))
            elif quantity.kind in ("P", "Q"):
                powers[at][quantity.kind == "Q"].append(row)
        lines += [(_POWER, p, q) for rows in powers.values() for p, q in zip_longest(*rows, fillvalue=_NO_ROW)]
        constraints = terms.first_row[terms.measurements :]
        lines += [(_PHASOR, row, row + 1) for row in constraints[:-1][np.diff(constraints) == 2].tolist()]
        form, a, b = np.array(sorted(lines), np.int32).reshape(-1, 3).T
        source = np.where(a == _NO_ROW, b, a)
        self._table = np.column_stack([form, a, b, terms.first_entry[source], terms.first_entry[source + 1]])
        self._terms, self._measured = (terms.columns, terms.values), terms.measured

    def with_terms(self, terms: Rows) -> "Gradient":
        other = copy(self)
        other._terms = terms.columns, terms.values
        return other

    def at(self, x: Floats, z: Floats, scale: Floats, fitted: Floats, downhill: Floats) -> float:
        """Write what each row reads into `fitted`, and HᵀW(z − fitted) into `downhill`. Returns J."""
        return _evaluate(self._table, *self._terms, self._measured, x, z, scale, fitted, downhill)


@kernel
def _evaluate(
    table: Table, columns: Indices, terms: Floats, measured: int, x: Floats, z: Floats, scale: Floats,
    fitted: Floats, downhill: Floats,
) -> float:  # fmt: skip
    """Indices are unsigned, which spares each the test for a negative one."""
    objective, one, two = 0.0, np.uint64(1), np.uint64(2)
    for state in range(len(downhill)):
        downhill[state] = 0.0
    for k in range(len(table)):
        form, a, b, first, end = table[k, 0], table[k, 1], table[k, 2], np.uint64(table[k, 3]), np.uint64(table[k, 4])
        re = im = 0.0
        entry = first
        while entry < end:
            at, g, minus_b = np.uint64(columns[entry]), terms[entry], terms[entry + one]
            re += g * x[at] + minus_b * x[at + one]
            im += g * x[at + one] - minus_b * x[at]
            entry += two
        own = np.uint64(columns[first])
        e, f, reads_a, reads_b = x[own], x[own + one], re, im
        if form == _POWER:
            reads_a, reads_b = e * re + f * im, f * re - e * im
        elif form == _MAGNITUDE:
            reads_a = math.sqrt(re * re + im * im)
        pull_a = pull_b = square = 0.0
        if a != _NO_ROW:
            row = np.uint64(a)
            fitted[row], residual = reads_a, (z[row] - reads_a) * scale[row]
            square, pull_a = residual * residual, residual * scale[row]
        if b != _NO_ROW:
            row = np.uint64(b)
            fitted[row], residual = reads_b, (z[row] - reads_b) * scale[row]
            square, pull_b = square + residual * residual, residual * scale[row]
        if a < measured:
            objective += square
        if form == _POWER:
            downhill[own] += pull_a * re - pull_b * im
            downhill[own + one] += pull_a * im + pull_b * re
            pull_a, pull_b = pull_a * e + pull_b * f, pull_a * f - pull_b * e
        elif form == _MAGNITUDE and reads_a > 0.0:
            pull_a, pull_b = pull_a * re / reads_a, pull_a * im / reads_a
        entry = first
        while entry < end:
            at, g, minus_b = np.uint64(columns[entry]), terms[entry], terms[entry + one]
            downhill[at] += g * pull_a - minus_b * pull_b
            downhill[at + one] += g * pull_b + minus_b * pull_a
            entry += two
    return objective
