from dataclasses import replace

import numpy as np
import pytest
from pypower.api import case24_ieee_rts, ppoption, runpf

from hil.grid.file import load_grid
from hil.grid.flow_equations import FlowEquations, Schedule
from hil.grid.flow_results import flow_results
from hil.grid.powerflow import solve_schedule
from tests.grid.grids import SIX_BUS, random_hybrid_grid


def results_of(grid):
    equations, schedule = FlowEquations(grid), Schedule.of(grid)
    return flow_results(equations, schedule, solve_schedule(equations, schedule))


def test_generators_on_one_bus_share_their_reactive_power_as_in_pypower():
    expected = runpf(case24_ieee_rts(), ppoption(VERBOSE=0, OUT_ALL=0))[0]["gen"]
    generators = results_of(load_grid("case24_ieee_rts"))["generators"]
    assert sorted(100 * each["q"] for each in generators) == pytest.approx(sorted(expected[:, 2]), abs=1e-4)
    assert sum(100 * each["p"] for each in generators) == pytest.approx(expected[:, 1].sum())


@pytest.mark.parametrize("seed", range(3))
def test_generators_and_converters_make_up_the_loads_and_the_losses(seed):
    grid = random_hybrid_grid(seed)
    grid = replace(grid, shunts=(), branches=tuple(replace(branch, r=0) for branch in grid.branches))
    results = results_of(grid)
    converters, vdc = (
        results["converters"].values(),
        np.array([results["values"][f"Vdc:{b}"] for b in grid.dc_bus_index]),
    )
    assert sum(each["p"] for each in (*converters, *results["generators"])) == pytest.approx(
        sum(x.p for x in grid.loads)
    )
    line_loss = vdc @ grid.dc.admittance @ vdc
    assert sum(each["p_dc"] for each in converters) == pytest.approx(line_loss + sum(x.p for x in grid.dc_loads))
    assert [each["p"] + each["p_dc"] + each["loss"] for each in converters] == pytest.approx([0] * 8)


def test_an_order_that_is_not_held_is_told():
    results = results_of(random_hybrid_grid(0))
    assert results["converters"]["offshore"]["mode"] == "grid-forming"
    assert results["warnings"] == ['converter "fixed" holds its q, as another source holds the voltage of bus "c4"']

    weak = replace(SIX_BUS.lccs[0], ratio=0.36)
    results = results_of(replace(SIX_BUS, lccs=(weak, SIX_BUS.lccs[1]), warnings=("from the file",)))
    assert [(each["mode"], each["iccm"]) for each in results["converters"].values()] == [
        ("alpha-min", True),
        ("current", True),
    ]
    assert [warning.split(" is ")[0] for warning in results["warnings"]] == ["from the file", 'rectifier "rectifier"']
