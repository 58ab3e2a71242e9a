"""The fixed sparsity pattern of an estimation problem: measurements first, then equality constraints."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from hil.estimation.compiled import Floats, Indices, kernel

# The states that an equation touches, and its coefficients: one row of them, or two for a phasor.
Equation = tuple[Sequence[int], NDArray[np.float64]]


@dataclass(frozen=True, slots=True)
class Rows:
    """Real rows in CSR form. The real and the imaginary row of a phasor share one list of columns."""

    states: int
    measurements: int  # the equations before this index are measured, the rest hold exactly
    first_row: Indices  # of each equation, and one past the last
    first_entry: Indices  # of each row, and one past the last
    columns: Indices
    values: Floats

    @property
    def count(self) -> int:
        return len(self.first_entry) - 1

    @property
    def measured(self) -> int:
        """How many of the rows belong to measurements."""
        return int(self.first_row[self.measurements])

    def of(self, equation: int) -> slice:
        return slice(self.first_row[equation], self.first_row[equation + 1])

    def rewritten(self, equations: Mapping[int, Equation]) -> Self:
        """With new coefficients for some states of some equations. One with a single row takes the first given."""
        values = self.values.copy()
        for equation, (states, block) in equations.items():
            for row, coefficients in zip(range(*self.first_row[equation : equation + 2]), block, strict=False):
                first, end = self.first_entry[row : row + 2]
                columns = self.columns[first:end].tolist()
                values[[first + columns.index(state) for state in states]] = coefficients
        return replace(self, values=values)

    def norms(self) -> Floats:
        """The largest coefficient of each row, or 1 for a row of zeros."""
        largest = np.empty(self.count)
        _find_norms(self.first_entry, self.values, largest)
        return largest


def stack(states: int, measurements: Sequence[Equation], constraints: Sequence[Equation]) -> Rows:
    """Each equation names at least one state, and none twice."""
    equations = [*measurements, *constraints]
    row_columns = [columns for columns, block in equations for _ in range(len(block))]
    return Rows(
        states,
        len(measurements),
        first_row=_offsets([len(block) for _, block in equations]),
        first_entry=_offsets([len(columns) for columns in row_columns]),
        columns=np.array([column for columns in row_columns for column in columns], np.int32),
        values=np.concatenate([block.ravel() for _, block in equations], dtype=np.float64),
    )


def _offsets(lengths: list[int]) -> Indices:
    return np.cumsum([0, *lengths]).astype(np.int32)


@kernel
def _find_norms(first_entry: Indices, values: Floats, norms: Floats) -> None:
    for row in range(len(norms)):
        largest = 0.0
        for entry in range(first_entry[row], first_entry[row + 1]):
            largest = max(largest, abs(values[entry]))
        norms[row] = largest if largest > 0.0 else 1.0
