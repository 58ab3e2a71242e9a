"""The grid's state over a span of time, as polynomials."""

from dataclasses import dataclass

import numpy as np

from hil.grid.arrays import Bools, Complexes, Floats, Ints

DEGREE = 10
_EXPONENTS = [np.arange(float(count)) for count in range(DEGREE + 2)]
_DERIVATIVE = np.diag(np.arange(1.0, DEGREE + 1), 1)
_OUTLINE = np.vander(-np.cos(np.linspace(0, np.pi, 13)), DEGREE + 1, increasing=True)


@dataclass(frozen=True, slots=True, eq=False)
class Stretch:
    """Holds from `start_ns` until the next stretch starts. A steady one has one row of coefficients.

    Rows go with the powers of time, scaled to run from -1 to 1 over `length_ns`. What an island's phasors turn
    together is kept apart from the rest. They stay polynomials then, so a linear law that holds at the nodes,
    such as a zero injection, holds between them too.
    """

    start_ns: int
    length_ns: int
    coefficients: Complexes  # powers × State.vector()
    turning_rad: Floats  # powers × the AC islands of the grid before any event
    topology: int  # which of the plant's grids
    iccm: Bools  # for each LCC

    def powers(self, t_ns: int) -> Floats | None:
        """What to multiply the coefficients by; None if the stretch is steady."""
        if not self.length_ns:
            return None
        powers: Floats = np.power(2 * (t_ns - self.start_ns) / self.length_ns - 1, _EXPONENTS[len(self.coefficients)])
        return powers

    def per_second(self, coefficients: Complexes) -> Complexes:
        """The coefficients of the derivative."""
        count = len(coefficients)
        rates: Complexes = _DERIVATIVE[:count, :count] @ coefficients * (2e9 / (self.length_ns or 1))
        return rates

    def outline(self, columns: Ints) -> Complexes:
        """Those columns of the state vector at times all along the stretch, one time a row."""
        coefficients = self.coefficients[:, columns]
        return _OUTLINE[:, : len(coefficients)] @ coefficients if self.length_ns else coefficients
