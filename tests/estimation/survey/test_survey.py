"""The survey against dense linear algebra on the grid's own matrices, and against the estimator itself."""

from dataclasses import replace

import numpy as np
import pytest

from hil.estimation import make_estimator
from hil.estimation.survey.blind_spots import BlindSpotFinder
from hil.estimation.survey.clocks import smallest_turn_rad
from hil.estimation.survey.losses import states_lost
from hil.estimation.survey.point import OperatingPoint, ordinary_state
from hil.estimation.survey.suggestion import suggest_pmu
from hil.papers.darmis import PMUS
from tests.estimation.cases import random_case, six_bus


def pmu(grid, bus):
    return [f"V:{bus}", *(f"I:{near}:{far}" for near, far in grid.circuits if near == bus)]


def random_placement(seed, buses=9, links=0):
    """PMUs at some of the buses, with a few of their channels left out."""
    rng = np.random.default_rng(seed)
    case = random_case(rng, buses=buses, links=links)
    sites = [bus.name for bus in case.grid.buses if rng.random() < 0.2 + seed % 4 / 8] or ["0.0"]
    return case, [[name for name in pmu(case.grid, bus) if rng.random() < 0.85] or [f"V:{bus}"] for bus in sites]


def flattened(case, pmus):
    ends = np.cumsum([len(each) for each in pmus]).tolist()
    stations = [list(range(end - len(each), end)) for each, end in zip(pmus, ends, strict=True)]
    return replace(case, names=[name for each in pmus for name in each]), stations


def surveyed(case, pmus, state=None):
    case, stations = flattened(case, pmus)
    point = OperatingPoint(case.estimator(), state or case.truth, case.sigma_of)
    return point, stations, BlindSpotFinder(point, stations).find(point.fit.used)


def by_svd(case, pmus):
    """The unobservable buses, critical measurements and unseen clocks of an AC grid."""
    case, stations = flattened(case, pmus)
    grid = case.grid
    measured = case.measured.terms.toarray()[: len(case.measured.quantities), : len(grid.buses)]
    rows = np.vstack([measured, grid.ac.admittance.toarray()[grid.zero_injections]])
    rows /= np.abs(rows).max(axis=1, keepdims=True)
    left, values, right = np.linalg.svd(rows)
    rank = np.count_nonzero(values > 1e-11)
    readings, checks = rows @ case.truth.voltages, left[:, rank:].conj().T
    return (
        {f"V:{bus.name}" for bus, null in zip(grid.buses, right[rank:].T, strict=True) if np.linalg.norm(null) > 1e-8},
        {k for k in range(len(case.names)) if np.linalg.norm(checks[:, k]) ** 2 < 1e-13},
        {
            k
            for k, own in enumerate(stations)
            if np.linalg.norm(checks[:, own] @ readings[own]) <= 1e-8 * np.linalg.norm(readings[own]) + 1e-13
        },
    )


@pytest.mark.parametrize("seed", range(40))
def test_blind_spots_are_those_of_a_dense_svd(seed):
    case, pmus = random_placement(seed)
    _, _, spots = surveyed(case, pmus)
    assert (set(spots.unobservable), spots.critical, spots.unseen_clocks) == by_svd(case, pmus)


@pytest.mark.parametrize("seed", range(12))
def test_a_loss_costs_what_an_svd_without_the_station_cannot_see(seed):
    case, pmus = random_placement(seed, buses=25)
    point, stations, spots = surveyed(case, pmus)
    expected = [by_svd(case, pmus[:k] + pmus[k + 1 :])[0] - set(spots.unobservable) for k in range(len(pmus))]
    assert list(map(set, states_lost(point, stations))) == expected


@pytest.mark.parametrize("seed", range(16))
def test_the_suggested_pmu_is_the_best_by_brute_force(seed):
    case, pmus = random_placement(seed)
    hidden, critical, unseen = by_svd(case, pmus)
    merits = {}
    for bus in case.grid.buses:
        after = by_svd(case, [*pmus, pmu(case.grid, bus.name)])
        merits[bus.name] = (len(hidden - after[0]), len(critical - after[1]) + len(unseen - after[2]))
    suggestion = suggest_pmu("constrained", *surveyed(case, pmus))
    if max(merits.values()) == (0, 0):
        assert suggestion is None
    else:
        assert suggestion.merit == merits[suggestion.bus] == max(merits.values())


@pytest.mark.parametrize("seed", range(16))
def test_the_estimator_rejects_nothing_below_the_smallest_turn_and_objects_above_it(seed):
    case, pmus = random_placement(seed, links=seed % 2)
    point, stations, spots = surveyed(case, pmus)
    estimator = make_estimator("constrained", case.grid, flattened(case, pmus)[0].names, point.sigma)

    def estimate(station, turn_rad):
        values = point.values.copy()
        values[station] *= np.exp(1j * turn_rad)
        return estimator.estimate(values)

    for k, station in enumerate(stations):
        turn_rad = smallest_turn_rad(point, station)
        if k in spots.unseen_clocks:
            assert turn_rad is None
            assert not estimate(station, 0.3).objective > 1e-3
        elif turn_rad is not None and turn_rad < 0.05:
            assert estimate(station, 0.9 * turn_rad).rejected == ()
            above = estimate(station, 1.5 * turn_rad)
            assert above.rejected or not above.consistent


def test_in_a_very_large_set_the_smallest_turn_is_at_most_twice_the_truth(monkeypatch):
    point, stations, _ = surveyed(*random_placement(6, buses=40))
    exact = np.array([smallest_turn_rad(point, station) for station in stations], float)
    monkeypatch.setattr("hil.estimation.survey.clocks._MOST_EXACT", 0)
    quick = np.array([smallest_turn_rad(point, station) for station in stations], float)
    assert 1 - 1e-6 < np.nanmin(quick / exact) <= np.nanmax(quick / exact) <= 2


@pytest.mark.parametrize("solved", [True, False])
def test_a_link_carries_no_angle_from_one_island_to_the_other(solved):
    case = six_bus()
    pmus = [PMUS["2"], PMUS["3"], PMUS["4"], ["Vdc:d2", "Idc:d2:d3"]]
    point, _, spots = surveyed(case, pmus, None if solved else ordinary_state(case.grid))
    assert (spots.unobservable, spots.unseen_clocks) == ((), {0})
    assert np.abs(np.abs(point.values[[0, 4]]) - 1).max() < 0.2
