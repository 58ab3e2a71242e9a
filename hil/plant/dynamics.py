"""The equations of the network and the rotors between two corners, and one step along them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hil.errors import NoSolutionError
from hil.grid.arrays import Bools, Complexes, Floats, Ints
from hil.grid.flow_equations import Schedule
from hil.grid.model import Grid
from hil.grid.powerflow import solve_schedule
from hil.grid.state import State
from hil.plant.collocation import NODES, collocate, evaluate, fit
from hil.plant.loads import LoadedEquations
from hil.plant.machines import Machines

_ALLOWED_MISMATCH_PU = 2e-9
_ALLOWED_SWING_ERROR = 1e-4  # in rad/s²
_SOLVED_PU = 1e-10
_CHECKS = ((np.r_[-1, NODES[:-1]] + NODES) / 2)[[0, 3, 5, 8]]
_LEAST_MODE_NS = 1000
_CALMING_PER_S = 8.0
_COLLAPSED_PU = 1e-3
_NO_SPEED_RAD_S = 1e-5

Inputs = Callable[[Floats], tuple[list[Schedule], Floats]]
"""The schedules and the machines' EMFs, at some times in seconds after the corner."""


@dataclass(frozen=True, slots=True, eq=False)
class Point:
    """The variables of the equations, and how fast they move."""

    x: Floats
    rate: Floats
    limited: Bools  # as in PowerFlow


@dataclass(frozen=True, slots=True, eq=False)
class Step:
    error: float  # as a share of what is allowed
    coefficients: Complexes  # as in Stretch
    turning_rad: Floats
    taken_ns: int  # less than its length if a converter reaches a limit
    at_limit: bool
    end: Point


class Dynamics:
    """For one topology and one set of dips."""

    def __init__(self, grid: Grid, machines: Machines, held: dict[int, float], island_of: Ints) -> None:
        self.equations = equations = LoadedEquations(machines.behind_reactances(grid, held, frozen=False))
        self._frozen = LoadedEquations(machines.behind_reactances(grid, held, frozen=True))
        self.schedule, self.running = Schedule.of(equations.grid), machines.running(grid)
        self.loads = -Schedule.of(replace(equations.grid, generators=())).injections
        self._size, self._all = len(grid.buses), len(equations.grid.buses)
        self._rotors, self._island_of = machines.inner[self.running], island_of
        self._mass, self._damping = (np.zeros(len(equations.held)) for _ in range(2))
        self._mass[machines.inner], self._damping[machines.inner] = machines.mass, machines.damping
        self._mass, self._damping = self._mass[equations.free], self._damping[equations.free]

        # Each island's frame turns with its centre of inertia.
        self._frame = np.zeros((len(self._rotors), island_of.max() + 1))
        self._frame[np.arange(len(self._rotors)), machines.island[self.running]] = machines.mass[self.running]
        self._frame /= np.maximum(self._frame.sum(axis=0), 1e-30)
        self._frame_of = np.r_[island_of, machines.island, np.unique(machines.island)]
        self._limits = _ALLOWED_MISMATCH_PU + 4 * equations.tolerances + _ALLOWED_SWING_ERROR * self._mass
        self._solved = _SOLVED_PU + equations.tolerances + 1e-4 * _ALLOWED_SWING_ERROR * self._mass

    def jump(self, point: Point, inputs: Inputs, after_s: float, least_pu: Floats | None = None) -> Point:
        """The network and the converters' modes follow at once; the rotors keep their angles and speeds.

        The search starts from voltages of `least_pu` or more. From the depth of a dip it would find a short circuit.
        """
        (schedule,), emfs = inputs(np.array([after_s]))
        frozen, state = self._frozen, self.equations.state(point.x)
        held = frozen.blocks(frozen.held)
        np.copyto(held.angle, np.angle(state.voltages), where=~np.isnan(held.angle))
        held.magnitude[self._rotors] = emfs[0, self.running]
        state.voltages[state.voltages == 0] = np.nan  # a dead bus that comes alive needs a guess
        if least_pu is not None:
            state.voltages[: self._size] *= np.maximum(1, least_pu / abs(state.voltages[: self._size]))
        flow = solve_schedule(frozen, schedule, state)
        self._require_alive(frozen.variables(flow.state))
        rate = np.zeros_like(point.rate)
        rate[: self._size] = np.append(point.rate[self._rotors] @ self._frame, 0)[self._island_of]
        rate[self._rotors] = point.rate[self._rotors]
        return Point(frozen.variables(flow.state), rate * np.isnan(self.equations.held), flow.limited)

    def step(self, start: Point, inputs: Inputs, after_s: float, length_ns: int, *, calming: bool) -> Step | None:
        """None if the equations cannot be solved so far ahead."""
        equations, free, length_s = self.equations, self.equations.free, length_ns / 1e9
        damping = np.maximum(self._damping, calming * _CALMING_PER_S * self._mass)
        ahead_s = (np.r_[NODES, _CHECKS] + 1) / 2 * length_s
        schedules, emfs = inputs(after_s + ahead_s)
        x = np.tile(start.x, (len(NODES), 1))
        x[:, self._all + self._rotors] = emfs[: len(NODES), self.running]

        def mismatches(changes: Floats) -> Floats:
            x[:, free] = start.x[free] + changes
            return np.array([equations.mismatch(*at, start.limited) for at in zip(x, schedules, strict=False)])

        jacobian = equations.jacobian(start.x, schedules[0], start.limited).tocsc()
        bend = collocate(mismatches, jacobian, self._mass, damping, start.rate[free], length_s, self._solved)
        if bend is None:
            return None
        coefficients, turning_rad = self._polynomials(start.x, x)

        bends, per_s = fit(bend), 2 / length_s
        speeds = start.rate[free] + evaluate(bends, _CHECKS, 1) * per_s
        absorbed = self._mass * evaluate(bends, _CHECKS, 2) * per_s**2 + damping * speeds
        error = self._error(coefficients, turning_rad, absorbed, schedules[len(NODES) :], start.limited)

        passed = [self._passes_a_limit(*at, start.limited) for at in zip(x, schedules, strict=False)]
        taken_ns, end = length_ns, x[-1]
        if any(passed) and error <= 1:
            beyond_ns = min(length_ns, int(ahead_s[passed.index(True)] * 1e9) + 1)
            taken_ns, end = self._find_limit(start, x, lambda t_s: inputs(after_s + t_s), length_ns, beyond_ns)
        rate = start.rate.copy()
        rate[free] += evaluate(bends, np.array([2 * taken_ns / length_ns - 1]), 1)[0] * per_s
        real = np.delete(coefficients, np.s_[self._size : self._all], axis=1)
        return Step(
            error, np.ascontiguousarray(real), turning_rad, taken_ns, any(passed), Point(end, rate, start.limited)
        )

    def coast(self, start: Point, length_s: float) -> tuple[Floats, Point]:
        """Each island's speed once nothing else moves, and the point after so long.

        The speed is zero unless the grid has settled beside its power flow, as when a link stays in ICCM.
        """
        speeds_rad_s = start.rate[self._rotors] @ self._frame
        speeds_rad_s[abs(speeds_rad_s) < _NO_SPEED_RAD_S] = 0
        rate = np.zeros_like(start.rate)
        rate[: self._all] = speeds_rad_s[self._frame_of] * np.isnan(self.equations.held[: self._all])
        return speeds_rad_s, Point(start.x + np.fmod(rate * length_s, 2 * np.pi), rate, start.limited)

    def vector(self, point: Point) -> Complexes:
        """The state of the grid itself."""
        return np.delete(self.equations.state(point.x).vector(), np.s_[self._size : self._all])

    def _require_alive(self, x: Floats) -> None:
        """A bus at zero volts balances its powers whatever the currents are, and is no solution."""
        grid, magnitudes = self.equations.grid, self.equations.blocks(x).magnitude
        for bus in np.flatnonzero((magnitudes < _COLLAPSED_PU) & (grid.ac.island_of >= 0)):
            raise NoSolutionError(f'the voltage collapses at bus "{grid.buses[bus].name}"')

    def _polynomials(self, start: Floats, x: Floats) -> tuple[Complexes, Floats]:
        """Fitting the change alone keeps what does not move exact."""
        turned_rad, unturned = (x - start)[:, self._rotors] @ self._frame, x.copy()
        unturned[:, : self._all] -= turned_rad[:, self._frame_of]
        first = self.equations.state(start).vector()
        changes = np.array([self.equations.state(each).vector() for each in unturned]) - first
        coefficients = np.ascontiguousarray(fit(changes.view(float))).view(complex)
        coefficients[0] += first
        return coefficients, fit(turned_rad)

    def _error(
        self, coefficients: Complexes, turning_rad: Floats, absorbed: Floats, schedules: list[Schedule], limited: Bools
    ) -> float:
        """How far the polynomials that will be sampled miss the equations between the nodes. 1 is allowed."""
        equations, vectors, worst = self.equations, evaluate(coefficients, _CHECKS), 0.0
        vectors[:, : self._all] *= np.exp(1j * evaluate(turning_rad, _CHECKS))[:, self._frame_of]
        held = equations.blocks(equations.held).magnitude[: self._size]
        for vector, schedule, by_rotors in zip(vectors, schedules, absorbed, strict=True):
            x = equations.variables(State.from_vector(equations.grid, vector))
            left = equations.mismatch(x, schedule, limited) + by_rotors
            strayed = np.nan_to_num(abs(abs(vector[: self._size]) - held)).max() / _ALLOWED_MISMATCH_PU
            worst = max(worst, strayed, (abs(left) / self._limits).max(initial=0))
        return worst

    def _find_limit(
        self, start: Point, x: Floats, inputs: Inputs, length_ns: int, beyond_ns: int
    ) -> tuple[int, Floats]:
        """By bisection, when in a step a converter passes a limit, and the variables then."""
        changes, within_ns = fit(x - start.x), 0

        def at(t_ns: int) -> Floats:
            variables: Floats = start.x + evaluate(changes, np.array([2 * t_ns / length_ns - 1]))[0]
            return variables

        while beyond_ns > max(within_ns + 1, _LEAST_MODE_NS):
            middle_ns = (within_ns + beyond_ns) // 2
            (schedule,), _ = inputs(np.array([middle_ns / 1e9]))
            if self._passes_a_limit(at(middle_ns), schedule, start.limited):
                beyond_ns = middle_ns
            else:
                within_ns = middle_ns
        return beyond_ns, at(beyond_ns)

    def _passes_a_limit(self, x: Floats, schedule: Schedule, limited: Bools) -> bool:
        if not len(limited):
            return False
        now = self.equations.blocks(x)
        changes = self.equations.lccs.changes(now, schedule.orders[: len(limited)], limited)
        return bool((changes | (now.idc < -1e-8) | (abs(now.cos) > 1 + 1e-8)).any())
