"""An AC grid and its measurements as a power-grid-model model, for tests and benchmarks to compare with."""

import math
from collections.abc import Sequence
from itertools import count
from typing import Any

import numpy as np
from power_grid_model import AngleMeasurementType, ComponentType, MeasuredTerminalType, PowerGridModel, initialize_array

from hil.grid.arrays import Complexes, Floats
from hil.grid.model import Grid
from hil.grid.quantity import Location, locate, parse_quantity

_BASE_V = 1e5  # of every bus, since a case file may state none


class Peer:
    """It takes `V`, `Vm`, branch currents `I`, and `P` with its `Q`, in per unit. No branch end has both `I` and `P`.

    It has no warm start and no bad-data step.
    """

    def __init__(self, grid: Grid, quantities: Sequence[str], values: Complexes, sigma: Floats) -> None:
        """The `values` are those of any ordinary frame."""
        parsed = [parse_quantity(name) for name in quantities]
        places = [(quantity.kind, locate(grid, quantity)) for quantity in parsed]
        row_of = {place: row for row, place in enumerate(places)}

        def rows(*kinds: str) -> list[int]:
            return [row for row, (kind, _) in enumerate(places) if kind in kinds]

        self._voltages = rows("V", "Vm")
        self._currents = [row for row in rows("I") if places[row][1].branch is not None]
        self._active = [row for row in rows("P") if ("Q", places[row][1]) in row_of]
        self._reactive = [row_of["Q", places[row][1]] for row in self._active]
        if left := set(range(len(places))) - {*self._voltages, *self._currents, *self._active, *self._reactive}:
            raise ValueError(f'power-grid-model has no sensor for "{quantities[min(left)]}"')
        self._is_phasor = np.array([quantity.is_phasor for quantity in parsed])
        self._base_va = grid.base_mva * 1e6

        # It takes a voltage's sigma, in pu of the node's rating, as its angle's too. Ours is sigma / |V|.
        rated = np.ones(len(grid.buses))
        rated[[places[row][1].index for row in rows("V")]] = np.abs(values[rows("V")])
        self._ids = count()
        parts = self._network(grid, rated)

        def terminals(rows: list[int]) -> dict[str, Any]:
            pairs = [_terminal(grid, places[row][1]) for row in rows]
            return {"measured_object": [at for at, _ in pairs], "measured_terminal_type": [kind for _, kind in pairs]}

        wiring = {
            "sym_voltage_sensor": {"measured_object": [places[row][1].index for row in self._voltages]},
            "sym_power_sensor": terminals(self._active),
            "sym_current_sensor": terminals(self._currents)
            | {"angle_measurement_type": AngleMeasurementType.global_angle},
        }
        self._updates = {}
        for kind, readings in self._readings(values, sigma).items():
            size = len(wiring[kind]["measured_object"])
            parts[kind] = self._table(kind, size, **wiring[kind], **readings)
            self._updates[kind] = initialize_array("update", kind, size)
            self._updates[kind]["id"] = parts[kind]["id"]
        self._model = PowerGridModel(parts)

    def voltages(self, values: Complexes, sigma: Floats, method: str = "newton_raphson", **settings: Any) -> Complexes:
        """Its estimate, in the grid's order of buses. `settings` go to `calculate_state_estimation`."""
        self.convert(values, sigma)
        return self.phasors(self.calculate(method, **settings))

    def convert(self, values: Complexes, sigma: Floats) -> None:
        """Put a frame into its units and tables, which is no work of its own."""
        for kind, readings in self._readings(values, sigma).items():
            for key, column in readings.items():
                self._updates[kind][key] = column

    def calculate(self, method: str, **settings: Any) -> Any:
        self._model.update(update_data=self._updates)
        return self._model.calculate_state_estimation(
            calculation_method=method, output_component_types={ComponentType.node: ["u", "u_angle"]}, **settings
        )[ComponentType.node]

    @staticmethod
    def phasors(nodes: Any) -> Complexes:
        return np.asarray(nodes["u"] / _BASE_V * np.exp(1j * nodes["u_angle"]))

    def _network(self, grid: Grid, rated: Floats) -> dict[str, Any]:
        """The nodes' ids are the buses' positions, and the branches' follow."""
        ac, branches, base_ohm = grid.ac, grid.all_branches, _BASE_V**2 / self._base_va
        r, x, b, ratio, shift_rad = (
            np.array([getattr(branch, key) for branch in branches]) for key in ("r", "x", "b", "ratio", "shift_rad")
        )
        shunts = [shunt for shunt in grid.shunts if shunt.in_service]
        slacks = [grid.bus_index[each.bus] for each in grid.generators if each.slack]
        fed = np.flatnonzero(~grid.zero_injections)  # it takes a node with no appliance for a zero injection
        return {
            "node": self._table("node", len(grid.buses), u_rated=_BASE_V * rated),
            "generic_branch": self._table(
                "generic_branch", len(branches), from_node=ac.from_bus, to_node=ac.to_bus, from_status=ac.closed,
                to_status=ac.closed, r1=r * base_ohm, x1=x * base_ohm, g1=0, b1=b / base_ohm,
                k=ratio * rated[ac.to_bus] / rated[ac.from_bus], theta=shift_rad,
            ),
            "shunt": self._table(
                "shunt", len(shunts), node=[grid.bus_index[each.bus] for each in shunts], status=1,
                g1=[each.g / base_ohm for each in shunts], b1=[each.b / base_ohm for each in shunts],
            ),
            "source": self._table("source", len(slacks), node=slacks, status=1, u_ref=1),
            "sym_load": self._table("sym_load", len(fed), node=fed, status=1, type=0),
        }  # fmt: skip

    def _readings(self, values: Complexes, sigma: Floats) -> dict[str, dict[str, Floats]]:
        v, i, p, q = self._voltages, self._currents, self._active, self._reactive
        base_va, base_a = self._base_va, self._base_va / (math.sqrt(3) * _BASE_V)
        size, angle = np.abs(values), np.where(self._is_phasor, np.angle(values), np.nan)
        return {
            "sym_voltage_sensor": {
                "u_measured": size[v] * _BASE_V, "u_sigma": sigma[v] * _BASE_V, "u_angle_measured": angle[v],
            },
            "sym_power_sensor": {
                "p_measured": values[p].real * base_va, "p_sigma": sigma[p] * base_va,
                "q_measured": values[q].real * base_va, "q_sigma": sigma[q] * base_va,
            },
            "sym_current_sensor": {
                "i_measured": size[i] * base_a, "i_sigma": sigma[i] * base_a,
                "i_angle_measured": angle[i], "i_angle_sigma": sigma[i] / size[i],
            },
        }  # fmt: skip

    def _table(self, kind: str, size: int, /, **columns: Any) -> Any:
        table = initialize_array("input", kind, size)
        table["id"] = [next(self._ids) for _ in range(size)]
        for key, column in columns.items():
            table[key] = column
        return table


def _terminal(grid: Grid, place: Location) -> tuple[int, MeasuredTerminalType]:
    if place.branch is None:
        return place.index, MeasuredTerminalType.node
    end = MeasuredTerminalType.branch_from if place.at_from_end else MeasuredTerminalType.branch_to
    return len(grid.buses) + place.branch, end
