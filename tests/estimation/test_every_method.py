"""What all five methods promise, each on the kinds of grid and measurement that it takes."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from hil import load_grid, make_estimator
from hil.estimation.catalogue import METHODS
from tests.estimation.cases import six_bus, solved

DRAWS = 2000


@cache
def case_of(setting):
    if setting == "lcc":
        return six_bus()
    grid = load_grid("ayiad-444" if setting == "vsc" else "case14")
    ends = [f"{a}:{b}" + f":{c}" * (len(each) > 1) for (a, b), each in grid.circuits.items() for c in each]
    if setting == "scada":
        names = [f"{kind}:{place}" for place in (*ends[::2], "1", "4", "9", "13") for kind in "PQ"]
        names += ["Vm:1", "Vm:12", "V:2", "I:2:1", "I:2:3", "V:6", "I:6:12", "V:9", "I:9:14"]
        case = solved(grid, names)
        case.sigma[:] = np.where(case.is_phasor, 1e-3, 4e-3)
        return case
    names = [f"V:{bus.name}" for bus in grid.buses] + [f"I:{end}" for end in ends]
    return solved(
        grid, names + [f"Vdc:{bus}" for bus in grid.dc_bus_index] + [f"Idc:{a}:{b}" for a, b in grid.dc_circuits]
    )


PAIRS = [
    *((method, "pmu") for method in METHODS),
    *((method, "lcc") for method in ("constrained", "unified", "linear", "polar")),
    *((method, "vsc") for method in ("constrained", "unified")),
    *((method, "scada") for method in ("unified", "iterative")),
]
# The polar method allows for errors in the network, which these draws lack. Equivalent currents approximate powers.
NOT_OPTIMAL = [("polar", "pmu"), ("polar", "lcc"), ("iterative", "scada")]
every_pair = pytest.mark.parametrize(("method", "setting"), PAIRS)


def set_up(method, setting):
    case = case_of(setting)
    return case, make_estimator(method, case.grid, case.names, case.sigma)


def voltage_error(case, estimate):
    return np.abs(estimate.voltages - case.truth.voltages).max()


def turned(case, angles_rad):
    turns = np.exp(1j * angles_rad)[case.grid.ac.island_of]
    return replace(case, truth=replace(case.truth, voltages=case.truth.voltages * turns))


@every_pair
def test_any_one_measurement_may_be_missing(method, setting):
    case, estimator = set_up(method, setting)
    complete = estimator.estimate(case.exact)
    assert complete.method == method
    for row, name in enumerate(case.names):
        estimate = estimator.estimate(np.where(np.arange(len(case.names)) == row, np.nan, case.exact))
        assert (estimate.converged, estimate.rejected) == (True, ()), name
        assert estimate.degrees_of_freedom < complete.degrees_of_freedom, name
        assert case.error(estimate) < 1e-5, name


@every_pair
def test_with_nothing_measured_it_says_so_and_then_recovers(method, setting):
    case, estimator = set_up(method, setting)
    estimate = estimator.estimate(np.full(len(case.names), np.nan))
    assert not estimate.converged
    assert "every measurement is missing" in estimate.failure
    assert np.isnan([*estimate.voltages, *estimate.sigmas.values()]).all()
    assert voltage_error(case, estimator.estimate(case.exact)) < 1e-5


@every_pair
def test_a_gross_error_is_found_and_removed(method, setting):
    case, estimator = set_up(method, setting)
    rng = np.random.default_rng(1)
    wrong = {"pmu": ["V:5", "I:4:9"], "lcc": ["V:2", "I:3:4", "Vdc:d2"], "scada": ["P:2:4", "Q:4:5", "V:6"]}
    for name in wrong.get(setting) or [case.names[1], case.names[len(case.grid.buses)], case.names[-1]]:
        values, row = case.noisy(rng), case.names.index(name)
        values[row] += 50 * case.sigma[row]
        estimate = estimator.estimate(values)
        is_paired = method == "iterative" and name[0] in "PQ"  # the two make one equivalent current
        assert estimate.rejected == ((f"P{name[1:]}", f"Q{name[1:]}") if is_paired else (name,))
        assert estimate.consistent, name
        assert voltage_error(case, estimate) < 5 * max(estimate.sigmas[f"V:{bus}"] for bus in case.grid.bus_index)
        assert not estimator.estimate(values, max_removals=0).consistent, name


@pytest.mark.parametrize(("method", "setting"), [pair for pair in PAIRS if pair[1] != "vsc"])
def test_a_bus_that_nothing_sees_is_named_and_the_rest_are_estimated(method, setting):
    case, estimator = set_up(method, setting)
    # The current law at bus 2 of the six would give either of its other neighbours from the one that is known.
    buses, injections = ({"1", "5"}, ()) if setting == "lcc" else ({"14"}, ("P:9", "Q:9", "P:13", "Q:13"))
    lost = [name in injections or not buses.isdisjoint(name.split(":")) for name in case.names]
    estimate = estimator.estimate(np.where(lost, np.nan, case.exact))
    assert (estimate.converged, estimate.failure) == (False, None)
    assert estimate.unobservable == tuple(f"V:{bus}" for bus in sorted(buses))
    assert tuple(name for name, sigma in estimate.sigmas.items() if math.isnan(sigma)) == estimate.unobservable
    assert np.isnan([estimate[name] for name in estimate.unobservable]).all()
    assert case.error(estimate) < 1e-5


@every_pair
def test_phasors_may_turn_and_wrap_with_each_island_at_its_own_rate(method, setting):
    case, estimator = set_up(method, setting)
    rng, rates_rad = np.random.default_rng(2), np.array([0.11, -0.23, 0.05])[: len(case.grid.islands)]
    for frame in [*range(80), 95, 200]:
        now = turned(case, rates_rad * frame)
        estimate = estimator.estimate(now.exact + case.noisy(rng) - case.exact, sigma=case.sigma)
        assert (estimate.converged, estimate.rejected) == (True, ()), frame
        assert voltage_error(now, estimate) < 3e-3, frame


@every_pair
def test_sigmas_asked_for_after_later_frames_are_still_the_estimates_own(method, setting):
    case, estimator = set_up(method, setting)
    name = "P:" + next(name for name in case.names if name.startswith("I:"))[2:]
    at_once, late = estimator.estimate(case.exact), estimator.estimate(case.exact)
    expected = at_once.sigmas | {name: at_once.sigma(name)}
    later = turned(case, np.arange(1.0, len(case.grid.islands) + 1)).exact
    later[::3] = np.nan
    estimator.estimate(later, sigma=7 * case.sigma)
    assert late.sigmas | {name: late.sigma(name)} == pytest.approx(expected, rel=1e-4)
    assert {name: late.sigma(name) for name in late.sigmas} == pytest.approx(late.sigmas, rel=1e-4)


def statistics(method, setting):
    """The mean of J over its degrees of freedom, and each state's and flow's rms error over its reported sigma."""
    case, estimator = set_up(method, setting)
    rng, exact = np.random.default_rng(3), estimator.estimate(case.exact)
    flow = next(name for name in case.names if name.startswith("I:"))[1:]
    sigmas = exact.sigmas | {name: exact.sigma(name) for name in (f"P{flow}", f"Q{flow}", f"I{flow}")}
    asked = replace(case, names=list(sigmas))
    estimates = [estimator.estimate(case.noisy(rng), max_removals=0) for _ in range(DRAWS)]
    errors = np.array([asked.measured.evaluate(estimate.state) for estimate in estimates]) - asked.exact
    units = [math.degrees(1) if quantity.unit == "rad" else 1 for quantity in asked.measured.quantities]
    rms = units * np.sqrt(np.mean(np.abs(errors) ** 2, axis=0) / (1 + asked.is_phasor))
    share = np.mean([estimate.objective for estimate in estimates]) / exact.degrees_of_freedom
    return share, dict(zip(sigmas, rms / list(sigmas.values()), strict=True))


@pytest.mark.parametrize(("method", "setting"), [pair for pair in PAIRS if pair not in NOT_OPTIMAL])
def test_j_has_its_degrees_of_freedom_and_the_sigmas_are_the_actual_errors(method, setting):
    share, ratios = statistics(method, setting)
    assert share == pytest.approx(1, abs=0.05)
    assert ratios == pytest.approx(dict.fromkeys(ratios, 1), abs=0.07)  # 4.4 standard errors


@pytest.mark.parametrize(("method", "setting"), NOT_OPTIMAL)
def test_a_method_that_is_not_the_optimum_neither_raises_false_alarms_nor_understates_its_errors(method, setting):
    share, ratios = statistics(method, setting)
    assert 0.8 < share < 1.05
    assert max(ratios.values()) < 1.1


@pytest.mark.parametrize("method", ["unified", "iterative"])
def test_without_a_pmu_the_reference_bus_is_no_surer_than_the_magnitudes_make_it(method):
    scada, rng = case_of("scada"), np.random.default_rng(4)
    names = [name for name in scada.names if name[0] in "PQ"] + [f"Vm:{bus}" for bus in scada.grid.bus_index]
    case = replace(scada, names=names)
    case.sigma[:] = 2e-3
    estimator = make_estimator(method, case.grid, names, case.sigma)
    levels = [abs(estimator.estimate(case.noisy(rng), max_removals=0).voltages[0]) for _ in range(400)]
    assert estimator.estimate(case.exact).sigma("Vm:1") == pytest.approx(np.std(levels), rel=0.2)
