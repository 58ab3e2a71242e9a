"""How far an estimate's voltages are from the plant's."""

import cmath
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from hil.grid.model import Grid
from hil.grid.state import State
from hil.loop.align import MeasurementSet
from hil.loop.channels import Feed


class VoltageErrors:
    def __init__(self, grid: Grid, feeds: Sequence[Feed], truth: Callable[[int], State]) -> None:
        """`truth` gives the plant's state at a time in nanoseconds of UTC."""
        self._islands, self._truth = grid.islands, truth
        quantities = [each.quantity for feed in feeds for each in feed.measurements]
        phasors = np.flatnonzero([quantity.is_phasor for quantity in quantities])
        island_of = grid.ac.island_of[[grid.bus_index[quantities[row].at] for row in phasors]]
        self._phasors = [phasors[island_of == number] for number in range(len(self._islands))]

    def of(self, estimate: State, measured: MeasurementSet) -> NDArray[np.float64]:
        """In per unit, at each AC and DC bus that has an estimate. An island with no phasor is first turned to fit."""
        truth, voltages, values = self._truth(measured.instant_ns), estimate.voltages.copy(), measured.values
        for buses, rows in zip(self._islands, self._phasors, strict=True):
            is_timed = len(rows) and (cmath.isfinite(values[rows[0]]) or np.isfinite(values[rows]).any())
            if not is_timed:
                voltages[buses] *= np.exp(1j * np.angle(np.nansum(truth.voltages[buses] * voltages[buses].conj())))
        voltages -= truth.voltages
        errors = np.concatenate([np.abs(voltages), np.abs(estimate.dc_voltages - truth.dc_voltages)])
        known: NDArray[np.float64] = errors[np.isfinite(errors)]
        return known
