"""What `hil estimate` says of one snapshot: in per unit and degrees, ready for JSON or CSV."""

import cmath
import math
from collections.abc import Iterator, Sequence
from typing import Any

from hil.cli.estimate_file import Channel, Snapshot
from hil.errors import quoted
from hil.estimation import Estimate
from hil.estimation.derived import ConverterPower, Formula
from hil.grid.model import Grid
from hil.grid.quantity import Quantity
from hil.grid.state import QuantityMap, state_values

Record = dict[str, Any]

_POWER_KEYS = {"P": "p", "Q": "q", "Pdc": "p_dc"}  # as `hil powerflow` has them


class Recorder:
    def __init__(self, grid: Grid, channels: Sequence[Channel]) -> None:
        self._grid, self._channels = grid, channels
        self._flows = QuantityMap(grid, list(_flows(grid)))
        self._flow_names = [str(quantity) for quantity in self._flows.quantities]
        self._converters: dict[str, dict[str, Formula]] = {}
        for name in (*grid.lcc_index, *grid.vsc_index):
            self._converters[name] = {
                key: ConverterPower(grid, Quantity(kind, name)) for kind, key in _POWER_KEYS.items()
            }
        for name in grid.vsc_index:
            self._converters[name]["M"] = QuantityMap(grid, [Quantity("M", name)])

    def verdict(self, snapshot: Snapshot, estimate: Estimate) -> Record:
        """The part that costs little, however large the grid."""
        error = estimate.failure
        if not error and estimate.unobservable:
            error = f"the measurements do not determine {quoted(estimate.unobservable)}"
        return {
            **({} if snapshot.time is None else {"time": snapshot.time}),
            "converged": estimate.converged,
            "iterations": estimate.iterations,
            "values": {},
            "rejected": list(estimate.rejected),
            "method": estimate.method,
            "error": error,
            "objective": _number(estimate.objective),
            "degrees_of_freedom": estimate.degrees_of_freedom,
            "consistent": estimate.consistent,
            "unobservable": list(estimate.unobservable),
            "warnings": list(estimate.warnings),
            "contradicted": estimate.contradicted,
        }

    def details(self, snapshot: Snapshot, estimate: Estimate) -> Record:
        if estimate.grid is not self._flows.grid:
            self._flows = QuantityMap(estimate.grid, self._flows.quantities)
        flows = self._flows.evaluate(estimate.state).real.tolist()
        values, vector = state_values(self._grid, estimate.state), estimate.state.vector()
        converters = {
            name: {key: _number(each.combine(each.terms @ vector)[0].real) for key, each in formulas.items()}
            for name, formulas in self._converters.items()
        }
        for lcc in self._grid.lccs:
            converters[lcc.name][lcc.angle_name] = values[f"{lcc.angle_name}:{lcc.name}"]  # type: ignore[assignment]
        return {
            "values": values,
            "unprotected": [] if estimate.failure else list(estimate.unprotected),
            "bad_data": [self._bad_datum(snapshot, estimate, row) for row in estimate.rejected_rows],
            "ambiguous": [str(self._channels[row].quantity) for row in estimate.ambiguous_rows],
            "sigmas": {name: _number(sigma) for name, sigma in estimate.sigmas.items()},
            "flows": dict(zip(self._flow_names, map(_number, flows), strict=True)),
            "converters": converters,
            "biases": {name: _number(bias) for name, bias in estimate.biases.items()},
        }

    def rows(self, record: Record) -> Iterator[tuple[Any, ...]]:
        """Quantity, value, angle and sigma."""
        for name, value in record["values"].items():
            yield name, *(value if isinstance(value, list) else (value, None)), record["sigmas"][name]
        for name, value in record["flows"].items():
            yield name, value, None, None
        for name, converter in record["converters"].items():
            for kind, key in _POWER_KEYS.items():
                yield f"{kind}:converter.{name}", converter[key], None, None
            if "M" in converter:
                yield f"M:{name}", converter["M"], None, None

    def _bad_datum(self, snapshot: Snapshot, estimate: Estimate, row: int) -> Record:
        channel = self._channels[row]
        measurement = snapshot.measurements[channel]
        error = measurement.value - complex(estimate.fitted[row])
        return {
            "quantity": str(channel.quantity),
            "device": channel.device or None,
            "line": measurement.line,
            "error_sigmas": None if cmath.isnan(error) else _number(abs(error) / measurement.sigma),
        }


def _flows(grid: Grid) -> Iterator[Quantity]:
    """At both ends of every branch and DC line."""
    for circuits, kinds in ((grid.circuits, ("P", "Q")), (grid.dc_circuits, ("Pdc",))):
        for (near, far), parallel in circuits.items():
            for circuit in parallel:
                yield from (Quantity(kind, near, far, circuit if len(parallel) > 1 else None) for kind in kinds)


def _number(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
