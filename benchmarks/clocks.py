"""Who is blamed for a clock offset near the noise, and what a frame costs with clocks. Run from the project's root."""

import time
from collections import Counter

import numpy as np

from hil.estimation import Estimate, Estimator, make_estimator
from hil.grid.file import load_grid
from hil.grid.powerflow import solve_power_flow
from hil.grid.quantity import parse_quantity
from hil.grid.state import QuantityMap
from hil.rig.placement import PlacementTable

HZ = 60
SETUPS = (("six-bus-lcc", (2, 3, 4)), ("six-bus-lcc", "all"), ("case118", "redundant"))


class Bench:
    def __init__(self, name: str, pmus: object) -> None:
        self.grid, self.rng = load_grid(name), np.random.default_rng(0)
        devices = PlacementTable.model_validate({"pmus": pmus}).devices(self.grid, {})
        self.clocks = [device for device, keys in devices.items() for _ in keys["channels"]]
        self.names = [name for keys in devices.values() for name in keys["channels"].values()]
        self.pmus = [device for device in devices if device.startswith("pmu")]
        measured = QuantityMap(self.grid, [parse_quantity(name) for name in self.names])
        self.exact = measured.evaluate(solve_power_flow(self.grid).state)
        self.is_phasor = np.array([quantity.is_phasor for quantity in measured.quantities])
        self.sigma = 1e-3 / 3 * np.maximum(np.abs(self.exact), 0.01)

    def estimator(self, clocks: bool = True, reference: str | None = None) -> Estimator:
        timing = {"clocks": self.clocks, "clock_reference": reference, "frequency_hz": HZ} if clocks else {}
        return make_estimator("constrained", self.grid, self.names, self.sigma, **timing)

    def frame(self, pmu: str = "", offset_us: float = 0) -> np.ndarray:
        real, imaginary = self.rng.normal(size=(2, len(self.names)))
        turn = np.exp(-2j * np.pi * HZ * offset_us * 1e-6 * np.equal(self.clocks, pmu))
        return (self.exact + self.sigma * (real + 1j * imaginary * self.is_phasor)) * turn

    def outcome(self, estimate: Estimate, pmu: str) -> str:
        wrong = {name for name, each in estimate.clock_offsets.items() if each.corrected}
        owners = ({self.clocks[k] for k in (row, *rivals)} for row, rivals in estimate.rivals.items())
        named = {each.pop() for each in owners if len(each) == 1}
        if (wrong | named) - {pmu}:
            return "another device"
        if wrong or named:
            return "its clock" if wrong else "its channel"
        return "undecided" if estimate.rejected or not estimate.consistent else "unseen"


def blame(bench: Bench, reference: str | None) -> None:
    estimator, pmus = bench.estimator(reference=reference), [pmu for pmu in bench.pmus if pmu != reference]
    for offset_us in (0, 2, 4, 6, 8, 12, 20, 50):
        outcomes = Counter[str]()
        for pmu in bench.rng.choice(pmus, 150).tolist():
            estimator.estimate(bench.frame())
            outcomes[bench.outcome(estimator.estimate(bench.frame(pmu, offset_us)), pmu)] += 1
        print(f"  {offset_us:3} µs: {dict(outcomes.most_common())}")


def cost(bench: Bench) -> None:
    pmu, reference = bench.pmus[1], bench.pmus[-1]
    kinds = {
        "no clocks": (bench.estimator(clocks=False), [0]),
        "clean": (bench.estimator(), [0]),
        "tracked": (bench.estimator(reference=reference), [0]),
        "known offset": (bench.estimator(), [50]),
        "new offset": (bench.estimator(), [0, 50]),
    }
    spent_ns: dict[str, list[int]] = {kind: [] for kind in kinds}
    for _ in range(20):  # in turns, so that the machine's load falls on all alike
        for kind, (estimator, offsets_us) in kinds.items():
            for offset_us in offsets_us * 20:
                values, began_ns = bench.frame(pmu, offset_us), time.thread_time_ns()
                estimator.estimate(values)
                if offset_us == offsets_us[-1]:
                    spent_ns[kind].append(time.thread_time_ns() - began_ns)
    for kind, each in spent_ns.items():
        print(f"  {kind}: {np.median(each) / 1e3:.0f} µs")


if __name__ == "__main__":
    for name, pmus in SETUPS:
        bench = Bench(name, pmus)
        print(f"{name}, PMUs at {pmus}")
        cost(bench)
        for reference in (None, bench.pmus[-1]):
            print(f" first frame of an offset, reference {reference}")
            blame(bench, reference)
