"""The `iterative` method on the IEEE systems: its iterations (Table II), its errors (Table III), and its start."""

import statistics
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hil.estimation import make_estimator
from hil.estimation.estimate import Estimate
from hil.estimation.iterative.plan import nearest_pmus
from hil.grid.elements import Branch, Bus
from hil.grid.file import load_grid
from hil.grid.model import Grid
from hil.grid.powerflow import solve_power_flow
from hil.grid.quantity import parse_quantity
from hil.grid.state import QuantityMap
from hil.papers.branch_ends import branch_ends
from hil.papers.figure import Figure

CITATION = 'Khalili and Abur, "Iterative Linear State Estimation Using a Limited Number of PMU Measurements"'


class System(NamedTuple):
    size: int
    pmus: tuple[int, ...]  # Table I; positions in the case file, from 1
    iterations: int  # Table II, as is the time
    time_ms: float
    magnitude_error_pu: float  # Table III
    angle_error_deg: float
    iterations_without_pmus: int
    reason: str | None = None  # for one iteration more


_UNSTATED = "The paper states neither its measurements, its weights nor its tolerance. We test for at most one more."
SYSTEMS = (
    System(14, (), 4, 1.4, 3.56e-7, 2.66e-6, 4),
    System(118, (10, 69, 89, 115), 4, 16.4, 1.16e-6, 1.76e-5, 14),
    System(300, (1, 43, 91, 114, 143, 169, 193, 227, 247, 257, 283, 294), 5, 63.8, 3e-6, 7.28e-5, 90, _UNSTATED),
)
# Ours, since the paper gives none.
PMU_SIGMA, MAGNITUDE_SIGMA, POWER_SIGMA, TOLERANCE = 1e-4, 4e-3, 1e-2, 1e-4
_SLACK_WEIGHT = (
    "The count depends on the weight of the slack's angle, which the paper does not give: line charging holds on to "
    "the angles that were assumed. We test that a weight like a power's makes it several times slower than with PMUs."
)
# Figure 2 is not in our copy. These lines are the fewest that join the buses at the printed distances.
FIVE_BUS_LINES = ((1, 2), (2, 3), (1, 4), (4, 5))
FIVE_BUS_NEAREST, FIVE_BUS_DISTANCES = [1, 2, 2, 1, 1], [0, 0, 1, 1, 2]


def figures() -> Iterator[Figure]:
    yield _five_buses()
    for system in SYSTEMS:
        scada = _Scada(load_grid(f"case{system.size}"))
        estimate, time_ms = scada.estimate([scada.grid.buses[k - 1].name for k in system.pmus], PMU_SIGMA, repeats=20)
        yield from _tables(system, scada, estimate, time_ms)
        if system.pmus:
            yield from _without_pmus(system, scada, estimate.iterations)


class _Scada:
    """Exact readings of every magnitude, and of the powers at both ends of every branch."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self.truth = grid, solve_power_flow(grid).state
        self._sigmas = {f"Vm:{bus.name}": MAGNITUDE_SIGMA for bus in grid.buses}
        self._sigmas |= {f"{kind}:{end}": POWER_SIGMA for end in branch_ends(grid) for kind in "PQ"}

    def estimate(self, pmus: Sequence[str], pmu_sigma: float, repeats: int = 1) -> tuple[Estimate, float]:
        """From a cold start, and its median time in ms."""
        sigmas = {f"V:{bus}": pmu_sigma for bus in pmus} | self._sigmas
        values = QuantityMap(self.grid, [parse_quantity(name) for name in sigmas]).evaluate(self.truth)
        estimator = make_estimator(
            "iterative", self.grid, list(sigmas), list(sigmas.values()), tolerance=TOLERANCE, warm_start=False
        )
        times_ms = []
        for _ in range(repeats):
            start = time.perf_counter()
            estimate = estimator.estimate(values, max_removals=0)
            times_ms.append(1e3 * (time.perf_counter() - start))
        return estimate, statistics.median(times_ms)


def _tables(system: System, scada: _Scada, estimate: Estimate, time_ms: float) -> Iterator[Figure]:
    name, most = f"IEEE {system.size}", system.iterations + bool(system.reason)
    yield Figure(
        f"Table II, {name} with {len(system.pmus)} PMUs: iterations",
        str(system.iterations),
        str(estimate.iterations),
        estimate.converged and estimate.iterations <= most,
        system.reason,
    )
    yield Figure(f"Table II, {name}: time from a cold start", f"{system.time_ms} ms", f"{time_ms:.2f} ms", None)
    ours, true = estimate.voltages, scada.truth.voltages
    for kind, printed, errors, unit in (
        ("magnitude", system.magnitude_error_pu, np.abs(ours) - np.abs(true), " pu"),
        ("angle", system.angle_error_deg, np.angle(ours / true, deg=True), "°"),
    ):
        error = float(np.abs(errors).mean())
        yield Figure(
            f"Table III, {name}: mean {kind} error", f"{printed:.2e}{unit}", f"{error:.2e}{unit}", error <= printed
        )


def _without_pmus(system: System, scada: _Scada, with_pmus: int) -> Iterator[Figure]:
    study, printed = f"IEEE {system.size} without PMUs: iterations", str(system.iterations_without_pmus)
    slack = next(generator.bus for generator in scada.grid.generators if generator.slack)
    weighted, _ = scada.estimate([slack], POWER_SIGMA)
    slower = weighted.converged and weighted.iterations > 3 * with_pmus
    yield Figure(f"{study}, the slack weighted as a power", printed, str(weighted.iterations), slower, _SLACK_WEIGHT)
    held, _ = scada.estimate([], PMU_SIGMA)
    no_slower = held.converged and held.iterations <= system.iterations_without_pmus
    yield Figure(f"{study}, the slack held exactly, as by default", printed, str(held.iterations), no_slower)


def _five_buses() -> Figure:
    branches = tuple(Branch(str(near), str(far), x=0.1) for near, far in FIVE_BUS_LINES)
    grid = Grid("five-bus", buses=tuple(Bus(str(k)) for k in range(1, 6)), branches=branches)
    nearest, distances = nearest_pmus(grid, np.arange(2, dtype=np.int32))
    ours = (nearest + 1).tolist(), distances.astype(int).tolist()
    printed = FIVE_BUS_NEAREST, FIVE_BUS_DISTANCES
    shown = "{}, at distances {}"
    return Figure(
        "Five buses, on lines inferred from the text: nearest PMUs",
        shown.format(*printed),
        shown.format(*ours),
        ours == printed,
    )
