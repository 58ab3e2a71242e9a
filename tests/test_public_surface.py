"""What releases have offered. Add to these lists; never take from them, as users' programs would break."""

import inspect
from functools import reduce

import pytest
import typer

import hil
from hil.cli.main import app
from pytest_gridhil.fixture import Bench

RUN = "duration=None, virtual=False, seed=None, overrides=None"
FUNCTIONS = {
    "run": f"(rig, *, {RUN}, out=None)",
    "run_async": f"(rig, *, {RUN}, out=None)",
    "running": f"(rig, *, {RUN}, out=None)",
    "load_grid": "(source)",
    "make_estimator": "(method, grid, quantities, sigma, *, false_alarm_rate=0.0001, threshold=None, huber=None, "
    "clocks=None, clock_reference=None, frequency_hz=None, **options)",
    "Estimator.estimate": "(self, values, *, sigma=None, max_removals=None)",
    "Estimate.sigma": "(self, name)",
    "Running.inject": "(self, kind, *, length=None, **keys)",
    "Running.estimate_at": "(self, time_s)",
}
CLASSES = "Estimate Estimator Grid RunResult Running"
ERRORS = {"HilError": 3, "BenchError": 3, "InputError": 2, "NoSolutionError": 1}
ESTIMATE = """ambiguous_rows bias_sigmas biases clock_offsets consistent contradicted converged degrees_of_freedom
    failure fitted grid iterations method objective rejected rejected_rows rivals sigmas unobservable unprotected
    voltages warnings"""
GRID = {
    "buses": "name base_kv",
    "dc_buses": "name base_kv",
    "branches": "from_bus to_bus r x b ratio shift_rad in_service",
    "dc_lines": "from_bus to_bus r in_service",
    "lccs": "name bus dc_bus",
    "vscs": "name bus dc_bus",
}
COMMANDS = {
    "run": "ARG --duration --virtual --seed --set --out --json --dashboard --dashboard-port",
    "sweep": "ARG --vary --smallest --seeds --duration --set --workers --scheduler --out --json",
    "replay": "ARG --method --seed --set --out --json",
    "report": "ARG ARG --out",
    "export": "ARG --format --device --duration --set --out",
    "rigs": "--json",
    "schema": "",
    "new": "ARG ARG",
    "check": "ARG --set --json",
    "probe": "ARG --driver --idcode --duration --timeout --set --json",
    "decode": "ARG --config --idcode --json",
    "emulate": "ARG --duration --seed --set --only --host --first-port --json",
    "powerflow": "ARG --json",
    "estimate": "ARG ARG --method --threshold --set --out --json --time-format",
    "papers": "ARG --json",
}


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([each.replace(annotation=each.empty) for each in parameters]))


def lacking(thing, names):
    return [name for name in names.split() if not hasattr(thing, name)]


def test_hil_offers_these_names_and_no_others():
    offered = {name for name in FUNCTIONS if "." not in name} | {*CLASSES.split(), *ERRORS}
    assert set(hil.__all__) == set(dir(hil)) == offered
    assert all(inspect.isclass(getattr(hil, name)) for name in CLASSES.split())


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_keeps_its_arguments_and_defaults(name):
    assert signature(reduce(getattr, name.split("."), hil)) == FUNCTIONS[name]


def test_the_fixture_keeps_its_arguments():
    assert signature(Bench.run) == signature(Bench.running) == f"(self, rig=None, *, {RUN})"


def test_errors_keep_their_base_and_their_exit_status():
    assert {name: getattr(hil, name).exit_status for name in ERRORS} == ERRORS
    assert all(issubclass(getattr(hil, name), hil.HilError) for name in ERRORS)
    assert issubclass(hil.InputError, ValueError)


def test_a_grid_keeps_its_attributes():
    grids = [hil.load_grid(name) for name in ("six-bus-lcc", "cigre-b4")]
    assert not lacking(grids[0], "name base_mva frequency_hz warnings")
    assert not lacking(grids[0].ac, "admittance") + lacking(grids[0].dc, "admittance")
    for parts, names in GRID.items():
        assert not lacking(next(each for grid in grids for each in getattr(grid, parts)), names)


def test_an_estimate_keeps_its_attributes_on_the_long_way_and_on_the_short_cut():
    grid = hil.load_grid("case14")
    estimator = hil.make_estimator("linear", grid, ["V:1"] * 2, 1e-3, clocks=["a", "b"], frequency_hz=60)
    for _ in range(2):
        estimate = estimator.estimate([1.06, 1.06])
        assert isinstance(estimate, hil.Estimate)
        assert not lacking(estimate, ESTIMATE)
        assert not lacking(estimate.clock_offsets["a"], "offset_us sigma_us turn_deg corrected")


def test_a_result_keeps_its_attributes(tmp_path):
    assert not lacking(hil.RunResult({"verdict": "pass"}, tmp_path), "passed summary folder")
    assert not lacking(hil.Running, "result __aiter__")


def test_the_commands_are_these_with_these_options():
    def words(command):
        return sorted(word if word[0] == "-" else "ARG" for each in command.params for word in each.opts)

    commands = typer.main.get_command(app).commands
    assert {name: words(each) for name, each in commands.items()} == {
        name: sorted(each.split()) for name, each in COMMANDS.items()
    }
