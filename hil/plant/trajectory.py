"""The grid's state through its events, solved ahead and held as polynomials of time."""

from dataclasses import dataclass

import numpy as np

from hil.errors import NoSolutionError, located
from hil.grid.arrays import Complexes, Floats, Ints
from hil.grid.flow_equations import FlowEquations, Schedule
from hil.grid.model import Grid
from hil.grid.powerflow import solve_schedule, tolerances
from hil.grid.state import State
from hil.inputs.units import format_duration
from hil.plant.timeline import Timeline

_DEGREE = 6
_POWERS = np.arange(_DEGREE + 1.0)
_ALLOWED_MISMATCH_PU = 1e-9

# Chebyshev points, and those between them where an interpolant is at its worst.
_NODES = -np.cos(np.pi * _POWERS / _DEGREE)
_CHECKS = -np.cos(np.pi * (_POWERS[:-1] + 0.5) / _DEGREE)


@dataclass(frozen=True, slots=True, eq=False)
class Stretch:
    """Holds from `start_ns` until the next stretch starts. A steady one has one row of coefficients."""

    start_ns: int
    length_ns: int
    coefficients: Complexes  # powers of time, scaled to run from -1 to 1, × State.vector()

    def powers(self, t_ns: int) -> Floats | None:
        """What to multiply the coefficients by; None if the stretch is steady."""
        if not self.length_ns:
            return None
        powers: Floats = np.power(2 * (t_ns - self.start_ns) / self.length_ns - 1, _POWERS)
        return powers

    def outline(self, columns: Ints) -> Complexes:
        """Those columns of the state vector at times all along the stretch, one time a row."""
        coefficients = self.coefficients[:, columns]
        return _at(coefficients, np.r_[_NODES, _CHECKS]) if self.length_ns else coefficients


def solve_trajectory(grid: Grid, timeline: Timeline, source: str) -> list[Stretch]:
    """In order of time. The first is steady, and holds for all earlier times too."""
    with located(source):
        equations = FlowEquations(grid)
    solver = _Solver(equations, timeline, source)
    stretches, corners_ns = [solver.steady(-1)], timeline.corners_ns
    for number, start_ns in enumerate(corners_ns):
        if timeline.under_way(start_ns):
            stretches += solver.moving(start_ns, corners_ns[number + 1] - 1)
        else:
            stretches.append(solver.steady(start_ns))
    return stretches


class _Solver:
    def __init__(self, equations: FlowEquations, timeline: Timeline, source: str) -> None:
        self._equations, self._timeline, self._source = equations, timeline, source
        self._limits = _ALLOWED_MISMATCH_PU + 4 * tolerances(equations)
        self._latest: State | None = None

    def steady(self, t_ns: int) -> Stretch:
        return Stretch(t_ns, 0, self._solve(self._timeline.schedule(t_ns), t_ns)[np.newaxis])

    def moving(self, first_ns: int, last_ns: int) -> list[Stretch]:
        """Halve the stretch until the polynomial obeys the grid's equations between its nodes too."""
        if first_ns == last_ns:
            return [self.steady(first_ns)]
        ends, start = (self._timeline.schedule(first_ns), self._timeline.schedule(last_ns)), self._latest
        times_ns = first_ns + (_NODES + 1) / 2 * (last_ns - first_ns)
        solved = np.array([self._solve(_between(*ends, u), t) for u, t in zip(_NODES, times_ns, strict=True)])
        # Fitting the change alone keeps what does not move exact.
        coefficients = np.linalg.solve(np.power.outer(_NODES, _POWERS), solved - solved[0]).astype(complex)
        coefficients[0] += solved[0]
        checks = zip(_at(coefficients, _CHECKS), _CHECKS, strict=True)
        if all(self._obeys(vector, _between(*ends, u)) for vector, u in checks):
            return [Stretch(first_ns, last_ns - first_ns, coefficients)]
        self._latest, middle_ns = start, (first_ns + last_ns) // 2
        return self.moving(first_ns, middle_ns) + self.moving(middle_ns + 1, last_ns)

    def _solve(self, schedule: Schedule, t_ns: float) -> Complexes:
        try:
            self._latest = solve_schedule(self._equations, schedule, self._latest).state
        except NoSolutionError as error:
            raise NoSolutionError(f"{self._source}: {self._blame(round(t_ns))}{error}") from None
        return self._latest.vector()

    def _blame(self, t_ns: int) -> str:
        places = [move.place for move in self._timeline.moves if move.start_ns <= t_ns <= move.end_ns]
        return f"{' and '.join(places)}: by {format_duration(t_ns)}, " if places else ""

    def _obeys(self, vector: Complexes, schedule: Schedule) -> bool:
        equations = self._equations
        x = equations.variables(State.from_vector(equations.grid, vector))
        magnitude, held = equations.blocks(x)[1], equations.blocks(equations.held)[1]
        strayed = np.abs(magnitude - held) > _ALLOWED_MISMATCH_PU
        return not strayed.any() and bool((np.abs(equations.mismatch(x, schedule)) <= self._limits).all())


def _between(first: Schedule, last: Schedule, u: float) -> Schedule:
    share = (u + 1) / 2
    injections = first.injections + share * (last.injections - first.injections)
    return Schedule(injections, first.orders + share * (last.orders - first.orders))


def _at(coefficients: Complexes, u: Floats) -> Complexes:
    vectors: Complexes = np.power.outer(u, _POWERS) @ coefficients
    return vectors
