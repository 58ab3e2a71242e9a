"""`hil powerflow`."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hil.cli.options import AsJson
from hil.cli.text import printable

if TYPE_CHECKING:
    from hil.grid.flow_results import Record
    from hil.grid.model import Grid

_MOST_ROWS = 40
_EXTREME_ROWS = 10


def powerflow(
    source: Annotated[
        str, typer.Argument(metavar="GRID", help="A grid file, a bundled grid, or a case such as case118.")
    ],
    as_json: AsJson = False,
) -> None:
    """Solve a grid's AC/DC power flow."""
    from hil.grid.file import load_grid
    from hil.grid.flow_equations import FlowEquations, Schedule
    from hil.grid.flow_results import flow_results
    from hil.grid.powerflow import NoPowerFlowError, solve_schedule

    grid = load_grid(source)
    equations, schedule = FlowEquations(grid), Schedule.of(grid)
    try:
        results = flow_results(equations, schedule, solve_schedule(equations, schedule))
    except NoPowerFlowError as error:
        if as_json:
            failure = {"converged": False, "iterations": error.iterations, "values": {}, "rejected": []}
            print(json.dumps(failure | {"warnings": grid.warnings, "error": str(error)}))
        else:
            print_warnings(grid.warnings)
        raise
    if as_json:
        print(json.dumps(results))
        return
    count = results["iterations"]
    print(printable(f"{grid.name}: solved in {count} iteration{'s' * (count != 1)}. Powers are into the AC grid."))
    _print_buses(grid, results["values"])
    _print_converters(results["converters"], grid.base_mva)
    _print_generators(results["generators"], grid.base_mva)
    print_warnings(results["warnings"])


def _print_buses(grid: Grid, values: Record) -> None:
    rows: list[Sequence[Any]] = []
    for bus in (bus for bus in grid.buses if bus.in_service):
        vm, angle_deg = values[f"V:{bus.name}"]
        rows.append((bus.name, vm, bus.base_kv and vm * bus.base_kv, angle_deg))
    print_table({"bus": "", "V pu": ".4f", "kV": ".2f", "angle °": ".3f"}, *lowest_and_highest(rows))
    rows = []
    for dc_bus in grid.dc_buses:
        vdc = values[f"Vdc:{dc_bus.name}"]
        rows.append((dc_bus.name, vdc, dc_bus.base_kv and vdc * dc_bus.base_kv, dc_bus.poles))
    print_table({"DC bus": "", "V pu": ".4f", "kV": ".2f", "poles": ".0f"}, *lowest_and_highest(rows))


def _print_converters(converters: dict[str, Record], base_mva: float) -> None:
    rows = []
    for name, each in converters.items():
        if each["kind"] == "lcc":
            angle = "alpha" if "alpha" in each else "gamma"
            setting, mode = f"{angle} {each[angle]:.2f}°", each["mode"] + (", ICCM" if each["iccm"] else "")
        else:
            setting, mode = f"M {each['M']:.4f}", f"{each['mode']}, {'Q' if each['ac_mode'] == 'q' else 'AC voltage'}"
        powers = (each[key] * base_mva for key in ("p", "q", "loss"))
        rows.append((name, each["bus"], each["dc_bus"], *powers, setting, mode))
    names, powers_mw = ("converter", "bus", "DC bus"), ("P MW", "Q Mvar", "loss MW")
    print_table(dict.fromkeys(names, "") | dict.fromkeys(powers_mw, ".2f") | {"angle or M": "", "holds": ""}, rows)


def _print_generators(generators: list[Record], base_mva: float) -> None:
    def excess(each: Record) -> float:
        return 0.0 if each["q_limit_passed"] is None else abs(each["q"] - each["q_limit_passed"])

    shown, note = generators, ""
    if len(generators) > _MOST_ROWS:
        shown = sorted(generators, key=lambda each: (each["mode"] != "slack", -excess(each), -each["p"]))[
            :_EXTREME_ROWS
        ]
        note = f"{len(shown)} of {len(generators)}: the slacks, then those furthest past a limit, then the largest"
    rows: list[Sequence[Any]] = []
    for each in shown:
        passed = f"passes {each['q_limit_passed'] * base_mva:.2f} Mvar" if excess(each) else ""
        rows.append((each["bus"], each["unit"], each["p"] * base_mva, each["q"] * base_mva, each["mode"], passed))
    if len(generators) > 1:
        rows.append(("all", "", *(base_mva * sum(each[key] for each in generators) for key in "pq"), "", ""))
    print_table({"generator at": "", "unit": "", "P MW": ".2f", "Q Mvar": ".2f", "holds": "", "": ""}, rows, note)


def print_warnings(warnings: Sequence[str]) -> None:
    if warnings:
        print("", *(f"warning: {printable(warning)}" for warning in warnings), sep="\n")


def lowest_and_highest(rows: list[Sequence[Any]]) -> tuple[list[Sequence[Any]], str]:
    if len(rows) <= _MOST_ROWS:
        return rows, ""
    ordered, half = sorted(rows, key=lambda row: row[1]), _EXTREME_ROWS // 2
    return ordered[:half] + ordered[-half:], f"{_EXTREME_ROWS} of {len(rows)}: the lowest and the highest voltages"


def print_table(formats: dict[str, str], rows: Sequence[Sequence[Any]], shortened: str = "") -> None:
    """A column with a format holds numbers, or None where there is none."""
    if not rows:
        return
    columns = []
    for (heading, spec), values in zip(formats.items(), zip(*rows, strict=True), strict=True):
        cells = [heading, *("-" if v is None else printable(format(v, spec and f"z{spec}")) for v in values)]
        width = max(map(len, cells))
        columns.append([cell.rjust(width) if spec else cell.ljust(width) for cell in cells])
    print("", *("  ".join(cells).rstrip() for cells in zip(*columns, strict=True)), sep="\n")
    if shortened:
        print(f"({shortened}; --json has all)")
