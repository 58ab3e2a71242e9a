"""A paper's table as named cells, to be set beside an estimate or a power flow."""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from hil.grid.model import Grid
from hil.grid.quantity import parse_quantity
from hil.grid.state import QuantityMap, State
from hil.papers.figure import Figure

Cells = Mapping[str, float]  # by real quantity, or "angle:BUS"; in per unit and radians


def cells_of(grid: Grid, state: State, names: Iterable[str]) -> dict[str, float]:
    names = list(names)
    values = QuantityMap(grid, [parse_quantity(name.replace("angle:", "V:")) for name in names]).evaluate(state)
    return {
        name: float(np.angle(value) if name.startswith("angle:") else value.real)
        for name, value in zip(names, values, strict=True)
    }


def worst_cell(study: str, printed: Cells, ours: Cells, limit: float, unit: str = "") -> Figure:
    """The cell in which we differ most. One that we left open differs without bound."""
    differences = {name: abs(ours[name] - value) for name, value in printed.items()}
    difference, name = max((math.inf if math.isnan(each) else each, name) for name, each in differences.items())
    return Figure(
        f"{study}: the worst of {len(printed)} cells",
        f"{name} = {printed[name]:.6g}{unit}",
        f"{ours[name]:.6g}{unit}, off by {difference:.1e} (limit {limit:.0e})",
        difference <= limit,
    )
