"""What a switch costs each method, in clean frames: with a status channel, back again, and with no channel.

    OPENBLAS_NUM_THREADS=1 python benchmarks/topology.py [GRID [METHOD ...]]

Each of a few branches opens once. Times are medians of processor time. It exits 1 on a wrong answer.
"""

import sys
import time
from dataclasses import replace

import numpy as np
from methods import all_pmus

import hil
from hil.estimation.catalogue import METHODS
from hil.estimation.estimator import Estimator
from hil.grid.arrays import Complexes
from hil.grid.model import Grid
from hil.grid.powerflow import solve_power_flow
from hil.grid.quantity import parse_quantity
from hil.grid.state import QuantityMap
from hil.grid.switching import switched

BRANCHES, CLEAN_FRAMES, SIGMA = 6, 5, 1e-3


def frame(grid: Grid, names: list[str], rng: np.random.Generator) -> Complexes:
    exact = QuantityMap(grid, [parse_quantity(name) for name in names]).evaluate(solve_power_flow(grid).state)
    return np.asarray(exact + SIGMA * (rng.normal(size=len(names)) + 1j * rng.normal(size=len(names))))


def openings(grid: Grid, names: list[str], rng: np.random.Generator) -> dict[str, Complexes]:
    """By status, a frame with a lightly loaded branch of a mesh open."""
    flows, found = np.abs(grid.ac.from_admittance @ solve_power_flow(grid).state.voltages), {}
    for k in rng.permutation(np.flatnonzero((flows > 0.1) & (flows < 1))).tolist():
        ends = grid.branches[k].from_bus, grid.branches[k].to_bus
        if len(grid.circuits[ends]) == 1 and (without := switched(grid, [k])).ac.island_count == grid.ac.island_count:
            found[f"closed:{':'.join(ends)}"] = frame(replace(without), names, rng)
        if len(found) == BRANCHES:
            break
    return found


def run(method: str, grid: Grid, names: list[str], whole: Complexes, opened: dict[str, Complexes]) -> bool:
    times_ms: dict[str, list[float]] = {"clean": [], "switch": [], "back": [], "found": [], "held": []}
    wrong = []

    def timed(what: str, estimator: Estimator, values: Complexes, named: list[str]) -> None:
        began = time.process_time()
        estimate = estimator.estimate(values)
        times_ms[what].append((time.process_time() - began) * 1e3)
        wrong.append(bool(estimate.rejected) or not estimate.consistent or list(estimate.contradicted) != named)

    told, untold = (hil.make_estimator(method, grid, each, SIGMA) for each in ([*names, *opened], names))
    for status, values in opened.items():
        closed = np.r_[whole, np.ones(len(opened))]
        for _ in range(CLEAN_FRAMES):
            timed("clean", told, closed, [])
        timed("switch", told, np.r_[values, [each != status for each in opened]], [])
        timed("back", told, closed, [])
        untold.estimate(whole)
        timed("found", untold, values, [status])
        timed("held", untold, values, [status])
    medians = {what: float(np.median(each)) for what, each in times_ms.items()}
    figures = (f"{what} {ms:.2f} ms ({ms / medians['clean']:.1f})" for what, ms in medians.items())
    print(f"{method:12}", *figures, "WRONG" * any(wrong), sep="  ", flush=True)
    return not any(wrong)


def main(source: str = "case118", *methods: str) -> int:
    grid, rng = hil.load_grid(source), np.random.default_rng(0)
    names = all_pmus(grid)
    whole, opened = frame(grid, names, rng), openings(grid, names, rng)
    results = [run(method, grid, names, whole, opened) for method in methods or METHODS]
    return int(not all(results))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
