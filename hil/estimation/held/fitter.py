"""The fitters of every method whose measurements are all linear."""

from typing import TYPE_CHECKING

from hil.estimation.compiled import Flags, Floats
from hil.estimation.damped import DampedFitter
from hil.estimation.fit import Fit, Fitter, Readings
from hil.estimation.fronts import analyse
from hil.estimation.held.pattern import pairs_of, pattern_of
from hil.estimation.held.solver import HeldSolver
from hil.estimation.rows import Rows
from hil.estimation.solver import Solver

if TYPE_CHECKING:
    from hil.estimation.method import Method


class HeldFitter(Fitter):
    """Its linear stage comes from a held factor."""

    def __init__(self, method: "Method") -> None:
        rows, pairs = method.rows, pairs_of(method.rows)
        tree = analyse(rows, pairs)
        self.solver = HeldSolver(rows, tree, pattern_of(rows, tree, pairs))
        super().__init__(method, self._spare_solver(rows))

    def warm_up(self, sigma: Floats) -> None:
        super().warm_up(sigma)
        self.solver.calibrate()
        self.solver.rough_variances()

    def _spare_solver(self, rows: Rows) -> Solver:
        return self.solver

    def _solve_linear(self, readings: Readings, present: Flags) -> Fit:
        rows = self.rows
        fit = self._prepare(self.solver, readings, present, self.method.linear, self.method.flat.copy())
        unseen = rows.states - fit.view.rank
        self.solver.hold(rows.values, self.norms, fit.scale, fit.view.hidden_states, readings.damping, unseen)
        fit.objective, _ = self.solver.solve(readings.z, self._no_offset, fit.x, fit.fitted)
        return fit


class DampedHeldFitter(HeldFitter, DampedFitter):
    """For a grid with VSCs."""

    def _spare_solver(self, rows: Rows) -> Solver:
        """A damped attempt borrows it, and the held one cannot be lent."""
        return Solver(rows, self.solver.tree)
