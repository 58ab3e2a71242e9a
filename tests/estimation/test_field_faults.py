"""Inputs on which other estimators are known to go wrong, put to every method."""

import cmath
import math
from dataclasses import replace

import numpy as np
import pytest

from hil import load_grid, make_estimator
from hil.errors import InputError
from hil.estimation.catalogue import METHODS
from hil.grid.elements import Branch, Bus, Generator, Load
from hil.grid.model import Grid
from hil.grid.quantity import base_of
from tests.estimation.cases import solved

pytestmark = pytest.mark.parametrize("method", METHODS)

CHAIN = Grid(
    "chain", buses=tuple(Bus(name) for name in "abcd"), generators=(Generator("a", voltage=1.02, slack=True),),
    loads=(Load("b", 0.3, 0.1), Load("c", 0.2, 0.05), Load("d", 0.4, 0.1)),
    branches=(Branch("a", "b", 0.01, 0.05), Branch("b", "c", 0.01, 0.06), Branch("c", "d", 0.01, 0.04)),
)  # fmt: skip
AROUND_D = ["V:a", "V:b", "V:c", "I:a", "I:b", "I:a:b", "I:b:a", "I:b:c", "I:c:b"]

STATION = """
format = 1
base = "{base}"
bus = {{ north.voltage = "110 kV", city.voltage = "110 kV", south.voltage = "110 kV" }}
generator = [{{ bus = "north", slack = true, voltage = "1.02 pu" }}]
load = [{{ bus = "south", p = "60 MW", q = "15 Mvar" }}]
branch = [
    {{ from = "north", to = "city", r = "2 ohm", x = "9 ohm", b = "80 uS" }},
    {{ from = "city", to = "south", r = "1 ohm", x = "6 ohm" }},
]
"""


def test_many_measurements_that_all_miss_one_bus_name_it(method):
    case = solved(CHAIN, AROUND_D * 5)
    estimate = make_estimator(method, CHAIN, case.names, 1e-3).estimate(case.exact)
    assert (estimate.converged, estimate.failure, estimate.unobservable) == (False, None, ("V:d",))
    assert estimate.voltages[:3] == pytest.approx(case.truth.voltages[:3])


@pytest.mark.parametrize("sigma", [0, -1e-3])
def test_a_sigma_that_is_not_positive_is_refused_by_name(method, sigma):
    with pytest.raises(InputError, match='"I:a:b": sigma is'):
        make_estimator(method, CHAIN, ["V:a", "I:a:b"], [1e-3, sigma])


def test_a_gross_error_on_a_critical_measurement_lists_it_as_unprotected(method):
    case = solved(CHAIN, [*AROUND_D, "I:c:d"])
    values = case.noisy(np.random.default_rng(0))
    values[-1] *= 3
    estimate = make_estimator(method, CHAIN, case.names, case.sigma).estimate(values)
    assert (estimate.converged, estimate.rejected, estimate.unprotected) == (True, (), ("I:c:d",))


def test_the_power_base_does_not_change_the_physical_answer(method, tmp_path):
    names, answers = ["V:north", "V:city", "V:south", "I:north:city", "I:south:city", "I:city:south"], []
    for base in ("1 MVA", "100 MVA"):
        (tmp_path / "grid.toml").write_text(STATION.format(base=base), "utf-8")
        case = solved(load_grid(tmp_path / "grid.toml"), names)
        values = case.noisy(np.random.default_rng(0))
        values[1] *= 1.03
        estimate = make_estimator(method, case.grid, names, case.sigma).estimate(values)
        assert (estimate.converged, estimate.rejected) == (True, ("V:city",))
        amps = base_of(case.grid, case.measured.quantities[3])
        current = [amps * estimate["I:north:city"], amps * estimate.sigma("I:north:city")]
        answers.append([*estimate.voltages, *estimate.sigmas.values(), *current, estimate.objective])
    assert answers[0] == pytest.approx(answers[1], rel=1e-5)


def test_a_phase_shifter_beside_an_unmeasured_load_leaves_the_zero_injections_as_declared(method):
    shifter = replace(CHAIN.branches[1], shift_rad=math.radians(30))
    grid = replace(CHAIN, branches=(CHAIN.branches[0], shifter, CHAIN.branches[2]), loads=CHAIN.loads[1:])
    case = solved(grid, ["V:a", "I:a:b", "V:d", "I:d:c"])
    estimate = make_estimator(method, grid, case.names, case.sigma).estimate(case.noisy(np.random.default_rng(0)))
    assert (estimate.converged, estimate.rejected, estimate.degrees_of_freedom) == (True, (), 2)
    # The polar method has the current law as a weighted row, so it holds only well within the best sensor's sigma.
    assert abs(estimate["I:b"]) < (case.sigma.min() / 10 if method == "polar" else 1e-9)
    assert [estimate["P:c"], estimate["Q:c"]] == pytest.approx([-0.2, -0.05], abs=2e-3)
    assert -35 < math.degrees(cmath.phase(estimate["V:c"] / estimate["V:b"])) < -30


def test_results_keep_the_users_bus_numbers_with_one_out_of_service(method):
    grid = Grid(
        "numbers", buses=(Bus("1866"), Bus("7", in_service=False), Bus("1")), loads=(Load("1866", 0.5, 0.1),),
        generators=(Generator("1", voltage=1.03, slack=True),),
        branches=(Branch("1", "7", x=0.1), Branch("7", "1866", x=0.1), Branch("1", "1866", x=0.1)),
    )  # fmt: skip
    estimate = make_estimator(method, grid, ["V:1", "I:1:1866"], 1e-3).estimate([1.03, 0.5 - 0.1j])
    assert (estimate.converged, estimate.unobservable) == (True, ())
    assert [estimate["V:1"], estimate["V:1866"]] == pytest.approx([1.03, 1.03 - 0.1j * (0.5 - 0.1j)])
    assert np.isnan([estimate["V:7"], estimate.sigmas["V:7"]]).all()
    assert estimate.sigmas["V:1"] == pytest.approx(1e-3)
