"""Kernels that read the covariance of the states, (RᵀR)⁻¹, from the fronts of a factor R."""

from hil.estimation.compiled import Floats, Indices, Table, kernel
from hil.estimation.fronts import PARENT, PIVOTS, STATES, TRIANGLE, WIDTH


@kernel
def invert(fronts: Table, states: Indices, factor: Floats, place: Indices, inverse: Floats) -> None:
    """Takahashi's recurrence, from the roots down. Each front's covariance lies where `factor` has its triangle."""
    for front in range(len(fronts) - 1, -1, -1):
        first, width, pivots = fronts[front, STATES], fronts[front, WIDTH], fronts[front, PIVOTS]
        own, parent = fronts[front, TRIANGLE], fronts[front, PARENT]
        if parent >= 0:
            for j in range(fronts[parent, WIDTH]):
                place[states[fronts[parent, STATES] + j]] = j
            for i in range(pivots, width):
                above = fronts[parent, TRIANGLE] + place[states[first + i]] * fronts[parent, WIDTH]
                for j in range(pivots, width):
                    inverse[own + i * width + j] = inverse[above + place[states[first + j]]]
        for i in range(pivots - 1, -1, -1):
            row = own + i * width
            for j in range(width - 1, i - 1, -1):
                total = 1.0 / factor[row + i] if j == i else 0.0
                for k in range(i + 1, width):
                    total -= factor[row + k] * inverse[own + j * width + k]
                inverse[row + j] = inverse[own + j * width + i] = total / factor[row + i]


@kernel
def look_up(
    fronts: Table, states: Indices, front_of_state: Indices, inverse: Floats, first_entry: Indices,
    columns: Indices, values: Floats, gradient: Floats, variances: Floats,
) -> None:  # fmt: skip
    """The variance gᵀ Σ g of each sparse row g that lies within one front, and -1 for any other."""
    for row in range(len(variances)):
        front, missing = len(fronts) - 1, first_entry[row + 1] - first_entry[row]
        for entry in range(first_entry[row], first_entry[row + 1]):
            gradient[columns[entry]] = values[entry]
            if front_of_state[columns[entry]] < front:
                front = front_of_state[columns[entry]]
        first, width, total = fronts[front, STATES], fronts[front, WIDTH], 0.0
        for i in range(width):
            if gradient[states[first + i]] != 0.0:
                missing -= 1
                for j in range(width):
                    covariance = inverse[fronts[front, TRIANGLE] + i * width + j]
                    total += gradient[states[first + i]] * covariance * gradient[states[first + j]]
        variances[row] = -1.0 if missing else abs(total)
        for entry in range(first_entry[row], first_entry[row + 1]):
            gradient[columns[entry]] = 0.0


@kernel
def solve_for(fronts: Table, states: Indices, factor: Floats, gradient: Floats) -> float:
    """The variance |R⁻ᵀ g|² of any one gradient g, which it overwrites."""
    total = 0.0
    for front in range(len(fronts)):
        first, width = fronts[front, STATES], fronts[front, WIDTH]
        for i in range(fronts[front, PIVOTS]):
            if gradient[states[first + i]] != 0.0:
                row = fronts[front, TRIANGLE] + i * width
                y = gradient[states[first + i]] / factor[row + i]
                total += y * y
                for k in range(i + 1, width):
                    gradient[states[first + k]] -= factor[row + k] * y
    return total
