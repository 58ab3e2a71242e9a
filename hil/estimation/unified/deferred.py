"""A solver that factorises only if someone asks it something."""

from collections.abc import Callable

from hil.estimation.compiled import Floats
from hil.estimation.solver import Solver


class DeferredSolver(Solver):
    """It stands in a fit that was reached with a frozen factor, whose residual variances are only nearly right."""

    pending: Callable[[], None] | None = None
    """Factorises this solver at the fit's own solution."""

    def solve(self, z: Floats, offset: Floats, x: Floats, fitted: Floats) -> tuple[float, float]:
        self._catch_up()
        return super().solve(z, offset, x, fitted)

    def _catch_up(self) -> None:
        pending, self.pending = self.pending, None
        if pending:
            pending()
