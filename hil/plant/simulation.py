"""The grid's state through its events, solved ahead from each corner until nothing moves."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from hil.errors import InputError, NoSolutionError
from hil.grid.arrays import Complexes, Floats
from hil.grid.flow_equations import Schedule
from hil.grid.model import Grid
from hil.grid.powerflow import solve_power_flow
from hil.inputs.units import format_duration
from hil.plant.dispatch import Dispatch
from hil.plant.dynamics import Dynamics, Point, Step
from hil.plant.loads import LoadedSchedule
from hil.plant.stretch import DEGREE, Stretch
from hil.plant.timeline import NEVER_NS, Timeline

_SECOND_NS = 10**9
_FIRST_STEP_NS = 250_000_000
_LEAST_STEP_NS = 10_000
_CALMING_AFTER_NS = 15 * _SECOND_NS
_STILL = 1e-7  # in pu over a step, and in rad/s
_MOST_BYTES = 2**30
_MOST_STRETCHES = 50_000


def simulate(timeline: Timeline, source: str) -> tuple[list[Stretch], list[Grid]]:
    """The stretches in order of time, and their topologies. The first is steady, and holds for earlier times too."""
    try:
        dispatch = Dispatch(timeline) if timeline.corners_ns else None
        flow = dispatch.initial if dispatch else solve_power_flow(timeline.grid)
    except NoSolutionError as error:
        raise NoSolutionError(f"{source}: {error}") from None
    still = np.zeros((1, timeline.grid.ac.island_count))
    stretches = [Stretch(-1, 0, flow.state.vector()[np.newaxis], still, 0, flow.iccm)]
    if dispatch:
        simulation = _Simulation(timeline, dispatch, stretches)
        for corner_ns, next_ns in pairwise([*timeline.corners_ns, NEVER_NS]):
            try:
                simulation.run(corner_ns, next_ns)
            except NoSolutionError as error:
                when = format_duration(simulation.t_ns) if simulation.t_ns else "0 s"
                raise NoSolutionError(f"{source}: {timeline.blame(corner_ns)}: by {when}, {error}") from None
    return stretches, timeline.grids


class _Simulation:
    def __init__(self, timeline: Timeline, dispatch: Dispatch, stretches: list[Stretch]) -> None:
        self._timeline, self._dispatch, self._machines = timeline, dispatch, dispatch.machines
        self._stretches, self._bytes = stretches, 0
        self._known: dict[object, Dynamics] = {}
        self.t_ns = self._corner_ns = -1
        self._dynamics = self._dynamics_of(0, {})
        state, anchors = dispatch.initial.state, np.ones(len(np.unique(self._machines.island)))
        x = self._dynamics.equations.variables(
            replace(state, voltages=np.r_[state.voltages, dispatch.initial_emfs, anchors])
        )
        self._point = Point(x, np.zeros_like(x), dispatch.initial.limited)
        self._advance_rad = np.zeros(len(self._machines.bus))  # of each rotor since the start

    def run(self, corner_ns: int, next_ns: int) -> None:
        timeline, self._corner_ns = self._timeline, corner_ns
        ramps, oscillates = timeline.ramps(corner_ns), timeline.oscillates(corner_ns)
        self.t_ns = next_ns if ramps else corner_ns  # to blame, if the conditions that last have no power flow
        self._dispatch.turn(corner_ns, (next_ns - corner_ns) / 1e9)
        self.t_ns, length_ns = corner_ns, _FIRST_STEP_NS if timeline.swing or oscillates else NEVER_NS
        self._dynamics = dynamics = self._dynamics_of(timeline.topology_at[corner_ns], timeline.dips(corner_ns))
        self._point = dynamics.jump(self._point, self._inputs, 0.0, self._dispatch.at(np.zeros(1))[2][0])
        calm_ns = next_ns if oscillates or not timeline.swing else min(corner_ns + _CALMING_AFTER_NS, next_ns)
        still = not (timeline.swing or ramps or oscillates)
        while self.t_ns < next_ns and not still:
            calming = self.t_ns >= calm_ns
            length_ns = min(length_ns, (next_ns if calming else calm_ns) - self.t_ns)
            step = dynamics.step(self._point, self._inputs, self._after_s, length_ns, calming=calming)
            if step is not None and step.error <= 1:
                self._take(step, length_ns)
                still = not (ramps or oscillates or step.at_limit) and _is_still(step, length_ns)
                length_ns = max(_LEAST_STEP_NS, int(length_ns * _growth(step.error)))
            elif length_ns > 1:
                length_ns = max(1, int(length_ns * (max(0.25, _growth(step.error)) if step else 0.4)))
            else:
                raise NoSolutionError(f"the voltage collapses{self._weakest()}")
        if self.t_ns < next_ns:
            self._rest(next_ns)

    @property
    def _after_s(self) -> float:
        return (self.t_ns - self._corner_ns) / 1e9

    def _dynamics_of(self, topology: int, dips: dict[int, float]) -> Dynamics:
        key, timeline = (topology, *sorted(dips.items())), self._timeline
        if key not in self._known:
            held = {bus: (1 - depth) * abs(self._dispatch.initial.state.voltages[bus]) for bus, depth in dips.items()}
            self._known[key] = Dynamics(timeline.grids[topology], self._machines, held, timeline.grid.ac.island_of)
        return self._known[key]

    def _inputs(self, after_s: Floats) -> tuple[list[Schedule], Floats]:
        own, (added, orders) = self._dynamics.schedule, self._timeline.changes(self._corner_ns, after_s)
        (powers, emfs, voltages), size = self._dispatch.at(after_s), added.shape[1]
        injections = np.tile(own.injections, (len(after_s), 1))
        injections[:, :size] += added
        injections[:, self._machines.inner] = powers
        drawn = np.zeros_like(injections)
        if self._timeline.swing:
            loads = self._dynamics.loads[:size] - added
            injections[:, :size] += loads
            drawn[:, :size] = loads / voltages**2
        return [LoadedSchedule(*each) for each in zip(injections, own.orders + orders, drawn, strict=True)], emfs

    def _take(self, step: Step, length_ns: int) -> None:
        self._keep(step.coefficients, step.turning_rad, length_ns)
        self._advance_rad += (step.end.x - self._point.x)[self._machines.inner]
        self.t_ns, self._point = self.t_ns + step.taken_ns, step.end
        angles = self._dynamics.equations.blocks(step.end.x).angle
        angles -= 2 * np.pi * np.round(angles / (2 * np.pi))
        self._require_synchronism()
        if step.at_limit:
            self._point = self._dynamics.jump(self._point, self._inputs, self._after_s)

    def _rest(self, until_ns: int) -> None:
        """Nothing moves, but whole islands may turn, on a parabola that is followed beyond its stretch's length."""
        vector = self._dynamics.vector(self._point)
        speeds_rad_s, self._point = self._dynamics.coast(self._point, (until_ns - self.t_ns) / 1e9)
        if speeds_rad_s.any() or self._timeline.drift(self._corner_ns)[1:].any():
            self._keep(np.outer([1, 0, 0], vector), np.outer([0.5, 0.5, 0], speeds_rad_s), _SECOND_NS)
        else:
            self._keep(vector[np.newaxis], speeds_rad_s[np.newaxis], 0)

    def _keep(self, coefficients: Complexes, turning_rad: Floats, length_ns: int) -> None:
        """The frequency ramps' turning is added here."""
        turns, hz, hz_s = self._timeline.drift(self._corner_ns)
        half_s = length_ns / 2e9
        t_s = self._after_s + half_s
        drift = np.array([(turns + (hz + hz_s * t_s / 2) * t_s) % 1, (hz + hz_s * t_s) * half_s, hz_s * half_s**2 / 2])
        turning_rad[:3] += 2 * np.pi * drift[: len(turning_rad)]
        iccm = self._dynamics.equations.lccs.iccm(self._point.limited)
        topology = self._timeline.topology_at[self._corner_ns]
        self._stretches.append(Stretch(self.t_ns, length_ns, coefficients, turning_rad, topology, iccm))
        self._bytes += coefficients.nbytes
        if self._bytes > _MOST_BYTES or len(self._stretches) > _MOST_STRETCHES:
            raise InputError(
                f"{self._timeline.blame(self._corner_ns)}: by {format_duration(self.t_ns)}, too much has moved "
                'to be held in memory; use fewer or shorter events, or "swing = false"'
            )

    def _require_synchronism(self) -> None:
        machines, grid = self._machines, self._timeline.grids[self._timeline.topology_at[self._corner_ns]]
        held = self._dynamics.equations.blocks(self._dynamics.equations.held).angle[: len(grid.buses)]
        fixed = self._timeline.grid.ac.island_of[~np.isnan(held) & (grid.ac.island_of >= 0)]
        for island in np.unique(machines.island[self._dynamics.running]):
            members = np.flatnonzero(self._dynamics.running & (machines.island == island))
            advances_rad = np.r_[self._advance_rad[members], np.zeros(int(island in fixed))]
            if np.ptp(advances_rad) > np.pi:
                worst = members[np.argmax(abs(advances_rad - np.median(advances_rad))[: len(members)])]
                raise NoSolutionError(f'the machine at bus "{grid.buses[machines.bus[worst]].name}" loses synchronism')

    def _weakest(self) -> str:
        grid = self._timeline.grid
        magnitudes = abs(self._dynamics.vector(self._point)[: len(grid.buses)])
        bus = int(np.argmin(np.where(magnitudes > 0, magnitudes, np.inf)))
        return f', with {magnitudes[bus]:.2f} pu left at bus "{grid.buses[bus].name}"'


def _is_still(step: Step, length_ns: int) -> bool:
    speeding_rad_s = abs(step.turning_rad[2:]).max() * 1e9 / length_ns
    return bool(length_ns >= _SECOND_NS and max(abs(step.coefficients[1:]).max(), speeding_rad_s) < _STILL)


def _growth(error: float) -> float:
    return float(min(4.0, 0.85 * max(error, 1e-12) ** (-1 / (DEGREE + 1))))
