import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import null_space

from hil.errors import InputError
from hil.estimation import make_estimator
from hil.grid.flow_equations import FlowEquations, Schedule
from hil.grid.flow_results import flow_results
from hil.grid.powerflow import solve_schedule
from hil.grid.quantity import parse_quantity
from hil.grid.state import QuantityMap
from tests.estimation import reference
from tests.estimation.cases import BENCH, random_case, six_bus
from tests.grid.grids import random_hybrid_grid


def dense_sigmas(case, names):
    """From the null space of the paper's constraints and numerical derivatives, at the truth."""
    x, asked = reference.pack(case), replace(case, names=names)
    sigma = reference.real_rows(case, case.sigma * (1 + 1j))
    H = reference.jacobian(lambda x: reference.measure(case, x), x) / sigma[:, None]
    free = null_space(reference.jacobian(lambda x: reference.constrain(case, x), x))
    G = reference.jacobian(lambda x: asked.measured.evaluate(reference.unpack(case.grid, x)[0]), x)
    variances = np.sum(np.abs(G @ free @ np.linalg.pinv(H @ free)) ** 2, axis=1) / (1 + asked.is_phasor)
    return np.sqrt(variances) * [math.degrees(1) if q.unit == "rad" else 1 for q in asked.measured.quantities]


@pytest.mark.parametrize("seed", range(5))
def test_every_sigma_is_that_of_the_dense_covariance(seed):
    case = random_case(np.random.default_rng(seed), buses=9, links=2)
    estimate = case.estimator().estimate(case.exact)
    assert list(estimate.sigmas.values()) == pytest.approx(dense_sigmas(case, list(estimate.sigmas)), rel=1e-3)
    names = [f"{kind}:{a}:{b}" for a, b in list(case.grid.circuits)[::5] for kind in ("I", "P", "Q")]
    names += ["Vm:0.3", "M:rectifier0", "Pdc:dc-inverter1", *estimate.sigmas]
    assert [estimate.sigma(name) for name in names] == pytest.approx(dense_sigmas(case, names), rel=1e-3, abs=1e-8)


def test_repeated_readings_of_one_voltage_average():
    estimate = make_estimator("constrained", six_bus().grid, ["V:1"] * 4, 0.01).estimate([1.02j] * 4)
    assert [estimate.sigma("V:1"), estimate.sigma("Vm:1"), estimate.sigmas["V:1"]] == pytest.approx([0.005] * 3)
    assert math.isnan(estimate.sigma("V:4"))
    assert math.isnan(estimate.sigmas["V:4"])


def test_a_failed_estimate_has_no_sigmas():
    estimate = six_bus().estimator().estimate(np.full(len(BENCH), np.nan))
    assert np.isnan([estimate.sigma("P:1:2"), estimate.sigma("alpha:rectifier"), *estimate.sigmas.values()]).all()


def test_a_rejected_measurement_no_longer_narrows_the_estimate():
    case = six_bus()
    estimator, wrong, missing = case.estimator(), case.exact.copy(), case.exact.copy()
    wrong[0], missing[0] = 1.2, np.nan
    assert estimator.estimate(wrong).sigmas == pytest.approx(estimator.estimate(missing).sigmas)
    assert estimator.estimate(wrong).sigma("V:1") > 1.05 * estimator.estimate(case.exact).sigma("V:1")


@pytest.mark.parametrize("name", ["closed:1:2", "iccm:rectifier"])
def test_a_status_is_not_estimated(name):
    estimate = six_bus().estimator().estimate(six_bus().exact)
    for ask in (estimate.__getitem__, estimate.sigma):
        with pytest.raises(InputError, match="is a status"):
            ask(name)


@pytest.mark.parametrize("seed", range(3))
def test_converter_powers_are_those_of_the_power_flow(seed):
    grid = random_hybrid_grid(seed)
    equations, schedule = FlowEquations(grid), Schedule.of(grid)
    flow = solve_schedule(equations, schedule)
    names = [f"V:{bus.name}" for bus in grid.buses] + [f"Vdc:{bus.name}" for bus in grid.dc_buses]
    values = QuantityMap(grid, [parse_quantity(name) for name in names]).evaluate(flow.state)
    estimate = make_estimator(None, grid, names, 1e-4).estimate(values)
    converters = flow_results(equations, schedule, flow)["converters"]
    seen = [name for name in converters if not math.isnan(estimate[f"Q:{name}"])]
    assert {"one", "two", "droop", "offshore"} <= set(seen)
    for name in seen:
        found = [estimate[f"{kind}:{name}"] for kind in ("P", "Q", "Pdc")]
        assert found == pytest.approx([converters[name][key] for key in ("p", "q", "p_dc")], abs=1e-6)
        assert estimate.sigma(f"P:converter.{name}") == estimate.sigma(f"P:{name}") > 0


def test_a_bias_is_shown_in_degrees_and_only_by_a_method_that_has_one():
    case = six_bus()
    values = case.exact * np.exp(1j * math.radians(7.5) * (np.array(BENCH) == "V:5"))
    estimate = make_estimator("polar", case.grid, BENCH, case.sigma, biases=["V:5"]).estimate(values)
    assert estimate.biases == pytest.approx({"V:5": 7.5})
    assert estimate.sigmas["V:5"] == pytest.approx(estimate.sigma("V:5"))
    assert case.estimator().estimate(values).biases == {}
