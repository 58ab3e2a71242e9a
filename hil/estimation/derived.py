"""What follows from an estimated state: any quantity of the grid, the powers of its converters, and their slopes."""

from typing import Protocol

import numpy as np
from scipy import sparse

from hil.errors import InputError
from hil.grid.arrays import Complexes, Sparse
from hil.grid.lcc import power_drawn
from hil.grid.model import Grid
from hil.grid.quantity import Quantity
from hil.grid.state import QuantityMap
from hil.grid.vsc import dc_power

_STEP = 1e-6  # of a term's size


class Formula(Protocol):
    """A function of a few terms, each linear in `State.vector()`."""

    terms: Sparse

    def combine(self, terms: Complexes) -> Complexes: ...


class ConverterPower:
    """The `P` or `Q` that a station gives to its AC bus, or the `Pdc` that it gives to its DC bus."""

    def __init__(self, grid: Grid, quantity: Quantity) -> None:
        self._grid, self._kind, self._is_lcc = grid, quantity.kind, quantity.at in grid.lcc_index
        cos, lccs = len(grid.buses) + len(grid.dc_buses), len(grid.lccs)
        self._index = k = (grid.lcc_index if self._is_lcc else grid.vsc_index)[quantity.at]
        read = (
            [grid.lcc.bus[k], cos + k, cos + lccs + k] if self._is_lcc else [grid.vsc.terminal[k], cos + 2 * lccs + k]
        )
        self.terms: Sparse = sparse.eye_array(cos + 2 * lccs + len(grid.vscs), dtype=complex, format="csr")[read]

    def combine(self, terms: Complexes) -> Complexes:
        ac, dc = self._of_lcc(*terms) if self._is_lcc else self._of_vsc(*terms)
        return np.array([{"P": ac.real, "Q": ac.imag, "Pdc": dc}[self._kind]], complex)

    def _of_lcc(self, voltage: complex, cos: complex, idc: complex) -> tuple[complex, float]:
        lcc, k = self._grid.lcc, self._index
        drawn = complex(
            power_drawn(lcc.sign[k], lcc.gain[k], lcc.resistance[k], 0, abs(voltage), cos.real, idc.real)[0]
        )
        return -drawn, drawn.real

    def _of_vsc(self, voltage: complex, power: complex) -> tuple[complex, float]:
        vsc = self._grid.vscs[self._index]
        with np.errstate(invalid="ignore", divide="ignore"):
            taken = dc_power(self._grid.vsc, power.real, power.imag, abs(voltage))[0][self._index]
            current = (power / voltage).conjugate()
        at_filter = voltage - vsc.reactor * current
        current -= 1j * vsc.filter_b * at_filter
        return (at_filter - vsc.transformer * current) * current.conjugate(), -taken


def formula_of(grid: Grid, quantity: Quantity) -> Formula:
    """A converter's power is `P:converter.NAME`, or `P:NAME` if no bus has that name."""
    if quantity.side == "status":
        raise InputError(f'"{quantity}" is a status, which is read and not estimated')
    is_bus = quantity.at in (grid.bus_index if quantity.side == "ac" else grid.dc_bus_index)
    if quantity.kind in ("P", "Q", "Pdc") and not quantity.toward and not is_bus:
        for name in (quantity.at, quantity.at.removeprefix("converter.")):
            if name in grid.lcc_index or name in grid.vsc_index:
                return ConverterPower(grid, Quantity(quantity.kind, name))
    return QuantityMap(grid, [quantity])


def slopes(formula: Formula, vector: Complexes) -> Sparse:
    """Two rows, whose products with a change of `vector` have as real parts the change of the value's two parts."""
    terms = formula.terms @ vector
    by_term = np.zeros((2, len(terms)), complex)
    for k, size in enumerate(np.maximum(np.abs(terms), _STEP)):
        for direction in (1, 1j):
            step = _STEP * size * direction * (np.arange(len(terms)) == k)
            slope = (formula.combine(terms + step)[0] - formula.combine(terms - step)[0]) / (2 * _STEP * size)
            by_term[:, k] += np.conj(direction) * np.array([slope.real, slope.imag])
    return sparse.csr_array(sparse.csr_array(by_term) @ formula.terms)
