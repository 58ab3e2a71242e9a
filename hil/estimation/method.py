"""What an estimation method chooses: its states and its rows. Everything else is shared."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Self

import numpy as np

from hil.estimation.compiled import Complexes, Flags, Floats
from hil.estimation.fit import Fit, Fitter
from hil.estimation.layout import Switch
from hil.estimation.observability import View
from hil.estimation.rows import Rows
from hil.grid.arrays import Sparse
from hil.grid.state import State


class Method(ABC):
    """Built from a QuantityMap and its options in the catalogue. Equation k of its rows is that of quantity k."""

    rows: Rows
    linear: Flags  # the rows whose coefficients never change
    flat: Floats  # the states before anything is known
    sites: list[int]  # of each measurement; those of one site are likely to fail together
    corners: Sequence[int] = ()  # rows whose slope can jump; `linearise` leaves them alone unless they are applying
    biases: Mapping[str, int] = MappingProxyType({})  # the bias state of each phasor that has one

    def fitter(self) -> Fitter:
        return Fitter(self)

    @abstractmethod
    def switched(self, switch: Switch) -> Self:
        """A copy for the switched grid, with the same pattern. This one stays as it is."""

    @abstractmethod
    def start(self, x: Floats, view: View) -> Flags:
        """Make a starting point of the linear solution, which saw `view`. Returns the rows that apply."""

    @abstractmethod
    def linearise(self, x: Floats, applying: Flags, values: Floats, offset: Floats) -> None:
        """Write the nonlinear rows, so that h(y) ≈ values·y + offset for y near x."""

    @abstractmethod
    def state(self, x: Floats, hidden: Flags | None) -> State: ...

    @abstractmethod
    def names(self, states: Flags) -> tuple[str, ...]:
        """Those of the states that results show."""

    @abstractmethod
    def state_jacobian(self, x: Floats) -> Sparse:
        """Of `state(x).vector()` by x, so complex where that is."""

    def hear_statuses(self, values: Complexes) -> None:
        """Called with each frame that has status channels, before they are taken out of it."""
        return

    def biases_rad(self, x: Floats) -> dict[str, float]:
        """How far each phasor that has a bias state reads ahead of the truth; NaN where that is not known."""
        return {}

    def positions(self, measurements: Iterable[int]) -> tuple[int, ...]:
        """Of the quantities that these equations stand for: more than their own, where one holds a pair."""
        return tuple(measurements)

    def is_right_root(self, x: Floats, start: View, end: View, applying: Flags) -> bool:
        """Whether a solution is the physical one, given what the linear solve and the whole problem see."""
        return True

    def implausibility(self, x: Floats) -> float:
        """How unlike a working grid x is, on the scale of J. It only decides between equal suspects."""
        return 0.0

    def fitted(self, fit: Fit) -> Complexes:
        """What each quantity should have read; NaN where that is not known."""
        first_row = self.rows.first_row[: self.rows.measurements + 1]
        first, last = first_row[:-1], first_row[1:] - 1
        rows = np.where(fit.view.hidden_rows, np.nan, fit.fitted)
        return np.asarray(rows[first] + 1j * np.where(last > first, rows[last], 0.0))
