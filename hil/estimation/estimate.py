"""The result of one estimation. Whatever costs time is worked out when it is first asked for."""

from __future__ import annotations

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from hil.grid.arrays import Complexes
from hil.grid.quantity import parse_quantity
from hil.grid.state import QuantityMap, State

if TYPE_CHECKING:
    from hil.estimation.bad_data import Finding
    from hil.estimation.fit import Fitter


class Estimate:
    """In per unit. Anything that the measurements leave open is NaN."""

    failure: str | None
    """Why there is no estimate at all, or None."""
    iterations: int
    objective: float
    """J, the weighted sum of squared residuals of the measurements kept."""
    degrees_of_freedom: int
    consistent: bool
    """The measurements kept pass the chi-square test, and none of them is known to be wrong."""
    rejected_rows: tuple[int, ...]
    """The positions of the measurements removed as bad, in order of removal."""
    ambiguous_rows: tuple[int, ...]
    """The positions of measurements that were kept, but could as well be the wrong ones."""
    rivals: dict[int, tuple[int, ...]]
    """For each rejected position, those of `ambiguous_rows` that could be wrong in its place."""

    def __init__(
        self, measured: QuantityMap, fitter: Fitter, finding: Finding, failure: str | None, consistent: bool
    ) -> None:
        self._measured, self._fitter, self._fit = measured, fitter, finding.fit
        self.failure, self.consistent = failure, consistent
        self.iterations = self._fit.iterations
        self.objective = math.nan if failure else self._fit.objective
        self.degrees_of_freedom = self._fit.view.degrees_of_freedom
        self.rejected_rows, self.ambiguous_rows = tuple(finding.rejected), tuple(finding.ambiguous)
        self.rivals = finding.rivals

    def __repr__(self) -> str:
        if self.failure:
            return f"<Estimate failed: {self.failure}>"
        return (
            f"<Estimate: J {self.objective:.4g} on {self.degrees_of_freedom} degrees of freedom, "
            f"{len(self.rejected_rows)} rejected, {len(self.unobservable)} unobservable>"
        )

    def __getitem__(self, name: str) -> complex | float:
        """Any quantity of the grid: a phasor as a complex number, an angle in degrees."""
        quantity = parse_quantity(name)
        value = complex(QuantityMap(self._measured.grid, [quantity]).evaluate(self.state)[0])
        if quantity.is_phasor:
            return value
        return math.degrees(value.real) if quantity.unit == "rad" else value.real

    @property
    def converged(self) -> bool:
        """Every state was found. With some unobservable this is false, though the rest are estimated."""
        return self.failure is None and not self.unobservable

    @cached_property
    def state(self) -> State:
        x, view = self._fit.x, self._fit.view
        hidden = None if view.complete else view.hidden_states
        return self._fitter.method.state(x, np.ones(len(x), np.bool_) if self.failure else hidden)

    @property
    def voltages(self) -> Complexes:
        """The AC voltages, in the grid's order of buses."""
        return self.state.voltages

    @cached_property
    def fitted(self) -> Complexes:
        """What each measurement should have read, rejected and missing ones too. Angles in radians."""
        return np.asarray(self._fitter.method.fitted(self._fit) * (np.nan if self.failure else 1.0))

    @property
    def rejected(self) -> tuple[str, ...]:
        """The quantities removed as bad, in order of removal."""
        return tuple(str(self._measured.quantities[row]) for row in self.rejected_rows)

    @cached_property
    def unobservable(self) -> tuple[str, ...]:
        """The states that the measurements present do not determine."""
        view = self._fit.view
        return () if view.complete else self._fitter.method.names(view.hidden_states)

    @cached_property
    def unprotected(self) -> tuple[str, ...]:
        """The critical measurements: an error in one passes into the estimate."""
        critical = self._fitter.observability.critical(self._fit.used)
        return tuple(str(self._measured.quantities[row]) for row in critical)
