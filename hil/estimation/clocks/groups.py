"""Which phasors share a clock, and the sums over each clock's rows.

A clock's turn is the angle by which its phasors read ahead of the truth. Turning them is a direction d in row
space. With r the residuals and S their covariance, all in units of σ, the turn is dᵀr / dᵀSd.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hil.errors import InputError, suggest
from hil.estimation.compiled import Complexes, Floats, Indices, Matrix, kernel
from hil.estimation.fit import Fit
from hil.estimation.rows import Rows
from hil.grid.state import QuantityMap

_DRIFT = 0.05  # of a weight, beyond which what was worked out for an earlier frame is stale


class Sums(NamedTuple):
    """One of each for every clock."""

    pull: Floats  # dᵀr
    stretch: Floats  # the same for the direction in which the phasors grow
    weights: Matrix  # dᵀd, and the sum of 1/σ²


class Clocks:
    """Numbered in order of appearance. The phasors that have no clock form one more, which is never wrong."""

    def __init__(self, measured: QuantityMap, rows: Rows, names: Sequence[str | None], reference: str | None) -> None:
        quantities = measured.quantities
        if isinstance(names, str) or not hasattr(names, "__len__") or len(names) != len(quantities):
            raise InputError(f"clocks: give a name or None for each of {len(quantities)} quantities")
        for name in (name for name in names if name is not None and not isinstance(name, str)):
            raise InputError(f"clocks: {name!r} is no name; give a string or None")
        phasors = [k for k, quantity in enumerate(quantities) if quantity.is_phasor]
        self.names = tuple(dict.fromkeys(name for k in phasors if (name := names[k]) is not None))
        if reference is not None and reference not in self.names:
            raise InputError(
                f'clock_reference: no phasor has the clock "{reference}"; {suggest(reference, self.names)}'
            )
        self.unnamed, self.count = len(self.names), len(self.names) + 1
        numbers = {name: number for number, name in enumerate((*self.names, None))}
        self.reference = None if reference is None else numbers[reference]
        self.of_measurement = {k: numbers[names[k]] for k in phasors}
        self._phasors = np.array(phasors, np.int32).ravel()
        self._owners = np.array(list(self.of_measurement.values()), np.int32).ravel()
        self._first_rows = rows.first_row[self._phasors].ravel()
        self.rows: list[list[int]] = [[] for _ in range(self.count)]
        self._in_island: dict[int, set[int]] = {}
        self._islands: list[set[int]] = [set() for _ in range(self.count)]
        for k, clock in self.of_measurement.items():
            island = int(measured.grid.ac.island_of[measured.locations[k].index])
            self.rows[clock] += range(rows.first_row[k], rows.first_row[k + 1])
            self._in_island.setdefault(island, set()).add(clock)
            self._islands[clock].add(island)

    @property
    def islands(self) -> list[list[int]]:
        """The clocks of each AC island."""
        return [sorted(clocks) for clocks in self._in_island.values()]

    def beside(self, clock: int) -> set[int]:
        """The other clocks of its island."""
        return set().union(*(self._in_island[island] for island in self._islands[clock])) - {clock}

    def turned_back(self, values: Complexes, turns_rad: dict[int, float]) -> Complexes:
        if not turns_rad:
            return values
        values, every_rad = values.copy(), np.zeros(self.count)
        for clock, turn_rad in turns_rad.items():
            every_rad[clock] = turn_rad
        _turn_back(self._phasors, self._owners, every_rad, values)
        return values

    def sums(self, z: Floats, fitted: Floats, scale: Floats, direction: Floats) -> Sums:
        """`direction` is what each row gains for a radian, in the units of z."""
        sums = Sums(np.zeros(self.count), np.zeros(self.count), np.zeros((self.count, 2)))
        _add_up(self._first_rows, self._owners, z, fitted, scale, direction, *sums)
        return sums

    def quadrature(self, rows: Floats) -> Floats:
        """j times each phasor, and zero in the other rows."""
        turned = np.zeros(len(rows))
        _quadrature(self._first_rows, rows, turned)
        return turned

    def coupling(self, fit: Fit, direction: Floats, clock: int) -> Floats:
        """One column of DᵀSD. The fit must be the latest."""
        z, fitted, rows = np.zeros(len(direction)), np.zeros(len(direction)), self.rows[clock]
        z[rows] = direction[rows]
        fit.solver.solve(z, np.zeros(len(z)), np.zeros(len(fit.x)), fitted)
        return self.sums(z, fitted, fit.scale, direction).pull


def has_drifted(before: Matrix, now: Matrix) -> bool:
    return _has_drifted(before, now, _DRIFT)


@kernel
def _has_drifted(before: Matrix, now: Matrix, share: float) -> bool:
    for i in range(len(now)):
        for j in range(2):
            if not abs(now[i, j] - before[i, j]) <= share * before[i, j]:
                return True
    return False


@kernel
def _turn_back(phasors: Indices, owners: Indices, turns_rad: Floats, values: Complexes) -> None:
    for i in range(len(phasors)):
        turn_rad = turns_rad[owners[i]]
        if turn_rad != 0.0:
            values[phasors[i]] *= complex(math.cos(turn_rad), -math.sin(turn_rad))


@kernel
def _quadrature(first_rows: Indices, rows: Floats, turned: Floats) -> None:
    for row in first_rows:
        turned[row], turned[row + 1] = -rows[row + 1], rows[row]


@kernel
def _add_up(
    first_rows: Indices, owners: Indices, z: Floats, fitted: Floats, scale: Floats, direction: Floats,
    pull: Floats, stretch: Floats, weights: Matrix,
) -> None:  # fmt: skip
    for i in range(len(first_rows)):
        row, clock = first_rows[i], owners[i]
        weight = scale[row] * scale[row]
        if weight != 0.0:
            real, imaginary = z[row] - fitted[row], z[row + 1] - fitted[row + 1]
            pull[clock] += weight * (direction[row] * real + direction[row + 1] * imaginary)
            stretch[clock] += weight * (direction[row + 1] * real - direction[row] * imaginary)
            weights[clock, 0] += weight * (direction[row] ** 2 + direction[row + 1] ** 2)
            weights[clock, 1] += weight
