"""The `unified` method's three modes: on the 4-4-4 grid from the paper's noisy values, and on CIGRE B4 from ours."""

import math
from collections.abc import Iterator

from hil.estimation import make_estimator
from hil.grid.file import load_grid
from hil.grid.model import Grid
from hil.grid.state import State
from hil.papers import ayiad_b4
from hil.papers import ayiad_tables as printed
from hil.papers.cells import Cells, cells_of, worst_cell
from hil.papers.figure import Figure

CITATION = 'Ayiad, Leite and Martins (2020), "State Estimation for Hybrid VSC Based HVDC/AC Transmission Networks"'

# The paper's estimates imply noisy values that differ from the printed ones, by up to 1.4e-3 at DC bus 2.
POWER_LIMIT, STATE_LIMIT = 1e-3, 3e-4


def figures() -> Iterator[Figure]:
    yield from published_draw()
    yield from ayiad_b4.figures()


def published_draw() -> Iterator[Figure]:
    grid = load_grid("ayiad-444")
    for column, (coupling, mode) in enumerate(printed.MODES.items()):
        readings = {name: row[:2] for name, row in (printed.TABLE_2 | printed.TABLE_3).items()}
        if coupling == "unified":
            readings |= {name: (printed.RATIO_VARIANCE, row[0]) for name, row in printed.TABLE_4_RATIOS.items()}
        sigma = [math.sqrt(variance) for variance, _ in readings.values()]
        estimator = make_estimator("unified", grid, list(readings), sigma, coupling=coupling)
        state = estimator.estimate([noisy for _, noisy in readings.values()], max_removals=0).state

        tables = {
            "2": ({name: row[2][column] for name, row in printed.TABLE_2.items()}, POWER_LIMIT),
            "3": ({name: row[2][column] for name, row in printed.TABLE_3.items()}, POWER_LIMIT),
            "5": (printed.TABLE_5, STATE_LIMIT),
            f"A{column + 1}": (_ac_states(column), STATE_LIMIT),
        }
        for number, (cells, limit) in tables.items():
            yield worst_cell(f"Table {number}, {mode}", cells, cells_of(grid, state, cells), limit)
        if coupling == "unified":
            ratios = {name: row[1] for name, row in printed.TABLE_4_RATIOS.items()}
            ours = cells_of(grid, state, ratios) | _balances(grid, state)
            yield worst_cell(f"Table 4, {mode}", ratios | printed.TABLE_4_BALANCES, ours, STATE_LIMIT)


def _ac_states(column: int) -> Cells:
    rows = zip(("Vm", "angle"), printed.TABLES_A1_TO_A3[column], strict=True)
    return {f"{kind}:{bus}": value for kind, row in rows for bus, value in enumerate(row, 1)}


def _balances(grid: Grid, state: State) -> dict[str, float]:
    """The left side of equation (20), for each converter."""
    balances = {}
    for vsc in grid.vscs:
        names = (f"P:{vsc.terminal}", f"Pdc:{vsc.dc_bus}", f"Im:{vsc.terminal}")
        ac, dc, current = cells_of(grid, state, names).values()
        loss_c = vsc.loss_c_inverting if ac > 0 else vsc.loss_c_rectifying
        balances[f"balance:{vsc.name}"] = ac + dc + vsc.loss_a + vsc.loss_b * current + loss_c * current**2
    return balances
