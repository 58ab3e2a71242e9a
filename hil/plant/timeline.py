"""The set points of the grid as the events move them."""

from collections.abc import Sequence
from dataclasses import dataclass

from hil.errors import InputError, located, suggest
from hil.grid.flow_equations import Schedule
from hil.grid.model import Grid
from hil.grid.per_unit import parse_order, per_unit
from hil.plant.settings import DcOrder, Event, LoadRamp, LoadStep


@dataclass(frozen=True, slots=True)
class Move:
    """A set point that changes evenly from start to end. A step has both the same."""

    place: str
    start_ns: int
    end_ns: int
    index: int  # of the bus or the converter
    injection: complex = 0j
    order: float | None = None

    def progress(self, t_ns: int) -> float:
        if t_ns >= self.end_ns:
            return 1.0
        return max(0, t_ns - self.start_ns) / max(1, self.end_ns - self.start_ns)


class Timeline:
    def __init__(self, grid: Grid, events: Sequence[Event], source: str) -> None:
        self._initial = Schedule.of(grid)
        self.moves: list[Move] = []
        for number, event in sorted(enumerate(events, 1), key=lambda numbered: numbered[1].start_ns):
            place = f"plant.event[{number}]"
            if isinstance(event, DcOrder):
                self.moves.append(_order_move(grid, event, source, place, self.moves))
            else:
                self.moves.append(_load_move(grid, event, source, place))

    @property
    def corners_ns(self) -> list[int]:
        """Between two of these times, every set point is a straight line."""
        return sorted({t_ns for move in self.moves for t_ns in (move.start_ns, move.end_ns)})

    def schedule(self, t_ns: int) -> Schedule:
        injections, orders = self._initial.injections.copy(), self._initial.orders.copy()
        for move in self.moves:
            if move.order is None:
                injections[move.index] += move.progress(t_ns) * move.injection
            else:
                orders[move.index] += move.progress(t_ns) * (move.order - orders[move.index])
        return Schedule(injections, orders)

    def under_way(self, t_ns: int) -> list[Move]:
        return [move for move in self.moves if move.start_ns <= t_ns < move.end_ns]


def bus_in_service(grid: Grid, name: str) -> int:
    if name not in grid.bus_index:
        raise InputError(f'the grid has no bus "{name}"; {suggest(name, grid.bus_index)}')
    if not grid.buses[grid.bus_index[name]].in_service:
        raise InputError(f'bus "{name}" is out of service')
    return grid.bus_index[name]


def _load_move(grid: Grid, event: LoadRamp | LoadStep, source: str, place: str) -> Move:
    with located(f"{source}: {place}.bus"):
        index = bus_in_service(grid, event.bus)
        if grid.passive_buses[index]:
            # An estimator holds that exactly, and would blame the devices for the difference.
            raise InputError(
                f'the grid declares that bus "{event.bus}" has no load; give it one there, even of "0 MW"'
                + (f', or use a bus that has one, such as "{grid.loads[0].bus}"' if grid.loads else "")
            )
    p, q = (per_unit(amount, grid.base_mva, grid.buses[index]) for amount in (event.p, event.q))
    return Move(place, event.start_ns, event.end_ns, index, injection=-complex(p, q))


def _order_move(grid: Grid, event: DcOrder, source: str, place: str, earlier: Sequence[Move]) -> Move:
    name = event.converter
    with located(f"{source}: {place}.converter"):
        if name not in grid.lcc_index:
            raise InputError(f'the grid has no converter "{name}"; {suggest(name, grid.lcc_index)}')
        index = grid.lcc_index[name]
        control = grid.lccs[index].control
        if control is None:
            raise InputError(f'converter "{name}" has no "control" in the grid')
    for move in earlier:
        if move.order is not None and move.index == index and move.end_ns > event.start_ns:
            raise InputError(f"{source}: {place}.start: {move.place} is still moving this order; start later")
    with located(f'{source}: {place}.order: "{name}" controls its {control}'):
        order = parse_order(event.order, control, grid.base_mva, grid.dc_buses[grid.lcc.dc_bus[index]])
    return Move(place, event.start_ns, event.end_ns, index, order=order)
