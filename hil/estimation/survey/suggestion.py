"""Where one more PMU, with its bus's voltage and the current of every branch there, helps most."""

from dataclasses import dataclass

import numpy as np

from hil.errors import InputError
from hil.estimation.estimator import make_estimator
from hil.estimation.survey.blind_spots import BlindSpotFinder, BlindSpots
from hil.estimation.survey.point import OperatingPoint, Stations
from hil.grid.cover import pmu_sites
from hil.grid.model import Grid
from hil.grid.quantity import Quantity

# A trial costs in proportion to the grid. So all buses are tried on a grid of up to 400, and fewer on larger ones.
_BUSES_TIMES_TRIALS = 160_000
_LEAST_TRIALS = 24


@dataclass(frozen=True, slots=True)
class Suggestion:
    bus: str
    quantities: tuple[str, ...]
    cures: BlindSpots
    every_bus_tried: bool

    @property
    def merit(self) -> tuple[int, int]:
        return len(self.cures.unobservable), len(self.cures.critical) + len(self.cures.unseen_clocks)


def suggest_pmu(method: str, point: OperatingPoint, stations: Stations, spots: BlindSpots) -> Suggestion | None:
    """None if no PMU would help. Of equals, one at a bus that has none yet."""
    if not (spots.unobservable or spots.critical or spots.unseen_clocks):
        return None
    grid, present = point.measured.grid, [str(quantity) for quantity in point.measured.quantities]
    pmus = _possible_pmus(grid)
    buses = _by_promise(pmus, point, stations, spots)[: max(_LEAST_TRIALS, _BUSES_TIMES_TRIALS // (len(pmus) + 1))]
    added = [str(quantity) for bus in buses for quantity in pmus[bus]]
    sigma = np.concatenate([point.sigma, np.full(len(added), np.median(point.sigma))])
    try:
        estimator = make_estimator(method, grid, present + added, sigma.tolist())
    except InputError:  # the method takes no phasors
        return None
    with_all = OperatingPoint(estimator, point.state, lambda _: sigma)
    finder, without = BlindSpotFinder(with_all, stations), with_all.fit.used.copy()
    without[with_all.rows.first_row[len(present)] : with_all.rows.measured] = False

    trials, first = [], len(present)
    for bus in buses:
        used = without.copy()
        used[with_all.rows_of(range(first, first + len(pmus[bus])))] = True
        first += len(pmus[bus])
        cures = _cured(spots, finder.find(used))
        trials.append(Suggestion(bus, tuple(map(str, pmus[bus])), cures, len(buses) == len(pmus)))
    taken = set(present)
    best = max(trials, key=lambda trial: (trial.merit, trial.quantities[0] not in taken), default=None)
    return best if best and any(best.merit) else None


def _cured(before: BlindSpots, after: BlindSpots) -> BlindSpots:
    still = set(after.unobservable)
    gained = tuple(name for name in before.unobservable if name not in still)
    return BlindSpots(gained, before.critical - after.critical, before.unseen_clocks - after.unseen_clocks)


def _possible_pmus(grid: Grid) -> dict[str, list[Quantity]]:
    sites = [grid.buses[bus].name for bus in np.flatnonzero(pmu_sites(grid))]
    pmus = {bus: [Quantity("V", bus)] for bus in sites}
    for (near, far), parallel in grid.circuits.items():
        for circuit, branch in parallel.items():
            if near in pmus and grid.ac.closed[branch]:
                pmus[near].append(Quantity("I", near, far, circuit if len(parallel) > 1 else None))
    return pmus


def _by_promise(
    pmus: dict[str, list[Quantity]], point: OperatingPoint, stations: Stations, spots: BlindSpots
) -> list[str]:
    """The buses, ordered by the blind spots at them and at their neighbours. A converter's count at its bus."""
    grid, hidden, quantities = point.measured.grid, set(spots.unobservable), point.measured.quantities
    dark = {bus.name: int(f"V:{bus.name}" in hidden) for bus in grid.buses}
    for converter in grid.lccs:
        dark[converter.bus] += len(hidden & {f"Vdc:{converter.dc_bus}", f"{converter.angle_name}:{converter.name}"})
    weak: dict[str, set[tuple[str, int]]] = {bus.name: set() for bus in grid.buses}
    troubles = [(("critical", k), k) for k in spots.critical]
    troubles += [(("clock", station), k) for station in spots.unseen_clocks for k in stations[station]]
    for trouble, k in troubles:
        if quantities[k].side == "ac":
            weak[quantities[k].toward or quantities[k].at].add(trouble)

    def promise(bus: str) -> tuple[int, int]:
        reach = {quantity.toward or bus for quantity in pmus[bus]}
        return sum(dark[each] for each in reach), len(set().union(*(weak[each] for each in reach)))

    return sorted(pmus, key=promise, reverse=True)
