"""Reads what a lab's estimator returns, and presents it to the loop as any other estimate."""

import math
import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hil.errors import InputError, suggest
from hil.estimation import Estimate
from hil.grid.arrays import Complexes
from hil.grid.model import Grid
from hil.grid.quantity import parse_quantity
from hil.grid.state import QuantityMap, State

_MOST_PU = 100.0  # beyond this it is in volts, or has diverged


@dataclass(frozen=True, slots=True)
class Answer:
    """Plain data, so that the bench needs none of the lab's code to read it."""

    vector: Complexes
    fitted: Complexes
    rejected_rows: tuple[int, ...] = ()
    unobservable: tuple[str, ...] = ()
    further: dict[str, Any] = field(default_factory=dict)  # other attributes of an Estimate


class OwnEstimate(Estimate):
    """A class gives no covariance, so nothing is known of its sigmas."""

    def __init__(self, method: str, measured: QuantityMap, answer: Answer) -> None:
        self.method, self.grid, self._measured = method, measured.grid, measured
        self.state = State.from_vector(self.grid, answer.vector)
        self.fitted, self.unobservable = answer.fitted, answer.unobservable
        self.rejected_rows = answer.rejected_rows
        self.rejected_groups = tuple((row,) for row in answer.rejected_rows)
        self.rivals, self.ambiguous_rows = dict.fromkeys(answer.rejected_rows, ()), ()
        self.failure, self.consistent, self.iterations, self.objective = None, True, 0, math.nan
        self.warnings, self.contradicted, self.biases, self.clock_report = (), {}, {}, None
        self.sigmas, self.bias_sigmas, self.unprotected = {}, {}, ()
        vars(self).update(answer.further)

    def sigma(self, name: str) -> float:
        return math.nan


class AnswerReader:
    """Nonsense raises InputError, whose text follows "it returned"."""

    def __init__(self, grid: Grid, quantities: Sequence[str]) -> None:
        self._grid = grid
        self._measured = QuantityMap(grid, [parse_quantity(name) for name in quantities])
        self._rows: dict[str, list[int]] = {}
        for row, name in enumerate(quantities):
            self._rows.setdefault(name, []).append(row)
        self._names = [*(f"V:{bus.name}" for bus in grid.buses), *(f"Vdc:{bus.name}" for bus in grid.dc_buses)]
        self._places = {name: place for place, name in enumerate(self._names)}
        self._live = np.array([*(bus.in_service for bus in grid.buses), *(True for _ in grid.dc_buses)])

    def read(self, result: object, values: Complexes) -> Answer:
        if isinstance(result, Estimate):
            return self._of_estimate(result, values)
        is_pair = isinstance(result, tuple) and len(result) == 2 and not np.isscalar(result[0])
        voltages, rejected = result if isinstance(result, tuple) and is_pair else (result, ())
        given = self._by_name(voltages) if isinstance(voltages, Mapping) else self._in_order(voltages)
        if np.isnan(given).all():
            raise InputError("no voltage that is a number")
        if (largest := np.nanmax(np.abs(given))) > _MOST_PU:
            raise InputError(f"a voltage of {largest:.3g}; voltages are in per unit")
        vector = np.full(self._measured.terms.shape[1], np.nan, np.complex128)
        vector[: len(given)] = given
        fitted = self._measured.evaluate(State.from_vector(self._grid, vector))
        # An estimator of the AC side alone is not blind to the DC side: it leaves it out.
        tried = len(self._grid.buses) if np.isnan(given[len(self._grid.buses) :]).all() else len(given)
        unknown = np.flatnonzero((np.isnan(given) & self._live[: len(given)])[:tried])
        rows = self._rejected(rejected, np.abs(values - fitted))
        return Answer(vector, fitted, rows, tuple(self._names[place] for place in unknown))

    def _of_estimate(self, estimate: Estimate, values: Complexes) -> Answer:
        vector, keys = estimate.state.vector(), ["failure", "consistent", "iterations", "objective", "warnings"]
        if len(vector) != self._measured.terms.shape[1]:
            raise InputError("an estimate of another grid")
        if estimate._measured.quantities == self._measured.quantities:
            fitted, rows = estimate.fitted, estimate.rejected_rows
            keys += ["rejected_groups", "ambiguous_rows", "rivals", "contradicted"]
        else:
            fitted = self._measured.evaluate(estimate.state)
            rows = self._rejected([name for name in estimate.rejected if name in self._rows], np.abs(values - fitted))
        return Answer(vector, fitted, rows, estimate.unobservable, {key: getattr(estimate, key) for key in keys})

    def _in_order(self, voltages: object) -> Complexes:
        numbers, ac, both = _numbers(voltages), len(self._grid.buses), len(self._names)
        if numbers.shape not in ((ac,), (both,)):
            with_dc = f", or {both} with the DC buses" * (both > ac)
            raise InputError(f"an array of shape {numbers.shape}; it must hold {ac} voltages{with_dc}")
        return numbers

    def _by_name(self, voltages: Mapping[Any, Any]) -> Complexes:
        for name in (name for name in voltages if name not in self._places):
            raise InputError(f"a voltage named {reprlib.repr(name)}; {suggest(str(name), self._names, 4)}")
        given, numbers = np.full(len(self._names), np.nan, np.complex128), _numbers(list(voltages.values()))
        if numbers.ndim != 1:
            raise InputError("several numbers for one voltage; a phasor is one complex number")
        given[[self._places[name] for name in voltages]] = numbers
        return given

    def _rejected(self, rejected: object, residuals: Any) -> tuple[int, ...]:
        """Of a quantity that is measured twice, the name stands for the value that fits worse."""
        if not isinstance(rejected, list | tuple | set | frozenset | np.ndarray):
            raise InputError(f"{reprlib.repr(rejected)} as the rejected quantities; give a list")
        rows = []
        for each in sorted(rejected, key=str) if isinstance(rejected, set | frozenset) else rejected:
            if isinstance(each, str) and each in self._rows:
                rows.append(max(self._rows[each], key=lambda row: np.nan_to_num(residuals[row])))
            elif isinstance(each, int | np.integer) and not isinstance(each, bool) and 0 <= each < len(residuals):
                rows.append(int(each))
            else:
                raise InputError(f"{reprlib.repr(each)} as rejected, which is no measured quantity or its position")
        return tuple(dict.fromkeys(rows))


def _numbers(given: object) -> Complexes:
    try:
        array = np.asarray(given)
    except (TypeError, ValueError):
        array = np.asarray(None)
    if array.dtype.kind not in "iufc" or array.ndim == 0:
        raise InputError(f"{reprlib.repr(given)}; it must return the voltages, as an array or by name")
    return array.astype(np.complex128)
