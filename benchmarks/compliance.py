"""The waveform PMU's worst errors in the tests of IEEE C37.118.1, beside their limits. Exits with 1 if one is over.

python benchmarks/compliance.py

The signals and their truths are closed forms that share nothing with the emulator's synthesis.
"""

import math
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray

from firmware_sim.waveform.estimator import PhasorEstimator
from firmware_sim.waveform.filters import RATES_HZ, Filter, ServiceClass, design
from hil.rig.devices.pmu_emulator import PmuEmulator

Floats = NDArray[np.floating[Any]]
Curve = Callable[[Floats], Floats | float]

TAU = 2 * math.pi
SHIFTS_RAD = np.array([[0], [-TAU / 3], [TAU / 3]])
ERRORS = ("TVE, %", "FE, Hz", "RFE, Hz/s")
SENDING_S = PmuEmulator.model_validate({}).latency_ns / 1e9


class Result(NamedTuple):
    test: str
    figure: str
    worst: float
    limit: float

    @property
    def passed(self) -> bool:
        return self.worst <= self.limit


@dataclass(frozen=True)
class Wave:
    """A balanced set, as functions of time. Its angle and its slip are against nominal frequency."""

    magnitude: Curve = lambda t: 1.0
    angle_rad: Curve = lambda t: 0.0
    slip_hz: Curve = lambda t: 0.0
    rocof_hz_s: Curve = lambda t: 0.0
    interference: Curve = lambda t: 0.0  # added to the three phases


def steady(slip_hz: float = 0.0, magnitude: float = 1.0, interference: Curve = lambda t: 0.0) -> Wave:
    return Wave(lambda t: magnitude, lambda t: TAU * slip_hz * t + 0.4, lambda t: slip_hz, interference=interference)


def tone(size: float, frequency_hz: float, sequence: int) -> Curve:
    return lambda t: size * np.cos(TAU * frequency_hz * t + sequence * SHIFTS_RAD + 1)


def amplitude_modulated(hz: float) -> Wave:
    return Wave(magnitude=lambda t: 1 + 0.1 * np.cos(TAU * hz * t))


def phase_modulated(hz: float) -> Wave:
    return Wave(
        angle_rad=lambda t: 0.1 * np.cos(TAU * hz * t),
        slip_hz=lambda t: -0.1 * hz * np.sin(TAU * hz * t),
        rocof_hz_s=lambda t: -0.1 * TAU * hz**2 * np.cos(TAU * hz * t),
    )


def ramp(rocof_hz_s: float, half_s: float) -> Wave:
    """Through nominal at time 0, and steady beyond `half_s` on either side."""

    def ramped_s(t: Floats) -> Floats:
        return np.clip(t, -half_s, half_s)

    return Wave(
        angle_rad=lambda t: TAU * rocof_hz_s * ramped_s(t) * (t - ramped_s(t) / 2),
        slip_hz=lambda t: rocof_hz_s * ramped_s(t),
        rocof_hz_s=lambda t: rocof_hz_s * (np.abs(t) < half_s),
    )


def step(magnitude: float, angle_rad: float, at_s: float) -> Wave:
    return Wave(lambda t: 1 + magnitude * (t >= at_s), lambda t: angle_rad * (t >= at_s))


@dataclass(frozen=True)
class Calibrator:
    """Holds a filter to a class's limits."""

    low_pass: Filter
    service_class: ServiceClass
    rate_hz: int
    points: int = 40  # in each sweep

    def results(self) -> Iterator[Result]:
        for test in (self.steady_state, self.harmonics, self.out_of_band, self.modulation, self.ramps, self.steps):
            yield from test()
        yield self.latency()

    def steady_state(self) -> Iterator[Result]:
        waves = (steady(slip_hz) for slip_hz in np.linspace(-self._range_hz, self._range_hz, self.points + 1))
        yield from self._worst("Frequency range", waves, np.arange(self.points), self._steady_limits)
        waves = (steady(magnitude=magnitude) for magnitude in np.linspace(0.1, 2, self.points))
        yield from self._worst("Magnitude", waves, np.arange(3), (1, math.inf, math.inf))

    def harmonics(self) -> Iterator[Result]:
        size = self._by_class(0.01, 0.1)
        waves = (steady(interference=tone(size, order * self.low_pass.nominal_hz, order)) for order in range(2, 51))
        limits = (1, self._by_class(0.005, 0.025 if self.rate_hz > 20 else 0.005), self._by_class(0.4, math.inf))
        yield from self._worst("Harmonics", waves, np.arange(self.points // 4 + 1), limits)

    def out_of_band(self) -> Iterator[Result]:
        """From 10 Hz to the second harmonic, most densely at the band's edges."""
        nominal_hz, edge_hz = self.low_pass.nominal_hz, self.rate_hz / 2
        if self.service_class == "M" and edge_hz < nominal_hz:
            away_hz = np.geomspace(edge_hz, nominal_hz, self.points)
            tones_hz = [hz for hz in (*(nominal_hz - away_hz), *(nominal_hz + away_hz)) if hz >= 10]
            slips_hz = (-0.1 * edge_hz, 0, 0.1 * edge_hz)
            waves = (steady(slip, interference=tone(0.1, hz, 1)) for slip, hz in product(slips_hz, tones_hz))
            yield from self._worst("Out of band", waves, np.arange(self.points // 2), (1.3, 0.01, math.inf))

    def modulation(self) -> Iterator[Result]:
        """The limits follow the top frequency. Each is the tighter of its formula and the standard's rounding."""
        top_hz = self._by_class(min(self.rate_hz / 10, 2), min(self.rate_hz / 5, 5))
        fe_hz, rfe_hz_s = self._by_class(0.03, 0.06) * top_hz, 0.18 * math.pi * top_hz**2
        limits = (3, min(fe_hz, round(fe_hz, 2)), min(rfe_hz_s, float(f"{rfe_hz_s:.2g}")))
        for test, form in (("Amplitude modulation", amplitude_modulated), ("Phase modulation", phase_modulated)):
            waves = map(form, np.linspace(top_hz, 0.1, self.points // 2))
            yield from self._worst(test, waves, np.arange(math.ceil(2 * self.rate_hz / top_hz)), limits)

    def ramps(self) -> Iterator[Result]:
        """At 1 Hz/s across the frequency range, leaving out the class's latency at each end."""
        last = math.floor(self._range_hz * self.rate_hz - self._by_class(2, 7))
        reports = np.unique(np.linspace(-last, last, 10 * self.points).round().astype(int))
        waves = (ramp(sign, self._range_hz) for sign in (1, -1))
        yield from self._worst("Ramp", waves, reports, (1, 0.01, self._by_class(0.4, 0.2)))

    def steps(self) -> Iterator[Result]:
        for test, size in (("Magnitude step", np.array([0.1, 0])), ("Phase step", np.array([0, math.radians(10)]))):
            for up, down in zip(self._step(test, *size), self._step(test, *-size), strict=True):
                yield down if up.worst < down.worst else up

    def latency(self) -> Result:
        """To the last sample that a report takes, and then the emulator's default time to send it."""
        ends = []

        def convert(first: int, count: int) -> NDArray[np.float64]:
            ends.append(first + count - 1)
            return np.ones((1, 3, count))

        PhasorEstimator(self.low_pass, convert).estimate(0)
        latency_s = max(ends) / self.low_pass.sample_rate_hz + SENDING_S
        return Result("Latency", "ms", 1e3 * latency_s, 1e3 * self._by_class(2, 7) / self.rate_hz)

    def _step(self, test: str, magnitude: float, angle_rad: float) -> Iterator[Result]:
        """By equivalent-time sampling: the step moves through a reporting period, and the reports are interleaved."""
        unit_s = 1 / self._by_class(self.low_pass.nominal_hz, self.rate_hz)
        limits_s = unit_s * np.array((2, 4.5, 6) if self.service_class == "P" else (7, 14, 14))
        shifts = math.ceil(self.points * max(1, 1 / self.rate_hz / unit_s))
        side = math.ceil(0.6 * limits_s[-1] * self.rate_hz)
        reports = np.arange(-side, side + 2)
        steps_s = (np.arange(shifts)[::-1] + 0.5) / shifts / self.rate_hz
        runs = list(self._measure((step(magnitude, angle_rad, at_s) for at_s in steps_s), reports))
        times_s = (reports[:, None] / self.rate_hz - steps_s).ravel()
        phasors = np.stack([positive for positive, _ in runs], -1).ravel()
        errors = np.stack([errors for _, errors in runs], -1).reshape(3, -1)

        for name, error, most, limit_s in zip(("TVE", "FE", "RFE"), errors, self._steady_limits, limits_s, strict=True):
            over_s = times_s[~(error <= most)]
            response_s = np.ptp(over_s) + 2 * (times_s[1] - times_s[0]) if over_s.size else 0.0  # good report to good
            yield Result(test, f"{name} response, ms", 1e3 * response_s, 1e3 * limit_s)
        progress = (np.abs(phasors) - 1) / magnitude if magnitude else np.angle(phasors) / angle_rad
        past = np.argmax(progress >= 0.5)
        halfway_s = np.interp(0.5, progress[past - 1 : past + 1], times_s[past - 1 : past + 1])
        yield Result(test, "delay, ms", 1e3 * abs(halfway_s), 1e3 / (4 * self.rate_hz))
        yield Result(test, "overshoot, %", 100 * max(progress.max() - 1, -progress.min(), 0), self._by_class(5, 10))

    def _worst(
        self, test: str, waves: Iterable[Wave], reports: NDArray[np.int64], limits: tuple[float, ...]
    ) -> Iterator[Result]:
        worsts = np.hstack([errors for _, errors in self._measure(waves, reports)]).max(axis=1)
        return (Result(test, *row) for row in zip(ERRORS, worsts, limits, strict=True) if row[-1] < math.inf)

    def _measure(
        self, waves: Iterable[Wave], reports: NDArray[np.int64]
    ) -> Iterator[tuple[NDArray[np.complex128], Floats]]:
        """Each wave's positive sequence, and its three errors. TVE is the worst phase's."""
        nominal_hz, sample_rate_hz = self.low_pass.nominal_hz, self.low_pass.sample_rate_hz

        def convert(first: int, count: int) -> NDArray[np.float64]:
            t = np.arange(first, first + count) / sample_rate_hz
            fundamental = wave.magnitude(t) * np.cos(TAU * nominal_hz * t + wave.angle_rad(t) + SHIFTS_RAD)
            return np.array([math.sqrt(2) * (fundamental + wave.interference(t))])

        t = reports / self.rate_hz
        for wave in waves:
            estimator = PhasorEstimator(self.low_pass, convert)
            estimates = [estimator.estimate(report * sample_rate_hz // self.rate_hz) for report in reports.tolist()]
            phases, frequency_hz, rocof_hz_s = map(np.array, zip(*estimates, strict=True))
            aligned = phases[:, 0].T * np.exp(-1j * SHIFTS_RAD)
            tve = np.abs(aligned / (wave.magnitude(t) * np.exp(1j * wave.angle_rad(t))) - 1).max(axis=0)
            errors = [100 * tve, frequency_hz - nominal_hz - wave.slip_hz(t), rocof_hz_s - wave.rocof_hz_s(t)]
            yield aligned.mean(axis=0), np.abs(errors)

    @property
    def _range_hz(self) -> float:
        return self._by_class(2, min(self.rate_hz / 5, 5))

    @property
    def _steady_limits(self) -> tuple[float, float, float]:
        return 1, 0.005, self._by_class(0.4, 0.1)

    def _by_class(self, p: float, m: float) -> float:
        return p if self.service_class == "P" else m


def table(service_class: ServiceClass, nominal_hz: int, columns: dict[int, list[Result]]) -> str:
    """In Markdown, with a column for each reporting rate."""
    rows: dict[str, dict[int, str]] = defaultdict(dict)
    for rate_hz, results in columns.items():
        for result in results:
            cell = f"{float(f'{result.worst:.3g}'):.4f}".rstrip("0").rstrip(".") + f" / {result.limit:.4g}"
            rows[f"{result.test}: {result.figure}"][rate_hz] = cell if result.passed else f"**{cell} FAIL**"
    lines = [[f"{service_class} class, {nominal_hz} Hz", *(f"{rate_hz}/s" for rate_hz in columns)]]
    lines.append(["---"] * len(lines[0]))
    lines += [[name, *(cells.get(rate_hz, "–") for rate_hz in columns)] for name, cells in rows.items()]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def main() -> int:
    failures = 0
    for service_class, (nominal_hz, rates_hz) in product(get_args(ServiceClass), RATES_HZ.items()):
        columns = {
            rate_hz: list(Calibrator(design(service_class, nominal_hz, rate_hz), service_class, rate_hz).results())
            for rate_hz in rates_hz
        }
        print(table(service_class, nominal_hz, columns), flush=True)
        failures += sum(not result.passed for results in columns.values() for result in results)
    print(f"Each cell is worst / limit. {failures} over the limit.")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
