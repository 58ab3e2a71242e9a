"""Each method's warm time for one estimate on its paper's largest grid, beside Gauss-Newton in plain scipy.

    OPENBLAS_NUM_THREADS=1 python benchmarks/methods.py [METHOD ...]

Loads swing, islands turn, every frame has fresh noise, and the bad-data test is on. It exits 1 on a wrong answer.
"""

import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

import hil
from hil.grid.arrays import Complexes, Floats
from hil.grid.cover import cover
from hil.grid.model import Grid
from hil.grid.powerflow import solve_power_flow
from hil.grid.quantity import parse_quantity
from hil.grid.state import QuantityMap, State

FRAMES, WARM_UP, SWING_FRAMES = 500, 20, 50
LOAD_SWING = 0.002
TURN_RAD = 0.013  # a frame: 0.1 Hz off nominal at 50 frames a second
PMU_SHARE, SCADA_SHARE, FLOOR_PU = 1e-3, 5e-3, 0.1
MOST_SIGMAS = 6


def ends(circuits: dict[tuple[str, str], dict[str, int]]) -> list[str]:
    return [f"{a}:{b}" + f":{c}" * (len(each) > 1) for (a, b), each in circuits.items() for c in each]


def pmus_at(grid: Grid, buses: list[str]) -> list[str]:
    return [f"V:{bus}" for bus in buses] + [f"I:{end}" for end in ends(grid.circuits) if end.split(":")[0] in buses]


def all_pmus(grid: Grid) -> list[str]:
    dc = [f"Vdc:{bus}" for bus in grid.dc_bus_index] + [f"Idc:{end}" for end in ends(grid.dc_circuits)]
    return pmus_at(grid, list(grid.bus_index)) + dc


def scada(grid: Grid) -> list[str]:
    ac = [f"{kind}:{end}" for end in ends(grid.circuits) for kind in "PQ"] + [f"Vm:{bus}" for bus in grid.bus_index]
    return ac + [f"Vdc:{bus}" for bus in grid.dc_bus_index] + [f"Pdc:{end}" for end in ends(grid.dc_circuits)]


def scada_and_some_pmus(grid: Grid) -> list[str]:
    return scada(grid) + pmus_at(grid, [grid.buses[k].name for k in cover(grid, 1)[::3]])


CASES: dict[str, tuple[str, Callable[[Grid], list[str]]]] = {
    "constrained": ("six-bus-lcc", all_pmus),
    "linear": ("nordic32-lcc-38-40", all_pmus),
    "polar": ("nordic32-lcc-36-41", all_pmus),
    "iterative": ("case300", scada_and_some_pmus),
    "unified": ("cigre-b4", scada),
}


@dataclass(frozen=True)
class Frame:
    truth: State
    values: Complexes
    sigma: Floats


def frames(measured: QuantityMap, is_phasor: np.ndarray) -> Iterator[Frame]:
    grid, rng, states = measured.grid, np.random.default_rng(0), []
    for level in 1 + LOAD_SWING * np.sin(np.arange(SWING_FRAMES) * 2 * np.pi / SWING_FRAMES):
        loads = tuple(replace(load, p=load.p * level, q=load.q * level) for load in grid.loads)
        states.append(solve_power_flow(replace(grid, loads=loads)).state)
    rates_rad = TURN_RAD * (1 - 0.7 * grid.ac.island_of) * is_phasor.any()
    shares = [SCADA_SHARE if each.kind in ("P", "Q", "Vm", "Pdc") else PMU_SHARE for each in measured.quantities]
    for k in range(WARM_UP + FRAMES):
        truth = states[k % SWING_FRAMES]
        truth = replace(truth, voltages=truth.voltages * np.exp(1j * rates_rad * k))
        exact, (real, imaginary) = measured.evaluate(truth), rng.normal(size=(2, len(shares)))
        sigma = np.array(shares) * np.maximum(np.abs(exact), FLOOR_PU)
        yield Frame(truth, exact + sigma * (real + 1j * imaginary * is_phasor), sigma)


class PlainScipy:
    """Sparse normal equations on the AC and DC voltages, from the last answer. No constraint, and no bad-data test."""

    def __init__(self, measured: QuantityMap, is_phasor: np.ndarray, start: State) -> None:
        grid, kinds = measured.grid, np.array([each.kind for each in measured.quantities])
        self._buses = buses = len(grid.buses)
        size = buses + len(grid.dc_buses)
        self._to_complex = sparse.hstack([sparse.eye_array(size), 1j * sparse.eye_array(size, buses)], "csr")
        own = [
            at.index + buses * (q.side == "dc") for q, at in zip(measured.quantities, measured.locations, strict=True)
        ]
        self._terms, self._own = measured.terms[: len(kinds), :size] @ self._to_complex, self._to_complex[own]
        self._is_phasor, self._is_magnitude = is_phasor, kinds == "Vm"
        self._is_power, self._part = np.isin(kinds, ("P", "Q", "Pdc")), np.where(kinds == "Q", -1j, 1)
        self._is_linear = not (self._is_power | self._is_magnitude).any()
        # Without a phasor, one bus of each island keeps its angle.
        held = [] if is_phasor.any() else [size + island[0] for island in grid.islands]
        self._held = sparse.diags_array(1e12 * np.isin(np.arange(size + buses), held))
        self._x = np.r_[start.voltages.real, start.dc_voltages, start.voltages.imag]

    def estimate(self, values: Complexes, sigma: Floats) -> Complexes:
        for _ in range(1 if self._is_linear else 20):
            h, slopes = self._terms @ self._x, self._terms
            if not self._is_linear:
                own = self._own @ self._x
                direction = np.where(self._is_magnitude, own.conj() / np.abs(own), 1)
                by_term = np.where(self._is_power, (self._part * own).conj(), direction)
                by_own = self._is_power * self._part * h.conj()
                h, slopes = by_term * h, sparse.diags_array(by_term) @ slopes + sparse.diags_array(by_own) @ self._own
            slopes, misfit = sparse.diags_array(1 / sigma) @ slopes, (values - h) / sigma
            H = sparse.vstack([slopes.real, slopes[self._is_phasor].imag], "csr")
            step = spsolve((H.T @ H + self._held).tocsc(), H.T @ np.r_[misfit.real, misfit.imag[self._is_phasor]])
            self._x += step
            if np.abs(step).max() < 1e-6:
                break
        return np.asarray(self._to_complex @ self._x)[: self._buses]


def errors_pu(grid: Grid, voltages: Complexes, truth: State, has_phasors: bool) -> Floats:
    """By bus. Without a phasor, each island is first turned to fit the truth."""
    turns = np.array([1 if has_phasors else np.vdot(voltages[each], truth.voltages[each]) for each in grid.islands])
    return np.asarray(np.abs(voltages * np.exp(1j * np.angle(turns))[grid.ac.island_of] - truth.voltages))


def run(method: str) -> bool:
    source, place = CASES[method]
    grid = hil.load_grid(source)
    names = place(grid)
    measured = QuantityMap(grid, [parse_quantity(name) for name in names])
    is_phasor = np.array([quantity.is_phasor for quantity in measured.quantities])
    series, has_phasors = list(frames(measured, is_phasor)), bool(is_phasor.any())
    estimator = hil.make_estimator(method, grid, names, series[0].sigma.tolist())
    ours_s, theirs_s, errors, their_errors, estimates = [], [], [], [], []
    for frame in series:
        started_s = time.perf_counter()
        estimate = estimator.estimate(frame.values, sigma=frame.sigma)
        voltages = estimate.voltages
        ours_s.append(time.perf_counter() - started_s)
        errors.append(errors_pu(grid, voltages, frame.truth, has_phasors))
        estimates.append(estimate)
    baseline = PlainScipy(measured, is_phasor, series[0].truth)
    for frame in series:
        started_s = time.perf_counter()
        voltages = baseline.estimate(frame.values, frame.sigma)
        theirs_s.append(time.perf_counter() - started_s)
        their_errors.append(errors_pu(grid, voltages, frame.truth, has_phasors))
    their_rms_by_bus, wrong = np.sqrt(np.mean(np.square(their_errors), axis=0)), 0
    for estimate, error in zip(estimates, errors, strict=True):
        expected = np.maximum(np.sqrt(2) * np.array([*estimate.sigmas.values()][: len(error)]), their_rms_by_bus)
        wrong += not (estimate.converged and (error < MOST_SIGMAS * expected).all())
    p50_ms, p99_ms = 1e3 * np.percentile(ours_s[WARM_UP:], [50, 99])
    rms, their_rms = (np.sqrt(np.mean(np.square(each))) for each in (errors, their_errors))
    print(
        f"| `{method}` | `{source}` | {len(names):,} | {p50_ms:.2f} | {p99_ms:.2f} | "
        f"{1e3 * np.median(theirs_s[WARM_UP:]):.2f} | {rms:.1e} | {their_rms:.1e} | {wrong} |"
    )
    return not wrong


def main() -> None:
    print("| Method | Grid | Measurements | p50 ms | p99 ms | scipy p50 ms | rms error pu | scipy's | Wrong |")
    print("|---" * 9 + "|")
    passed = [run(method) for method in sys.argv[1:] or CASES]
    sys.exit(0 if all(passed) else 1)


if __name__ == "__main__":
    main()
