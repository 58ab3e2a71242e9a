"""Solve the power flow of all AC islands, DC networks and converters in one Newton iteration."""

from dataclasses import dataclass

import numpy as np

from hil.errors import NoSolutionError
from hil.grid.arrays import Bools, Floats
from hil.grid.flow_equations import FlowEquations, Schedule
from hil.grid.flow_start import starts
from hil.grid.model import Grid
from hil.grid.newton import Attempt
from hil.grid.state import State

_MOST_MODE_CHANGES = 20
_SAG = 0.8  # of the voltage that a bus starts from


@dataclass(frozen=True, slots=True, eq=False)
class PowerFlow:
    state: State
    iterations: int
    iccm: Bools  # for each LCC: an inverter controls the current of its link
    limited: Bools  # for each LCC: it has left its own control, a rectifier for α min, an inverter for the current


class NoPowerFlowError(NoSolutionError):
    def __init__(self, message: str, iterations: int = 0) -> None:
        super().__init__(message)
        self.iterations = iterations


def solve_power_flow(grid: Grid, start: State | None = None) -> PowerFlow:
    return solve_schedule(FlowEquations(grid), Schedule.of(grid), start)


def solve_schedule(equations: FlowEquations, schedule: Schedule, start: State | None = None) -> PowerFlow:
    """The power flow at other set points than the grid's own. The LCCs start in the modes of `start`."""
    failures, sagged = [], []
    for x in starts(equations, schedule, start):
        try:
            flow = _solve_from(equations, schedule, x, warm=start is not None)
        except NoPowerFlowError as failure:
            failures.append(failure)
            continue
        if start is not None or not _has_sagged(equations, x, flow):
            return flow
        sagged.append(flow)
    if not sagged:
        raise failures[0]
    return max(sagged, key=lambda flow: abs(flow.state.voltages).sum())


def _has_sagged(equations: FlowEquations, start: Floats, flow: PowerFlow) -> bool:
    """Stale voltages in a file can lead to a collapsed root of the equations, so another start is worth a try."""
    fallen = abs(flow.state.voltages) < _SAG * equations.blocks(start).magnitude
    return bool(fallen[equations.grid.ac.live].any())


def _solve_from(equations: FlowEquations, schedule: Schedule, start: Floats, *, warm: bool) -> PowerFlow:
    """Solve in one set of LCC modes after another, until every converter is within its order and its limit."""
    grid, lccs, orders = equations.grid, equations.lccs, schedule.orders[: len(equations.grid.lccs)]
    limited = np.zeros(len(orders), dtype=bool)
    if warm and grid.lccs:
        limited = lccs.limited_at(equations.blocks(start), orders)
    tried: dict[bytes, Attempt] = {}
    waiting: list[Bools] = []
    while len(tried) <= _MOST_MODE_CHANGES:
        tried[limited.tobytes()] = attempt = _solve_in_modes(equations, schedule, start, limited, warm=warm)
        changes = lccs.changes(equations.blocks(attempt.x), orders, limited) if grid.lccs else limited
        if attempt.converged and not changes.any():
            flow = PowerFlow(equations.state(attempt.x), _iterations(tried), lccs.iccm(limited), limited)
            _require_operable(grid, flow)
            return flow
        waiting = [modes for modes in lccs.modes_to_try(limited, changes) + waiting if modes.tobytes() not in tried]
        if not waiting:
            break
        limited = waiting[0]
    raise _failure(equations, schedule, tried)


def _solve_in_modes(equations: FlowEquations, schedule: Schedule, start: Floats, limited: Bools, warm: bool) -> Attempt:
    def filled(free: Floats) -> Floats:
        x = start.copy()
        x[equations.free] = free
        return x

    attempt = equations.newton.solve(
        lambda free: equations.mismatch(filled(free), schedule, limited),
        lambda free: equations.jacobian(filled(free), schedule, limited),
        start[equations.free],
        warm=warm,
    )
    return attempt._replace(x=filled(attempt.x))


def _iterations(tried: dict[bytes, Attempt]) -> int:
    return sum(attempt.iterations for attempt in tried.values())


def _failure(equations: FlowEquations, schedule: Schedule, tried: dict[bytes, Attempt]) -> NoPowerFlowError:
    """Told of the first modes that did not converge, or else of the limit that the first modes pass."""
    attempts, iterations = list(tried.values()), _iterations(tried)
    stuck = (attempt.mismatch for attempt in attempts if not attempt.converged)
    mismatch = next(stuck, equations.mismatch(attempts[0].x, schedule))
    return NoPowerFlowError(
        f'the power flow of "{equations.grid.name}" finds no solution; after {iterations} iterations '
        f"the largest mismatch is {equations.describe_worst(mismatch)}",
        iterations,
    )


def _require_operable(grid: Grid, flow: PowerFlow) -> None:
    """Refuse a root of the equations that no thyristor bridge can reach."""
    for converter, cos, idc in zip(grid.lccs, flow.state.lcc_cos, flow.state.lcc_idc, strict=True):
        if idc < -1e-9:
            need = f"to conduct backwards ({idc:.4g} pu); check the roles, ratios and orders"
        elif abs(cos) > 1 + 1e-9:
            need = (
                f"cos {converter.angle_name} = {cos:.4f}; "
                f'raise its ratio or the voltage at bus "{converter.bus}", or lower the orders'
            )
        else:
            continue
        raise NoPowerFlowError(
            f'the power flow of "{grid.name}" has no solution: converter "{converter.name}" would need {need}',
            flow.iterations,
        )
