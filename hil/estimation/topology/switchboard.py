"""Puts one fitter on any topology, and keeps the latest few."""

from copy import copy
from dataclasses import dataclass
from functools import lru_cache

from hil.estimation.fit import Fitter
from hil.estimation.method import Method
from hil.estimation.observability import Observability
from hil.estimation.topology.wiring import Wiring
from hil.grid.state import QuantityMap

_TOPOLOGIES_KEPT = 8


@dataclass(frozen=True, slots=True)
class Model:
    """One topology, for the estimates made on it. It stays as it is when the fitter moves on."""

    measured: QuantityMap
    fitter: Fitter


class Switchboard:
    def __init__(self, measured: QuantityMap, fitter: Fitter, wiring: Wiring) -> None:
        self._fitter, self._wiring = fitter, wiring
        self.flipped: frozenset[int] = frozenset()
        self.model = self._as_built = Model(measured, copy(fitter))
        self._derived = lru_cache(_TOPOLOGIES_KEPT)(self._derive)

    def select(self, flipped: frozenset[int]) -> None:
        """`flipped` are the branches that are not as the grid has them."""
        if flipped != self.flipped:
            measured, method, observability = self._derived(flipped)
            self._fitter.switch(method, observability)
            self.flipped, self.model = flipped, Model(measured, copy(self._fitter))

    def _derive(self, flipped: frozenset[int]) -> tuple[QuantityMap, Method, Observability]:
        """Always from the grid's own topology, so that rounding cannot pile up."""
        first = self._as_built.fitter
        if not flipped:
            return self._as_built.measured, first.method, first.observability
        switch = self._wiring.switch(flipped)
        method = first.method.switched(switch)
        return switch.measured, method, first.observability.of(method.rows)
