"""The fitter of every method whose rows are all linear."""

from typing import TYPE_CHECKING

from hil.estimation.compiled import Floats
from hil.estimation.fit import Fit, Fitter, Readings
from hil.estimation.fronts import analyse
from hil.estimation.held.pattern import pairs_of, pattern_of
from hil.estimation.held.solver import HeldSolver

if TYPE_CHECKING:
    from hil.estimation.method import Method


class HeldFitter(Fitter):
    def __init__(self, method: "Method") -> None:
        rows, pairs = method.rows, pairs_of(method.rows)
        tree = analyse(rows, pairs)
        self.solver = HeldSolver(rows, tree, pattern_of(rows, tree, pairs))
        super().__init__(method, self.solver)

    def fit(self, readings: Readings, without: list[int], *, wary: bool) -> Fit:
        rows, present = self.rows, self._present(readings, without)
        fit = self._prepare(self.solver, readings, present, self.method.linear, self.method.flat.copy())
        unseen = rows.states - fit.view.rank
        self.solver.hold(rows.values, self.norms, fit.scale, fit.view.hidden_states, readings.damping, unseen)
        fit.objective, _ = self.solver.solve(readings.z, self._no_offset, fit.x, fit.fitted)
        return fit

    def warm_up(self, sigma: Floats) -> None:
        super().warm_up(sigma)
        self.solver.calibrate()
        self.solver.rough_variances()
