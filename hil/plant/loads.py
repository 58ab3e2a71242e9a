"""The power flow's equations, with loads that are impedances, as classical machines need them to be."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hil.grid.arrays import Bools, Complexes, Floats, Sparse
from hil.grid.flow_equations import FlowEquations, Schedule


@dataclass(frozen=True, slots=True, eq=False)
class LoadedSchedule(Schedule):
    drawn_at_1_pu: Complexes  # by the impedance at each AC bus


class LoadedEquations(FlowEquations):
    def balances(self, x: Floats, schedule: Schedule, limited: Bools | None = None) -> Floats:
        if isinstance(schedule, LoadedSchedule):
            size = len(schedule.injections)
            schedule = Schedule(schedule.injections - schedule.drawn_at_1_pu * x[size : 2 * size] ** 2, schedule.orders)
        return super().balances(x, schedule, limited)

    def jacobian(self, x: Floats, schedule: Schedule, limited: Bools | None = None) -> Sparse:
        jacobian = super().jacobian(x, schedule, limited)
        if isinstance(schedule, LoadedSchedule):
            at, is_free = self.blocks(np.arange(len(x))), np.isnan(self.held)
            slopes = 2 * schedule.drawn_at_1_pu * x[at.magnitude]
            places = np.array([np.r_[at.angle, at.magnitude], np.tile(at.magnitude, 2)])
            kept = is_free[places].all(axis=0)
            entries = (np.r_[slopes.real, slopes.imag][kept], np.searchsorted(self.free, places[:, kept]))
            jacobian = (jacobian + sparse.coo_array(entries, shape=jacobian.shape)).tocoo()
        return jacobian
