"""The `constrained` method on the six-bus system: exact data (Table III), and gross errors (Table IV)."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hil.estimation import make_estimator
from hil.grid.arrays import Complexes
from hil.grid.file import load_grid
from hil.grid.model import Grid
from hil.grid.powerflow import solve_power_flow
from hil.grid.quantity import parse_quantity
from hil.grid.state import QuantityMap, State
from hil.papers.cells import cells_of, worst_cell
from hil.papers.figure import Figure

CITATION = 'Darmis, Karvelis and Korres (2022), "PMU-Based State Estimation for Networks Containing LCC-HVDC Links"'

PMUS = {
    "1": ["V:1", "I:1:2"],
    "2": ["V:2", "I:2:1", "I:2:c2", "I:2:5"],
    "3": ["V:3", "I:3:c3", "I:3:4", "I:3:6"],
    "4": ["V:4", "I:4:3"],
    "5": ["V:5", "I:5:2"],
    "6": ["V:6", "I:6:3"],
}
DC = ["Vdc:d2", "Vdc:d3", "Idc:d2:d3"]
Z1, Z2 = PMUS["2"] + PMUS["3"], [name for names in PMUS.values() for name in names]
TABLE_II = {1 + 3 * i + k: z + DC[: k + 1] for i, z in enumerate((Z1, Z2)) for k in range(3)}
AC_SIGMA, DC_SIGMA = 0.02 / 3, 0.04 / 3  # as shares of the true value


class States(NamedTuple):
    """Rows of Table III, in its power-flow column."""

    kind: str
    printed: dict[str, float]
    unit: str
    limit: float  # on our difference from it, about as large as that of the paper's own estimates


_BUSES = ("1", "2", "3", "4", "5", "6", "c2", "c3")
_MAGNITUDES = (1.02, 0.9774, 0.9743, 1.03, 0.9668, 0.9637, 0.9558, 0.9373)
_ANGLES_DEG = (0, -5.213, 4.287, 0, -6.426, 3.066, -8.895, 8.093)
TABLE_III = (
    States("magnitudes", {f"Vm:{bus}": value for bus, value in zip(_BUSES, _MAGNITUDES, strict=True)}, " pu", 3e-4),
    States("angles", {f"angle:{bus}": value for bus, value in zip(_BUSES, _ANGLES_DEG, strict=True)}, "°", 3e-3),
    States("DC voltages", {"Vdc:d2": 1.0082, "Vdc:d3": 1.0}, " pu", 1e-4),
    States("α and γ", {"alpha:rectifier": 17.98, "gamma:inverter": 15.35}, "°", 0.05),
)
ITERATIONS = 2


class Residual(NamedTuple):
    """A cell of Table IV. Each cycle removes one wrong measurement."""

    cycle: int
    quantity: str
    printed: float
    part: complex = 1  # 1j for a phasor's imaginary part
    reason: str | None = None


_SMEAR = (
    "Through the coupling equations the PMUs fix the DC voltage far better than its two sensors do, so an error on "
    "one hardly shows on the other. We found no cause for the printed value, and test that ours is the smaller."
)
# The errors in sigmas, on real parts and in order of removal; then the two largest residuals of cycles 1 and 2.
TABLE_IV = (
    (
        {"I:1:2": 20, "Vdc:d2": -15},
        (Residual(1, "I:1:2", 15.854), Residual(1, "Vdc:d2", 15.332),
         Residual(2, "Vdc:d2", 13.476), Residual(2, "Vdc:d3", 8.979, reason=_SMEAR)),
    ),
    (
        {"Vdc:d3": -20, "V:1": 15},
        (Residual(1, "Vdc:d3", 22.665), Residual(1, "V:1", 15.568),
         Residual(2, "V:1", 12.590), Residual(2, "I:2:c2", 4.016, part=1j)),
    ),
)  # fmt: skip
THRESHOLD, DRAWS = 3, 200


def figures() -> Iterator[Figure]:
    grid = load_grid("six-bus-lcc")
    truth = solve_power_flow(grid).state
    yield from _true_states(grid, truth)
    for number, names in TABLE_II.items():
        yield _exact_data(f"Table III, set {number}", _MeasurementSet(grid, truth, names), truth)
    fullest = _MeasurementSet(grid, truth, TABLE_II[6])
    for number, (errors, residuals) in enumerate(TABLE_IV, 1):
        yield from _removals(f"Table IV, case {number}", fullest, errors)
        yield from _residuals(f"Table IV, case {number}", fullest, errors, residuals)


class _MeasurementSet:
    def __init__(self, grid: Grid, truth: State, names: list[str]) -> None:
        quantities = [parse_quantity(name) for name in names]
        self.names, self.exact = names, QuantityMap(grid, quantities).evaluate(truth)
        self.is_phasor = np.array([quantity.is_phasor for quantity in quantities])
        self.sigma = np.where(self.is_phasor, AC_SIGMA, DC_SIGMA) * np.abs(self.exact)
        self.estimator = make_estimator("constrained", grid, names, self.sigma.tolist(), threshold=THRESHOLD)

    def with_errors(self, errors: dict[str, int]) -> Complexes:
        return np.asarray(self.exact + self.sigma * [errors.get(name, 0) for name in self.names])

    def normalised_residual(self, values: Complexes, name: str, part: complex) -> float:
        """J is a parabola in any one reading, and the squared residual is J's height above its vertex."""
        step = part * self.sigma * (np.array(self.names) == name)
        below, at, above = (self.estimator.estimate(values + k * step, max_removals=0).objective for k in (-1, 0, 1))
        return abs(above - below) / math.sqrt(8 * (above + below - 2 * at))


def _true_states(grid: Grid, truth: State) -> Iterator[Figure]:
    for kind, printed, unit, limit in TABLE_III:
        scale = math.degrees(1) if unit == "°" else 1
        ours = {name: scale * value for name, value in cells_of(grid, truth, printed).items()}
        yield worst_cell(f"Table III, true {kind}", printed, ours, limit, unit)


def _exact_data(study: str, measured: _MeasurementSet, truth: State) -> Figure:
    estimate = measured.estimator.estimate(measured.exact)
    error = float(np.abs(estimate.state.vector() - truth.vector()).max())
    return Figure(
        f"{study}: error from exact data",
        f"up to 2e-04 pu, in {ITERATIONS} iterations",
        f"{error:.0e} pu, in {estimate.iterations} iterations",
        error < 1e-10 and estimate.iterations <= ITERATIONS,
    )


def _removals(study: str, measured: _MeasurementSet, errors: dict[str, int]) -> Iterator[Figure]:
    real, imaginary = np.random.default_rng(0).normal(size=(2, DRAWS, len(measured.names)))
    draws = measured.with_errors(errors) + measured.sigma * (real + 1j * imaginary * measured.is_phasor)
    removals = [measured.estimator.estimate(values).rejected for values in draws]
    right = sum(set(rejected[:2]) == set(errors) for rejected in removals)
    yield Figure(f"{study}: removed first", " and ".join(errors), f"these in {right} of {DRAWS} draws", right == DRAWS)
    # Each of the 32 readings left passes the threshold by chance 0.27 % of the time: one draw in twelve has one.
    clean = sum(len(rejected) == 2 for rejected in removals)
    yield Figure(
        f"{study}, cycle 3", f"no residual above {THRESHOLD}", f"none in {clean} of {DRAWS} draws", clean > 0.85 * DRAWS
    )


def _residuals(
    study: str, measured: _MeasurementSet, errors: dict[str, int], residuals: tuple[Residual, ...]
) -> Iterator[Figure]:
    """Ours have no noise. Noise gives a normalised residual a sigma of 1, so the paper's draw should be within 3."""
    for cycle, name, printed, part, reason in residuals:
        removed = np.isin(measured.names, list(errors)[: cycle - 1])
        ours = measured.normalised_residual(np.where(removed, np.nan, measured.with_errors(errors)), name, part)
        yield Figure(
            f"{study}, cycle {cycle}: residual of {name}",
            f"{printed:.3f}",
            f"{ours:.1f}, with a sigma of 1 from noise",
            ours < printed if reason else abs(ours - printed) < 3,
            reason,
        )
