"""The scenarios of Li and Vanfretti (2015), played by the plant and read at its instants."""

from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

import numpy as np

from hil.estimation.estimate import Estimate
from hil.grid.arrays import Complexes
from hil.grid.file import load_grid
from hil.grid.quantity import parse_quantity
from hil.papers.branch_ends import branch_ends
from hil.plant import Plant, PlantSettings

PERIOD_NS = 20_000_000

_SCENES: dict[str, tuple[str, dict[str, Any]]] = {
    "breaker": (
        "li-six-bus",
        {"kind": "breaker-open", "from": "5", "to": "6", "circuit": "1", "start": "5 s", "end": "5.06 s"},
    ),
    "dip": ("li-six-bus", {"kind": "voltage-dip", "bus": "1", "depth": "20 %", "start": "1 s", "end": "1.2 s"}),
    "nordic": ("nordic32-lcc-36-41", {"kind": "load-step", "bus": "41", "p": "0.4 pu", "start": "5 s"}),
    "nine-bus": ("wscc9", {}),
}


@cache
def plant_of(scene: str) -> Plant:
    grid, event = _SCENES[scene]
    return Plant(load_grid(grid), PlantSettings.model_validate({"event": [event] if event else []}), grid)


class Recording:
    """What perfect devices read at some instants of a scene. By default they measure every state of the paper's."""

    def __init__(self, scene: str, instants: Iterable[int], names: Sequence[str] | None = None) -> None:
        plant = plant_of(scene)
        self.grid, self.names, self.instants = plant.grid, list(names or every_state(scene)), np.array(list(instants))
        self.quantities = [parse_quantity(name) for name in self.names]
        sampler, times_ns = plant.sampler(self.quantities), (self.instants * PERIOD_NS).tolist()
        self.values: Complexes = np.array([sampler(t_ns)[0] for t_ns in times_ns])
        self._truth = np.array([plant.state(t_ns).vector() for t_ns in times_ns])

    def errors(self, estimates: Sequence[Estimate]) -> Any:
        """Instants × states, in pu, with the AC voltages first. A state left open is infinitely wrong."""
        errors = np.abs([estimate.state.vector() for estimate in estimates] - self._truth)
        return np.nan_to_num(errors, nan=np.inf)


def every_state(scene: str) -> list[str]:
    grid = plant_of(scene).grid
    return [
        *(f"V:{bus.name}" for bus in grid.buses),
        *(f"I:{end}" for end in branch_ends(grid)),
        *(f"Vdc:{bus.name}" for bus in grid.dc_buses),
        *(f"Idc:{line.from_bus}:{line.to_bus}" for line in grid.dc_lines),
        *(f"{converter.angle_name}:{converter.name}" for converter in grid.lccs),
    ]
