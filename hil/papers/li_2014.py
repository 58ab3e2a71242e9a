"""The `linear` method through a load step on the nine-bus and Nordic32 systems, with and without an LCC link."""

import math
from collections.abc import Iterator
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from hil.estimation import make_estimator
from hil.grid.arrays import Complexes, Floats
from hil.grid.file import load_grid
from hil.grid.model import Grid
from hil.grid.quantity import parse_quantity
from hil.grid.state import QuantityMap, State
from hil.papers.branch_ends import branch_ends
from hil.papers.figure import Figure
from hil.plant import Plant, PlantSettings

CITATION = 'Li and Vanfretti (2014), "Inclusion of Classic HVDC links in a PMU-Based State Estimator"'


class System(NamedTuple):
    section: str
    grid: str
    bus: str
    step: str
    printed: str  # the error of its AC states


SYSTEMS = (
    System("IV-A, nine buses", "wscc9", "8", "10 MW", "under 1e-13 pu"),
    System("IV-B, nine buses with a link", "wscc9-lcc", "8", "10 MW", "under 1e-13 pu"),
    System("IV-C, Nordic32", "nordic32", "40", "50 MW", "about 1e-15 pu"),
    System("IV-D, Nordic32 with a link", "nordic32-lcc-38-40", "40", "50 MW", "as without the link"),
)
PERIOD_NS, STEP_FRAME, FRAMES = 20_000_000, 100, 250
SIGMA, EXACT, SNR_DB = 1e-3, 1e-12, 75
PLANT_PRECISION = 1e-7
_ALPHA_MOVES = (
    "Our rectifier holds the current, so its α moves with the AC voltage, and the DC current is a small difference "
    "of two large voltages. Assume γ alone and measure one more quantity, as in the next row."
)


def figures() -> Iterator[Figure]:
    runs = [_Run(system) for system in SYSTEMS]
    for system, run in zip(SYSTEMS, runs, strict=True):
        yield from _exact_data(system, run)
    _, hybrid, nordic, _ = runs
    yield from _lost_dc_measurements(hybrid)
    yield _noise(nordic)


class _Run:
    """A PMU at every bus and the five DC measurements, at 50 frames a second, with a load step at 2 s."""

    def __init__(self, system: System) -> None:
        self.grid = grid = load_grid(system.grid)
        step = {"kind": "load-step", "bus": system.bus, "p": system.step, "start": "2 s"}
        plant = Plant(grid, PlantSettings.model_validate({"event": [step]}), system.grid)
        self.states = [_to_rounding(grid, plant.state(frame * PERIOD_NS)) for frame in range(FRAMES)]
        self.ac = [*(f"V:{bus.name}" for bus in grid.buses), *(f"I:{end}" for end in branch_ends(grid))]
        self.angles = [f"{converter.angle_name}:{converter.name}" for converter in grid.lccs]
        self.dc = [f"Vdc:{bus.name}" for bus in grid.dc_buses]
        self.dc += [*(f"Idc:{line.from_bus}:{line.to_bus}" for line in grid.dc_lines), *self.angles]

    def exact(self, names: list[str]) -> Complexes:
        measured = QuantityMap(self.grid, [parse_quantity(name) for name in names])
        return np.array([measured.evaluate(state) for state in self.states])

    def errors(self, names: list[str], frames: Complexes, sigma: Any = SIGMA, **options: Any) -> tuple[Floats, Floats]:
        """Frames × states, of the AC and of the DC side. What is left open is infinitely wrong."""
        estimator = make_estimator("linear", self.grid, names, sigma, **options)
        ours = np.array([estimator.estimate(values).state.vector() for values in frames])
        errors = np.abs(ours - [state.vector() for state in self.states[: len(frames)]])
        errors[np.isnan(errors)] = math.inf
        return errors[:, : len(self.grid.buses)], errors[:, len(self.grid.buses) :]


def _to_rounding(grid: Grid, state: State) -> State:
    """A moving plant meets the grid's equations to `PLANT_PRECISION` only. Exact data must meet them exactly."""
    lcc, empty, admittance = grid.lcc, grid.zero_injections, grid.ac.admittance.toarray()
    voltages = state.voltages.copy()
    voltages[empty] -= np.linalg.solve(admittance[np.ix_(empty, empty)], admittance[empty] @ voltages)
    idc = lcc.sign * (grid.dc.admittance @ state.dc_voltages)[lcc.dc_bus]
    cos = (state.dc_voltages[lcc.dc_bus] + lcc.resistance * idc) / (lcc.gain * np.abs(voltages[lcc.bus]))
    return State(voltages, state.dc_voltages, cos, idc)


def _exact_data(system: System, run: _Run) -> Iterator[Figure]:
    ac, dc = run.errors(run.ac + run.dc, run.exact(run.ac + run.dc))
    yield _largest(f"{system.section}: AC states through the step", system.printed, ac, EXACT)
    if run.dc:
        printed = "7e-14 pu" if system is SYSTEMS[1] else "only plotted"
        yield _largest(f"{system.section}: DC states before the step", printed, dc[:STEP_FRAME], EXACT)
        printed = "larger, from DC dynamics that our plant lacks"
        yield _largest(f"{system.section}: DC states after it", printed, dc[STEP_FRAME:], EXACT)


def _lost_dc_measurements(run: _Run) -> Iterator[Figure]:
    names, frames = run.ac + run.dc, run.exact(run.ac + run.dc)

    def dc_errors(kept: tuple[str, ...], count: int, **options: Any) -> Floats:
        lost = np.isin(names, [name for name in run.dc if name not in kept])
        return run.errors(names, np.where(lost, np.nan, frames[:count]), **options)[1]

    for size, printed in ((2, 10), (1, 0)):
        sets = list(combinations(run.dc, size))
        enough = sum(bool(dc_errors(kept, 1).max() < EXACT) for kept in sets)
        study = f"IV-E: sets of {size} DC measurements that give all DC states"
        yield Figure(study, f"{printed} of {len(sets)}", f"{enough} of {len(sets)}", enough == printed)
    errors = dc_errors(tuple(run.angles), FRAMES)
    yield _largest("IV-E: DC states from α and γ alone", "acceptable", errors, EXACT)

    angles_deg = np.degrees(run.exact(run.angles).real)
    assume = {name: f"{angle!r} deg" for name, angle in zip(run.angles, angles_deg[0].tolist(), strict=True)}
    errors = dc_errors((), FRAMES, assume=assume)
    study = "IV-E: no DC measurement, α and γ assumed"
    yield _largest(f"{study}, before the step", "feasible", errors[:STEP_FRAME], EXACT)
    ours = f"{errors.max():.0e} pu at most, as α moves by {np.ptp(angles_deg[:, 0]):.1f}°"
    yield Figure(f"{study}, after it", "feasible if they are constant", ours, None, _ALPHA_MOVES)
    errors = dc_errors(tuple(name for name in run.dc if name.startswith("Idc")), FRAMES, assume=assume)
    yield _largest("IV-E: the DC current measured, γ assumed, through the step", "feasible", errors, PLANT_PRECISION)


def _noise(run: _Run) -> Figure:
    exact = run.exact(run.ac)
    sigma = 10 ** (-SNR_DB / 20) * np.abs(exact[0]) / math.sqrt(2)
    real, imaginary = np.random.default_rng(0).normal(size=(2, *exact.shape))
    errors, _ = run.errors(run.ac, exact + sigma * (real + 1j * imaginary), sigma)
    rms, largest = math.sqrt(np.mean(errors**2)), float(errors.max())
    return Figure(
        "IV-F, Nordic32 at 75 dB: AC states",
        "about 1e-04 pu",
        f"{rms:.1e} pu rms, {largest:.1e} pu at most",
        abs(math.log10(largest / 1e-4)) < 0.5,
    )


def _largest(study: str, printed: str, errors: Floats, limit: float) -> Figure:
    error = float(errors.max())
    return Figure(study, printed, f"{error:.0e} pu at most (limit {limit:.0e})", error < limit)
