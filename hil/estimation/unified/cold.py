"""Fit one frame with no help from earlier ones."""

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from hil.estimation.compiled import Flags, Floats, kernel
from hil.estimation.damped import DampedFitter
from hil.estimation.fit import Fit, Readings, Stage, is_gross
from hil.estimation.observability import Observability, View
from hil.estimation.unified.references import SCADA_KINDS
from hil.estimation.unified.turning import Turning

if TYPE_CHECKING:
    from hil.estimation.method import Method
    from hil.estimation.unified.method import Unified

_FLAT_PULL = 1.0  # the 1/σ, in pu, that holds at the flat start what the first step barely sees
_UNCOUPLED_STEPS = 2
_WILD = 1e12  # a J that no linearisation explains; the angles may have gone round many times
_PATTERNS_KEPT = 128


class ColdFitter(DampedFitter):
    """With SCADA the linear solve gives way to one step in polar form, which is good at any spread of angles."""

    method: "Unified"

    def __init__(self, method: "Unified") -> None:
        super().__init__(method)
        self._turning = Turning(method.measured, method.layout, self.rows)
        self._scada_rows = np.array(method.rows_of(*SCADA_KINDS), np.int64)
        self._take_rows()

    def switch(self, method: "Method", observability: Observability) -> None:
        super().switch(method, observability)
        self._turning = self._turning.on(self.method.layout.grid, self.rows)
        self._take_rows()

    def _take_rows(self) -> None:
        self._referenced = lru_cache(_PATTERNS_KEPT)(self._with_references)
        self._no_load = self.rows.values.copy(), np.zeros(self.rows.count)
        self.method.linearise_at_no_load(*self._no_load)

    def fit(self, readings: Readings, without: list[int], *, wary: bool) -> Fit:
        present = self._present(readings, without)
        if not present[self._scada_rows].any():
            return super().fit(readings, without, wary=wary)
        first = self._polar_step(readings, present)
        wild = first.objective > _WILD or not self._looks_like_a_grid(first.x, first.view)
        start = self._prepare(self._linear, readings, present, self.method.uncoupled, first.x.copy())
        if self.method.layout.grid.lccs:  # whether one is blocked takes a better current than one step gives
            self._iterate(start, readings, self.method.uncoupled, _UNCOUPLED_STEPS)
        fit = self._solve_from(start, readings, present)
        fit.iterations += 1
        astray = fit.stage is not Stage.SOLVED or (is_gross(fit) and not self._looks_like_a_grid(fit.x, fit.view))
        # About a wild start no residual says anything, but those of the polar step still show a gross error.
        return self._polar_step(readings, present) if wary and wild and astray else fit

    def referenced(self, rows: Flags) -> Flags:
        return self._referenced(rows.tobytes())

    def _with_references(self, pattern: bytes) -> Flags:
        present: Flags = np.frombuffer(pattern, np.bool_) & self.method.in_mode
        self.method.references.hold(self.rows, self.observability, present)
        return present

    def _polar_step(self, readings: Readings, present: Flags) -> Fit:
        flat, (values, offset) = self.method.flat, self._no_load
        fit = self._prepare(self._linear, readings, present, self.method.uncoupled, flat.copy())
        z, scale = self._turning.unroll(flat, readings.z, fit.scale)
        self._linear.factorise(values, scale, np.ones(len(flat), np.bool_), _FLAT_PULL)
        fit.objective, _ = self._linear.solve(z, offset, fit.x, fit.fitted)
        self._turning.roll_up(flat, fit.x)
        fit.x = self._turning.states(fit.x, self._turning.towards(fit.x, readings.z, fit.scale))
        fit.fitted += readings.z - z
        fit.stage, fit.scale = Stage.LINEAR, scale
        return fit

    def _looks_like_a_grid(self, x: Floats, view: View) -> bool:
        return _has_usual_voltages(x, view.hidden_states, self.method.layout.vdc // 2)


@kernel
def _has_usual_voltages(x: Floats, hidden: Flags, buses: int) -> bool:
    """Each AC bus that is seen is dead, or within half of its rated voltage."""
    for bus in range(buses):
        square = x[2 * bus] * x[2 * bus] + x[2 * bus + 1] * x[2 * bus + 1]
        if not (0.5**2 < square < 1.5**2 or square < 0.05**2 or hidden[2 * bus]):
            return False
    return True
