"""A rig's events, placed on its grid: the set points and the topology at any time."""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace

import numpy as np

from hil.errors import InputError, located, suggest
from hil.grid.arrays import Complexes, Floats
from hil.grid.flow_equations import Schedule
from hil.grid.model import Grid
from hil.grid.per_unit import parse_order, per_unit
from hil.grid.quantity import Quantity
from hil.inputs.units import parse_amount
from hil.plant import settings as events
from hil.plant.moves import Move
from hil.plant.rotation import FURTHEST_FROM_NOMINAL
from hil.plant.topology import bus_in_service, running_generator, switchable_branch, switched

NEVER_NS = 2**62


@dataclass(frozen=True, slots=True)
class _Span:
    """When an event acts, and on what."""

    place: str
    start_ns: int
    end_ns: int
    kind: str
    index: int


class Timeline:
    """Its corners are the times at which an event starts or ends. Between two of them, everything is smooth."""

    def __init__(self, grid: Grid, settings: events.PlantSettings) -> None:
        self.grid, self.swing = grid, settings.swing
        self._loads: list[Move] = []
        self._orders: list[Move] = []
        self._frequencies: list[Move] = []
        self._dips: list[Move] = []
        self._spans: list[_Span] = []
        for number, event in sorted(enumerate(settings.events, 1), key=lambda numbered: numbered[1].start_ns):
            self._add(event, f"plant.event[{number}]")
        self.corners_ns = sorted({t_ns for span in self._spans for t_ns in (span.start_ns, span.end_ns)} - {NEVER_NS})

        self.grids, self.topology_at = [grid], dict[int, int]()
        numbers = {(frozenset[int](), frozenset[int]()): 0}
        for t_ns in self.corners_ns:
            out = (self._acted_on("breaker-open", t_ns), self._acted_on("generator-trip", t_ns))
            if out not in numbers:
                numbers[out] = len(self.grids)
                with located(self.blame(t_ns)):
                    self.grids.append(switched(grid, *out))
            self.topology_at[t_ns] = numbers[out]
            if (abs(self.drift(t_ns)[1]) > FURTHEST_FROM_NOMINAL * (grid.frequency_hz or 0) + 1e-9).any():
                limit = f"{FURTHEST_FROM_NOMINAL * 100:g} %"
                raise InputError(f"{self.blame(t_ns)}: the frequency moves by more than {limit}; ramp it less")

    def changes(self, corner_ns: int, after_s: Floats, *, lasting: bool = False) -> tuple[Complexes, Floats]:
        """What the events add to the injections and the orders, one time a row. Lags and sines are not `lasting`."""
        injections = np.zeros((len(after_s), len(self.grid.buses)), dtype=complex)
        orders = np.zeros((len(after_s), len(self.grid.lccs + self.grid.vscs)))
        for move in self._loads:
            if not (lasting and move.frequency_hz):
                injections[:, move.index] -= move.size * move.share(corner_ns, after_s)
        for move in self._orders:
            orders[:, move.index] += move.size.real * (replace(move, lag_s=0) if lasting else move).share(
                corner_ns, after_s
            )
        return injections, orders

    def drift(self, corner_ns: int) -> Floats:
        """What the frequency ramps make of each island at a corner. The rows are turns, Hz and Hz/s."""
        drift = np.zeros((3, self.grid.ac.island_count))
        for move in self._frequencies:
            ramped_s = max(0, min(corner_ns, move.end_ns) - move.start_ns) / 1e9
            turns = ramped_s * (ramped_s / 2 + max(0, corner_ns - move.end_ns) / 1e9)
            drift[:, move.index] += move.size.real * np.array([turns, ramped_s, move.is_under_way(corner_ns)])
        return drift

    def dips(self, corner_ns: int) -> dict[int, float]:
        """The depth at each bus that is held down."""
        return {move.index: move.size.real for move in self._dips if move.is_under_way(corner_ns)}

    def ramps(self, corner_ns: int) -> bool:
        return any(move.is_under_way(corner_ns) and not move.frequency_hz for move in self._loads + self._orders)

    def oscillates(self, corner_ns: int) -> bool:
        return any(move.is_under_way(corner_ns) and move.frequency_hz for move in self._loads)

    def blame(self, corner_ns: int) -> str:
        """The events that begin or end at a corner, and those that are under way."""
        spans = (span for span in self._spans if span.start_ns <= corner_ns <= span.end_ns)
        return " and ".join(span.place for span in spans if span.end_ns < NEVER_NS or span.start_ns == corner_ns)

    def _acted_on(self, kind: str, t_ns: int) -> frozenset[int]:
        return frozenset(span.index for span in self._acting(kind, t_ns))

    def _acting(self, kind: str, t_ns: int) -> Iterator[_Span]:
        return (span for span in self._spans if span.kind == kind and span.start_ns <= t_ns < span.end_ns)

    def _add(self, event: events.Event, place: str) -> None:
        def key(name: str) -> AbstractContextManager[None]:
            return located(f"{place}.{name}")

        grid, start_ns, busy = self.grid, event.start_ns, ""
        end_ns = getattr(event, "end_ns", None) or start_ns
        match event:
            case events.LoadStep() | events.LoadRamp() | events.Oscillation():
                with key("bus"):
                    index = _bus_that_may_inject(grid, event.bus)
                p, q = (per_unit(amount, grid.base_mva, grid.buses[index]) for amount in (event.p, event.q))
                frequency_hz = event.frequency_hz if isinstance(event, events.Oscillation) else 0.0
                self._loads.append(Move(start_ns, end_ns, index, complex(p, q), frequency_hz=frequency_hz))
            case events.DcOrder():
                index, order = _order(grid, event, place)
                before = Schedule.of(grid).orders[index] + sum(m.size for m in self._orders if m.index == index)
                self._orders.append(Move(start_ns, end_ns, index, order - before, self.swing * event.lag_ns / 1e9))
                busy = "is still moving this order"
            case events.VoltageDip():
                with key("bus"):
                    index = _bus_that_may_inject(grid, event.bus)
                self._dips.append(Move(start_ns, end_ns, index, event.depth))
                busy = "still holds this bus down"
            case events.FrequencyRamp():
                with key("bus"):
                    index = int(grid.ac.island_of[bus_in_service(grid, event.bus)])
                self._frequencies.append(Move(start_ns, end_ns, index, event.rocof_hz_s))
            case events.BreakerOpen():
                with located(place):
                    index = switchable_branch(grid, Quantity("closed", event.from_bus, event.to_bus, event.circuit))
                    if not grid.ac.closed[index]:
                        raise InputError("that branch is already out of service in the grid")
                end_ns, busy = event.end_ns or NEVER_NS, "still has this branch open"
            case events.GeneratorTrip():
                with located(place):
                    index = running_generator(grid, event.bus, event.unit)
                end_ns, busy = NEVER_NS, "has tripped this generator already"
        for span in self._acting(event.kind, start_ns):
            if busy and span.index == index:
                raise InputError(f"{place}.start: {span.place} {busy}; start later, or leave one out")
        self._spans.append(_Span(place, start_ns, end_ns, event.kind, index))


def _bus_that_may_inject(grid: Grid, name: str) -> int:
    index = bus_in_service(grid, name)
    if grid.passive_buses[index]:
        # An estimator holds that exactly, and would blame the devices for the difference.
        raise InputError(
            f'the grid declares that bus "{name}" has no load; give it one there, even of "0 MW"'
            + (f', or use a bus that has one, such as "{grid.loads[0].bus}"' if grid.loads else "")
        )
    return index


def _order(grid: Grid, event: events.DcOrder, place: str) -> tuple[int, float]:
    """The converter's place in `Schedule.orders`, and the new value."""
    name, converters = event.converter, grid.lccs + grid.vscs
    names = [converter.name for converter in converters]
    with located(f"{place}.converter"):
        if name not in names:
            raise InputError(f'the grid has no converter "{name}"; {suggest(name, names)}')
        index = names.index(name)
        control, dc_bus = converters[index].control, grid.dc_buses[grid.dc_bus_index[converters[index].dc_bus]]
        if control is None:
            raise InputError(f'converter "{name}" has no "control" in the grid')
    with located(f'{place}.order: "{name}" controls its {control}'):
        if control == "droop" or (control == "power" and name in grid.vsc_index):  # of either sign
            return index, per_unit(parse_amount(event.order, "W", "pu"), grid.base_mva, dc_bus)
        return index, parse_order(event.order, control, grid.base_mva, dc_bus)
