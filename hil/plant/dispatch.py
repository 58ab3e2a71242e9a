"""Where machines and loads are steered: toward the power flow of the conditions that last."""

import numpy as np

from hil.grid.arrays import Complexes, Floats
from hil.grid.flow_equations import FlowEquations, Schedule
from hil.grid.powerflow import solve_schedule
from hil.plant.machines import Machines, generator_outputs
from hil.plant.moves import lagged_ramp_s
from hil.plant.timeline import Timeline

_LAG_S = 1.0


class Dispatch:
    """Stands in for governors, exciters and the loads' recovery.

    Its settings are the machines' mechanical powers, their EMFs, and the voltages at which the loads draw what is
    scheduled. Each follows its value in the power flow with a lag.
    """

    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self._equations = [FlowEquations(grid) for grid in timeline.grids]
        equations, schedule = self._equations[0], Schedule.of(timeline.grid)
        self.initial = solve_schedule(equations, schedule)
        self._state = self.initial.state
        outputs = generator_outputs(equations, schedule, self._state)
        self.machines = Machines(timeline.grid, outputs, timeline.swing)
        self.initial_emfs = self.machines.emfs(self._state, outputs)
        self._start = self._target = self._settings(outputs)
        self._slope, self._length_s = np.zeros_like(self._start), 0.0

    def turn(self, corner_ns: int, length_s: float) -> None:
        """Go on to the next corner. Through a ramp, the target moves evenly from one power flow to another."""
        if not self._timeline.swing:
            return
        self._start = self._lagged(np.array([self._length_s]))[0]
        self._target, self._length_s = self._solve(corner_ns, 0), length_s
        last = self._solve(corner_ns, length_s) if self._timeline.ramps(corner_ns) else self._target
        self._slope = (last - self._target) / length_s

    def at(self, after_s: Floats) -> list[Floats]:
        """The powers, the EMFs and the voltages, each with a row for each time after the corner."""
        return np.hsplit(self._lagged(after_s), [len(self.machines.bus), 2 * len(self.machines.bus)])

    def _lagged(self, after_s: Floats) -> Floats:
        after_s = after_s[:, np.newaxis]
        behind = (self._start - self._target) * np.exp(-after_s / _LAG_S)
        settings: Floats = self._target + behind + self._slope * lagged_ramp_s(after_s, _LAG_S)
        return settings

    def _solve(self, corner_ns: int, after_s: float) -> Floats:
        equations = self._equations[self._timeline.topology_at[corner_ns]]
        own = Schedule.of(equations.grid)
        injections, orders = self._timeline.changes(corner_ns, np.array([after_s], dtype=float), lasting=True)
        schedule = Schedule(own.injections + injections[0], own.orders + orders[0])
        start = equations.state(equations.variables(self._state))
        start.voltages[start.voltages == 0] = np.nan  # a dead bus that comes alive needs a guess
        self._state = solve_schedule(equations, schedule, start).state
        return self._settings(generator_outputs(equations, schedule, self._state))

    def _settings(self, outputs: Complexes) -> Floats:
        emfs, v = self.machines.emfs(self._state, outputs), self._state.voltages
        return np.concatenate((outputs[self.machines.generator].real, abs(emfs), abs(np.where(v, v, 1))))
