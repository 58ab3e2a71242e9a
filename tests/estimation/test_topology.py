"""Switching, against power flows of the switched grid and against estimators built on it afresh."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from hil import load_grid, make_estimator
from hil.cli.estimate import estimate as estimate_command
from hil.estimation.catalogue import METHODS
from hil.grid.powerflow import solve_power_flow
from hil.grid.quantity import locate, parse_quantity
from tests.estimation.cases import Case

LINK_METHODS = ("constrained", "unified", "linear", "polar")
LINES = {"li-six-bus": "5:6:1", "nordic32-lcc-36-41": "39:41", "case118": "30:38", "case14": "2:4"}
SETTINGS = [
    *((method, "li-six-bus", "pmu") for method in LINK_METHODS),
    *((method, "nordic32-lcc-36-41", "pmu") for method in LINK_METHODS),
    *((method, "case118", "pmu") for method in METHODS),
    *((method, "case14", "scada") for method in ("unified", "iterative")),
]
every_setting = pytest.mark.parametrize(("method", "name", "meters"), SETTINGS)
every_method = pytest.mark.parametrize("method", METHODS)
grid_of = cache(load_grid)


def ends(circuits):
    return [f"{a}:{b}" + f":{c}" * (len(each) > 1) for (a, b), each in circuits.items() for c in each]


def opened(grid, *lines, dead=()):
    out = {locate(grid, parse_quantity(f"I:{line}")).branch for line in lines}
    branches = tuple(replace(each, in_service=False) if k in out else each for k, each in enumerate(grid.branches))
    buses = tuple(replace(bus, in_service=False) if bus.name in dead else bus for bus in grid.buses)
    return replace(grid, branches=branches, buses=buses)


def names_of(grid, meters="pmu"):
    if meters == "scada":
        places = [*ends(grid.circuits), *grid.bus_index]
        return [f"{kind}:{place}" for place in places for kind in "PQ"] + [f"Vm:{bus}" for bus in grid.bus_index]
    ac = [f"V:{bus}" for bus in grid.bus_index] + [f"I:{end}" for end in ends(grid.circuits)]
    return ac + [f"Vdc:{bus}" for bus in grid.dc_bus_index] + [f"Idc:{end}" for end in ends(grid.dc_circuits)]


state_of = cache(lambda grid: solve_power_flow(grid).state)


class Bench:
    """An estimator built on `grid`, and noisy frames from any other topology."""

    def __init__(self, method, grid, names, statuses=()):
        self.names, self.rng = names, np.random.default_rng(1)
        self.estimator = make_estimator(method, grid, [*names, *statuses], 1e-3)

    def frame(self, grid, *statuses, misread=None):
        case = Case(grid, state_of(grid), self.names)
        case.sigma[:] = 1e-3
        self.truth, self.values = case.truth, case.noisy(self.rng)
        for name, value in (misread or {}).items():
            self.values[self.names.index(name)] = value
        return self.estimator.estimate([*self.values, *statuses])

    def check(self, estimate, contradicted=(), rejected=()):
        assert (sorted(estimate.contradicted), sorted(estimate.rejected)) == (sorted(contradicted), sorted(rejected))
        assert (estimate.converged, estimate.consistent) == (True, True)
        assert np.nanmax(np.abs(estimate.voltages - self.truth.voltages)) < 3e-3


@every_setting
def test_a_status_channel_switches_the_model_as_if_it_had_been_built_so(method, name, meters):
    grid, line = grid_of(name), LINES[name]
    names, without = names_of(grid, meters), opened(grid, line)
    bench = Bench(method, grid, names, [f"closed:{line}"])
    bench.check(bench.frame(grid, 1))
    during, values = bench.frame(without, 0), bench.values
    bench.check(during)
    bench.check(after := bench.frame(grid, 1))

    fresh = make_estimator(method, without, names, 1e-3).estimate(values)
    assert during.voltages == pytest.approx(fresh.voltages, abs=1e-5)
    assert during.fitted[:-1] == pytest.approx(fresh.fitted, abs=1e-4)
    assert during.sigmas == pytest.approx(fresh.sigmas, rel=1e-3)
    assert (during.degrees_of_freedom, during.unprotected) == (fresh.degrees_of_freedom, fresh.unprotected)
    assert during[f"P:{line}"] == during.sigma(f"P:{line}") == 0
    assert abs(after[f"I:{line}"]) > 0.05


@every_setting
def test_with_no_channel_the_branch_is_named_for_as_long_as_it_is_open(method, name, meters):
    grid, line = grid_of(name), LINES[name]
    bench, without = Bench(method, grid, names_of(grid, meters)), opened(grid, line)
    bench.check(bench.frame(grid))
    for _ in range(2):
        bench.check(bench.frame(without), [f"closed:{line}"])
    bench.check(bench.frame(grid))


@every_setting
def test_a_branch_out_of_service_is_closed_by_its_channel_or_found_closed(method, name, meters):
    grid, line = grid_of(name), LINES[name]
    bench = Bench(method, opened(grid, line), names_of(grid, meters), [f"closed:{line}"])
    bench.check(bench.frame(opened(grid, line), np.nan))
    bench.check(found := bench.frame(grid, np.nan), [f"closed:{line}"])
    assert "closed, though the grid has it open" in found.contradicted[f"closed:{line}"]
    bench.check(bench.frame(grid, 1))


@every_setting
def test_a_dead_ct_is_bad_data(method, name, meters):
    grid, line = grid_of(name), LINES[name]
    dead = dict.fromkeys([f"{kind}:{line}" for kind in ("I" if meters == "pmu" else "PQ")], 0)
    bench = Bench(method, grid, names_of(grid, meters))
    bench.check(bench.frame(grid, misread=dead), rejected=dead)


def test_a_dead_ct_is_bad_data_even_where_the_other_end_has_none():
    grid = grid_of("case14")
    bench = Bench("linear", grid, [name for name in names_of(grid) if name != "I:4:2"])
    bench.check(bench.frame(grid, misread={"I:2:4": 0, "V:5": 0.9}), rejected=["I:2:4", "V:5"])


def test_either_end_opens_a_branch_and_a_missing_status_keeps_its_last_word():
    grid = grid_of("case14")
    bench, without = Bench("linear", grid, names_of(grid), ["closed:2:4", "closed:4:2"]), opened(grid, "2:4")
    for truth, *statuses in [(without, 1, 0), (without, 1, np.nan), (grid, np.nan, 1), (grid, np.nan, np.nan)]:
        bench.check(bench.frame(truth, *statuses))


def test_the_status_channel_that_lies_is_named():
    grid = grid_of("case14")
    bench, without = Bench("linear", grid, names_of(grid), ["closed:2:4", "closed:4:2"]), opened(grid, "2:4")
    bench.check(bench.frame(grid, 1, 0), ["closed:4:2"])
    bench.check(bench.frame(grid, 1, 1))
    bench.check(bench.frame(without, 1, 1), ["closed:2:4", "closed:4:2"])
    bench.check(bench.frame(without, 0, 0))


def test_two_branches_and_a_gross_error_are_told_apart_in_one_frame():
    grid = grid_of("case118")
    bench = Bench("linear", grid, names_of(grid))
    estimate = bench.frame(opened(grid, "49:54:1", "49:54:2"), misread={"V:49": 1.2})
    bench.check(estimate, ["closed:49:54:1", "closed:49:54:2"], ["V:49"])


@every_method
def test_a_branch_with_no_meter_is_found_by_a_zero_injection(method):
    grid = grid_of("case118")
    bench = Bench(method, grid, [name for name in names_of(grid) if name not in ("I:30:38", "I:38:30")])
    bench.check(bench.frame(opened(grid, "30:38")), ["closed:30:38"])
    bench.check(bench.frame(grid))


@every_method
@pytest.mark.parametrize("metered", [True, False])
def test_a_dead_bus_spoils_nothing(method, metered):
    grid, lines = grid_of("case14"), ["9:14", "13:14"]
    names = [name for name in names_of(grid) if metered or name.split(":")[1] != "14"]
    bench = Bench(method, grid, names, [f"closed:{line}" for line in lines])
    bench.check(bench.frame(opened(grid, *lines, dead=["14"]), 0, 0))
    bench.check(bench.frame(grid, 1, 1))


@pytest.mark.parametrize("method", ["unified", "iterative"])
def test_scada_alone_follows_a_bus_that_dies_and_islands_that_join(method):
    grid, lines = grid_of("case14"), ["9:14", "13:14"]
    names, statuses = names_of(grid, "scada"), [f"closed:{line}" for line in lines]
    bench = Bench(method, grid, names, statuses)
    bench.check(bench.frame(grid, 1, 1))
    bench.check(bench.frame(opened(grid, *lines, dead=["14"]), 0, 0))
    bench.check(bench.frame(grid, 1, 1))
    split = Bench(method, opened(grid, *lines), names, statuses)
    split.check(split.frame(grid, 1, 1))


def test_hil_estimate_follows_the_statuses_of_a_time_series(tmp_path, capsys):
    grid, rows = grid_of("case14"), ["time,quantity,value,angle,sigma"]
    without = opened(grid, "2:4")
    for time, (truth, status) in enumerate([(grid, 1), (without, 0), (without, 1)]):
        case = Case(truth, state_of(truth), names_of(grid))
        values = zip(case.names, np.abs(case.exact), np.angle(case.exact, deg=True), strict=True)
        rows += [
            *(f"{time},{name},{size},{angle},1e-3" for name, size, angle in values),
            f"{time},closed:2:4,{status},,",
        ]
    (tmp_path / "m.csv").write_text("\n".join(rows))
    estimate_command("case14", tmp_path / "m.csv", as_json=True)
    records = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    assert [each["flows"]["P:2:4"] for each in records] == pytest.approx([0.5613, 0, 0], abs=1e-4)
    assert [(each["rejected"], list(each["contradicted"])) for each in records] == [
        ([], []),
        ([], []),
        ([], ["closed:2:4"]),
    ]
