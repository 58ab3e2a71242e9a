"""Moving, rotating and noisy frames of a grid, and estimators timed on them in turns."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Protocol

import numpy as np

import hil
from benchmarks.power_grid_model_peer import Peer
from benchmarks.targets.row import WrongAnswerError
from hil.grid.arrays import Complexes, Floats
from hil.grid.cover import cover
from hil.grid.model import Grid
from hil.grid.powerflow import solve_power_flow
from hil.grid.quantity import parse_quantity
from hil.grid.state import QuantityMap, State

CASES = {"118": "case118", "1,354": "case1354pegase", "9,241": "case9241pegase"}
RATE_HZ = 60
LOAD_SWING, SWING_HZ, SLIP_HZ = 1e-4, 0.5, 0.1
PMU_SHARE, SCADA_SHARE, FLOOR_PU = 1e-3, 5e-3, 0.1  # a sigma, as a share of the reading or of the floor
WARM_UP = 5

load_grid = cache(hil.load_grid)


def ends(circuits: dict[tuple[str, str], dict[str, int]]) -> list[str]:
    return [f"{a}:{b}" + f":{c}" * (len(each) > 1) for (a, b), each in circuits.items() for c in each]


def pmus_at(grid: Grid, buses: Sequence[int]) -> list[str]:
    names = dict.fromkeys(grid.buses[bus].name for bus in buses)
    return [f"V:{name}" for name in names] + [f"I:{end}" for end in ends(grid.circuits) if end.split(":")[0] in names]


def covering_pmus(grid: Grid, depth: int = 1) -> list[str]:
    return pmus_at(grid, cover(grid, depth))


@dataclass(frozen=True)
class Frame:
    truth: State
    values: Complexes
    sigma: Floats


class Series:
    """Loads swing, and phasors turn. Each frame has fresh noise, and sigmas that follow its readings."""

    def __init__(self, grid: Grid, quantities: list[str]) -> None:
        self.grid, self.quantities = grid, quantities
        self._measured = QuantityMap(grid, [parse_quantity(name) for name in quantities])
        kinds = np.array([each.kind for each in self._measured.quantities])
        self._is_phasor = np.isin(kinds, ("V", "I"))
        self._shares = np.where(np.isin(kinds, ("P", "Q", "Vm", "Pdc")), SCADA_SHARE, PMU_SHARE)
        loads = tuple(replace(load, p=load.p * (1 + LOAD_SWING), q=load.q * (1 + LOAD_SWING)) for load in grid.loads)
        self._middle = solve_power_flow(grid).state.vector()
        self._swing = solve_power_flow(replace(grid, loads=loads)).state.vector() - self._middle

    def frame(self, number: int, sigma: Floats | None = None) -> Frame:
        """With a `sigma`, that is the noise's."""
        time_s = number / RATE_HZ
        truth = State.from_vector(self.grid, self._middle + self._swing * np.sin(2 * np.pi * SWING_HZ * time_s))
        truth = replace(truth, voltages=truth.voltages * np.exp(2j * np.pi * SLIP_HZ * time_s))
        exact = self._measured.evaluate(truth)
        real, imaginary = np.random.default_rng(number).normal(size=(2, len(exact)))
        values = exact + (self._sigma(exact) if sigma is None else sigma) * (real + 1j * imaginary * self._is_phasor)
        return Frame(truth, values, self._sigma(values))

    def _sigma(self, values: Complexes) -> Floats:
        return self._shares * np.maximum(np.abs(values), FLOOR_PU)


class Contender(Protocol):
    def prepare(self, frame: Frame) -> Callable[[], object]:
        """Returns the call to time."""

    def check(self, frame: Frame, answer: object) -> None: ...


def require_near(who: str, voltages: Complexes, frame: Frame, rms_pu: float) -> None:
    error_pu = np.sqrt(np.mean(np.abs(voltages - frame.truth.voltages) ** 2))
    if not error_pu < rms_pu:
        raise WrongAnswerError(f"{who} is {error_pu:.2g} pu rms from the truth, beyond {rms_pu:.2g}")


class Ours:
    """An answer must be within three times the rms error that the estimator predicts for the first frame."""

    def __init__(self, series: Series, method: str, *, new_sigmas: bool = True) -> None:
        first, self._new_sigmas = series.frame(0), new_sigmas
        self.estimator = hil.make_estimator(method, series.grid, series.quantities, first.sigma.tolist())
        sigmas = [*self.estimator.estimate(first.values).sigmas.values()][: len(series.grid.buses)]
        self.rms_pu = 3 * float(np.sqrt(2 * np.mean(np.square(sigmas))))

    def prepare(self, frame: Frame) -> Callable[[], object]:
        sigma = frame.sigma if self._new_sigmas else None

        def call() -> object:
            estimate = self.estimator.estimate(frame.values, sigma=sigma)
            return estimate, estimate.voltages

        return call

    def check(self, frame: Frame, answer: object) -> None:
        require_near("gridhil", answer[1], frame, self.rms_pu)


class Theirs:
    """power-grid-model's update and calculate, by whichever of its methods is faster and comes near the truth."""

    def __init__(self, series: Series, rms_pu: float) -> None:
        from power_grid_model.errors import PowerGridError

        first, self._rms_pu, times_s = series.frame(0), rms_pu, {}
        self._peer = Peer(series.grid, series.quantities, first.values, first.sigma)
        for self.method in ("iterative_linear", "newton_raphson"):
            try:
                times_s[self.method] = min(_times_s(self, [first] * 3, None))
            except (PowerGridError, WrongAnswerError):
                continue
        if not times_s:
            raise WrongAnswerError("no method of power-grid-model converges; PMUs alone need its 1.13, on Python 3.12")
        self.method = min(times_s, key=times_s.__getitem__)

    def prepare(self, frame: Frame) -> Callable[[], object]:
        self._peer.convert(frame.values, frame.sigma)
        return lambda: self._peer.calculate(self.method, error_tolerance=1e-6, max_iterations=100)

    def check(self, frame: Frame, answer: object) -> None:
        require_near("power-grid-model", self._peer.phasors(answer), frame, self._rms_pu)


def median_times_s(
    frame: Callable[[int], Frame], turns: Sequence[tuple[Contender, int]], rounds: int, *, paced: bool = False
) -> list[float]:
    """In each round each contender takes so many frames in a row, going on where it stopped."""
    times_s: list[list[float]] = [[] for _ in turns]
    for contender, _ in turns:
        list(_times_s(contender, [frame(number) for number in range(WARM_UP)], None))
    for _ in range(rounds):
        for (contender, count), so_far in zip(turns, times_s, strict=True):
            frames = [frame(WARM_UP + len(so_far) + number) for number in range(count)]
            so_far += _times_s(contender, frames, 1 / RATE_HZ if paced else None)
    return [float(np.median(each)) for each in times_s]


def _times_s(contender: Contender, frames: list[Frame], period_s: float | None) -> Iterator[float]:
    for frame in frames:
        if period_s:
            time.sleep(-time.monotonic() % period_s)
        call = contender.prepare(frame)
        started_s = time.perf_counter()
        answer = call()
        yield time.perf_counter() - started_s
        contender.check(frame, answer)
