"""Fit a method's states to one set of readings: a linear solve, then Gauss-Newton steps if it needs them."""

import math
from dataclasses import dataclass
from enum import IntEnum
from typing import TYPE_CHECKING

import numpy as np

from hil.estimation.compiled import Complexes, Flags, Floats, Indices, kernel
from hil.estimation.fronts import analyse
from hil.estimation.observability import Observability, View
from hil.estimation.solver import Solver

if TYPE_CHECKING:
    from hil.estimation.method import Method
    from hil.estimation.residuals import Limits

TOLERANCE = 1e-6  # on the largest change of a state, in pu
_MOST_ITERATIONS = 25
_HOLD_AFTER, _HOLD_WITHIN = 8, 1e-2  # iterations, and pu
_GROSS = 1e4  # an excess of J, some 100 σ, beyond which iterating would follow the error


class Stage(IntEnum):
    """How far a fit got, best first."""

    SOLVED = 0
    FIRST_STEP = 1
    LINEAR = 2


@dataclass(slots=True)
class Readings:
    """One frame, by real row. A missing reading has a scale of zero."""

    z: Floats
    scale: Floats
    present: Flags
    damping: float


@dataclass(slots=True)
class Fit:
    stage: Stage
    x: Floats
    fitted: Floats
    objective: float
    iterations: int
    used: Flags
    scale: Floats
    view: View
    solver: Solver  # holds this fit's factor until the next fit


class Fitter:
    def __init__(self, method: "Method", solver: Solver | None = None) -> None:
        self.method, self.rows = method, method.rows
        tree = solver.tree if solver else analyse(self.rows)
        self.observability = Observability(self.rows, tree)
        self.norms = self.observability.norms
        # Each stage keeps a factor of its own, so that neither undoes the other's from frame to frame.
        self._linear = solver or Solver(self.rows, tree)
        self._coupled = None if method.linear.all() else Solver(self.rows, tree)
        self._values = self.rows.values.copy()
        self._offset, self._no_offset = np.zeros(self.rows.count), np.zeros(self.rows.count)

    def switch(self, method: "Method", observability: Observability) -> None:
        """Go on with a `switched` method. It only rebinds, so a shallow copy made before still serves its estimates."""
        self.method, self.rows, self.observability, self.norms = method, method.rows, observability, observability.norms
        self._values = method.rows.values.copy() if self._coupled else method.rows.values

    def read(self, values: Complexes, sigma: Floats) -> Readings:
        count = len(self.norms)
        z, scale, present = np.zeros(count), np.zeros(count), np.zeros(count, np.bool_)
        damping = _weigh(values, sigma, self.rows.first_row, self.norms, z, scale, present)
        return Readings(z, scale, present, damping)

    def fit(self, readings: Readings, without: list[int], *, wary: bool) -> Fit:
        """A `wary` fit stops after the linear solve if that shows a gross error."""
        present = self._present(readings, without)
        fit = self._solve_linear(readings, present)
        if self._coupled is None:
            return fit
        if wary and is_gross(fit):
            fit.stage = Stage.LINEAR
            return fit
        return self._solve_from(fit, readings, present)

    def referenced(self, rows: Flags) -> Flags:
        """These rows, with the angle references that they need, if the method holds any."""
        return rows

    def rules_out_suspects(self, readings: Readings, fit: Fit, limits: "Limits") -> bool:
        """Whether the fit is known to be clean without asking its solver for residual variances."""
        return False

    def warm_up(self, sigma: Floats) -> None:
        """Do what the first complete frame would otherwise pay for."""
        readings = self.read(np.zeros(len(sigma), np.complex128), sigma)
        self.observability.view(readings.present)
        self.fit(readings, [], wary=True).solver.residual_variances()

    def failure(self, fit: Fit) -> str | None:
        if not fit.view.complete:
            if not fit.used[: self.rows.measured].any():
                return "every measurement is missing"
            if not self.method.names(~fit.view.hidden_states):
                return "the measurements present determine no state"
        if fit.stage is not Stage.SOLVED:
            return "no state was found that fits both the measurements and the converters' equations"
        return None

    def warnings(self, fit: Fit) -> tuple[str, ...]:
        """What the user should know about the latest frame's fit, though it did not fail."""
        return ()

    def contradicted(self, fit: Fit) -> dict[str, str]:
        """The control modes that the latest frame belies, by the name of their status, and how."""
        return {}

    def levers(self, readings: Readings, fit: Fit) -> Floats:
        """Turning a phasor by a radian moves its rows by j times these."""
        return fit.fitted

    def jacobian(self, fit: Fit) -> Floats:
        """The rows' values at a fit, which may be that of an earlier frame."""
        values = self.rows.values.copy()
        self.method.linearise(fit.x, fit.used, values, np.zeros(self.rows.count))
        return values

    def _present(self, readings: Readings, without: list[int]) -> Flags:
        present = readings.present
        if without:
            present = present.copy()
            for measurement in without:
                present[self.rows.of(measurement)] = False
        return self.referenced(present)

    def _solve_linear(self, readings: Readings, present: Flags) -> Fit:
        fit = self._prepare(self._linear, readings, present, self.method.linear, self.method.flat.copy())
        self._linear.reweigh(self.rows.values, fit.scale, fit.view.hidden_states, readings.damping)
        fit.objective, _ = self._linear.solve(readings.z, self._no_offset, fit.x, fit.fitted)
        return fit

    def _solve_from(self, first: Fit, readings: Readings, present: Flags) -> Fit:
        applying, start = self.method.start(first.x, first.view), first.x
        fit = self._prepare(self._coupled or self._linear, readings, present, applying, start.copy())
        converged = self._iterate(fit, readings, applying, _MOST_ITERATIONS)
        if not (converged and self.method.is_right_root(fit.x, first.view, fit.view, applying)):
            # The residuals of an iteration that went astray say nothing. Those of its first step do.
            fit.x, spent = start, fit.iterations
            self._iterate(fit, readings, applying, 1)
            fit.stage, fit.iterations = Stage.FIRST_STEP, spent
        return fit

    def _prepare(self, solver: Solver, readings: Readings, present: Flags, wanted: Flags, x: Floats) -> Fit:
        used, scale, fitted = present.copy(), readings.scale.copy(), np.zeros(len(present))
        _select(present, wanted, used, scale)
        return Fit(Stage.SOLVED, x, fitted, 0.0, 1, used, scale, self.observability.view(used), solver)

    def _iterate(self, fit: Fit, readings: Readings, applying: Flags, most: int) -> bool:
        before = math.inf
        for iteration in range(1, most + 1):
            moved, fit.iterations = self._step(fit, readings, applying), iteration
            if not math.isfinite(fit.objective):
                return False
            # Unobservable states need not come to rest, but their effect on J must.
            settled = fit.view.complete or abs(fit.objective - before) <= 1e-6 * (1 + fit.objective)
            if moved < TOLERANCE and settled:
                return True
            before, applying = fit.objective, self._holding_corners(applying, iteration, moved)
        return False

    def _step(self, fit: Fit, readings: Readings, applying: Flags) -> float:
        """Returns the largest change of a state."""
        self.method.linearise(fit.x, applying, self._values, self._offset)
        fit.solver.factorise(self._values, fit.scale, fit.view.hidden_states, readings.damping)
        fit.objective, moved = fit.solver.solve(readings.z, self._offset, fit.x, fit.fitted)
        return moved

    def _holding_corners(self, applying: Flags, iteration: int, moved: float) -> Flags:
        """Steps can hop across a corner for ever. Once little else moves, such rows keep the slope they have."""
        if iteration >= _HOLD_AFTER and moved < _HOLD_WITHIN:
            applying = applying.copy()
            applying[list(self.method.corners)] = False
        return applying


def is_gross(fit: Fit) -> bool:
    return not fit.objective < _GROSS + 2 * fit.view.degrees_of_freedom


@kernel
def _select(present: Flags, wanted: Flags, used: Flags, scale: Floats) -> None:
    """A kernel, because after 20 ms asleep numpy's first arithmetic takes as long as a whole small solve."""
    for row in range(len(used)):
        if not (present[row] and wanted[row]):
            used[row], scale[row] = False, 0.0


@kernel
def _weigh(
    values: Complexes, sigma: Floats, first_row: Indices, norms: Floats, z: Floats, scale: Floats,
    present: Flags,
) -> float:  # fmt: skip
    """Fill the rows from the readings, within limits that keep squares finite. Returns the damping."""
    count = decades = 0.0
    for i in range(len(values)):
        first, last = first_row[i], first_row[i + 1] - 1
        real, imaginary = values[i].real, values[i].imag
        if not (abs(real) < 1e30 and abs(imaginary) < 1e30 and 0.0 < sigma[i] < math.inf):
            continue
        z[last] = imaginary
        z[first] = real  # the same row, for a real quantity
        scale[first] = scale[last] = 1.0 / sigma[i] if sigma[i] > 1e-30 else 1e30
        present[first] = present[last] = True
        if count < 16 or i % 64 == 0:  # a sample is enough
            decades += math.log10(scale[first])
            count += 1
    # Rounded, so that constraints and damping stay as they are while the sigmas move a little.
    typical = 10.0 ** math.floor(decades / count + 0.25) if count else 1.0
    for row in range(first_row[len(values)], len(z)):
        scale[row], present[row] = 1e9 * typical / norms[row], True
    return 1e-5 * typical if typical < 1e3 else 1e-2
