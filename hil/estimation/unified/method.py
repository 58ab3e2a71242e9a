"""The constrained method's model, with SCADA rows, angle references and a choice of coupling."""

from typing import Self

import numpy as np

from hil.estimation.catalogue import UnifiedOptions
from hil.estimation.compiled import Flags, Floats
from hil.estimation.constrained import Constrained
from hil.estimation.fit import Fitter
from hil.estimation.layout import Switch
from hil.estimation.observability import View
from hil.estimation.unified.ac_tracker import AcTracker
from hil.estimation.unified.gradient import Gradient
from hil.estimation.unified.references import References
from hil.estimation.unified.tracker import Tracker
from hil.grid.state import QuantityMap

_LEFT_OUT = {"unified": (), "power": ("M",), "none": ("M", "alpha", "gamma")}


class Unified(Constrained):
    def __init__(self, measured: QuantityMap, options: UnifiedOptions) -> None:
        self.measured, self.references = measured, References(measured)
        super().__init__(measured, options, self.references.equations)
        self.gradient = Gradient(measured, self._terms)
        self.flat[: self.layout.vdc] = self.references.no_load.view(np.float64)
        self.corners = [*self.corners, *self.rows_of("Im")]
        self.in_mode = np.ones(self.rows.count, np.bool_)
        self.in_mode[self.rows_of(*_LEFT_OUT[options.coupling])] = False
        self._lifted = [*self._coupling.power_rows, *self._balance.rows] if options.coupling == "none" else []
        self.in_mode[self._lifted] = False

        self.uncoupled = self.linear.copy()
        """The rows that need no start: a current's magnitude has no slope until the current has an angle."""
        self.uncoupled[self._curved.rows] = True
        self.uncoupled[self.corners] = False

    def fitter(self) -> Fitter:
        if self.linear.all():
            return Fitter(self)
        return Tracker(self) if self.layout.grid.dc_buses else AcTracker(self)

    def switched(self, switch: Switch) -> Self:
        method = super().switched(switch)
        method.measured, method.references = switch.measured, self.references.on(switch.measured.grid)
        method.gradient = self.gradient.with_terms(method._terms)
        return method

    def start(self, x: Floats, view: View) -> Flags:
        applying = super().start(x, view)
        if self._lifted:
            applying[self._lifted] = False
        return applying

    def linearise_at_no_load(self, values: Floats, offset: Floats) -> None:
        """Like `linearise` at `flat`, but blind to the large false currents that taps drive there."""
        self._curved.linearise(self.flat, self.uncoupled, values, offset, flowing=0.0)

    def rows_of(self, *kinds: str) -> list[int]:
        """The first row of each measurement of these kinds."""
        rows = zip(self.rows.first_row.tolist(), self.measured.quantities, strict=False)
        return [row for row, quantity in rows if quantity.kind in kinds]
