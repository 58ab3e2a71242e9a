"""The truth as another simulator gives it: snapshots, joined by splines."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from hil.errors import InputError, located, quoted
from hil.grid.arrays import Bools, Complexes, Floats, Ints
from hil.grid.model import Grid
from hil.grid.quantity import Quantity, locate
from hil.inputs.units import format_duration
from hil.plant.stretch import Stretch
from hil.plant.topology import switchable_branch
from hil.plant.trajectory_file import Snapshot, ends_within_a_line, read_snapshots

_JUMP_RATIO = 5  # simulators crowd their steps around an event, and a spline across one would ring
_TRIFLING_PU = 1e-4
_CENTRED = np.array([[1, 1, 1, 1], [0, 1, 2, 3], [0, 0, 1, 3], [0, 0, 0, 1]])  # powers of u + 1 to those of u


def follow_trajectory(grid: Grid, path: Path) -> tuple[list[Stretch], list[Grid], tuple[str, ...]]:
    """The stretches, the topologies that they refer to, and warnings."""
    snapshots = read_snapshots(grid, path)
    angles = [Quantity(converter.angle_name, converter.name) for converter in grid.lccs]
    live = [Quantity("V", bus.name) for bus in grid.buses if bus.in_service]
    needed = [*live, *(Quantity("Vdc", bus.name) for bus in grid.dc_buses), *angles]
    with located(str(path)):
        given = np.array([_row(snapshot, needed) for snapshot in snapshots], dtype=complex)
        grids, topologies, iccm = _statuses(grid, snapshots)
    v = np.zeros((len(given), len(grid.buses)), dtype=complex)
    v[:, grid.ac.island_of >= 0] = given[:, : len(live)]
    vdc, angles_rad = np.hsplit(given[:, len(live) :].real, [len(grid.dc_buses)])
    injected = np.empty_like(v)
    for topology, each in enumerate(grids):
        injected[topologies == topology] = (each.ac.admittance @ v[topologies == topology].T).T
    dc_injected = (grid.dc.admittance @ vdc.T).T

    # A converter's flow is known where nothing else injects.
    dc_bus = np.r_[grid.lcc.dc_bus, grid.vsc.dc_bus]
    lone = grid.dc_passive_buses & (np.bincount(dc_bus, minlength=len(grid.dc_buses)) == 1)
    idc = np.where(lone[grid.lcc.dc_bus], grid.lcc.sign * dc_injected[:, grid.lcc.dc_bus], np.nan)
    vsc_power = np.where(grid.vsc.alone, (v * injected.conj())[:, grid.vsc.terminal], np.nan)
    turning_rad = _turning_rad(grid, v)
    unturned = v * np.exp(-1j * np.c_[turning_rad, np.zeros(len(v))])[:, grid.ac.island_of]
    table = np.hstack((unturned, vdc, np.cos(angles_rad), idc, vsc_power, turning_rad))

    times_ns = np.array([snapshot.t_ns for snapshot in snapshots])
    switches = (np.diff(topologies) != 0) | (iccm[1:] != iccm[:-1]).any(axis=1)
    split = table.shape[1] - grid.ac.island_count
    stretches = [
        Stretch(int(times_ns[k]), length_ns, rows[:, :split].copy(), rows[:, split:].real, int(topologies[k]), iccm[k])
        for k, length_ns, rows in _pieces(times_ns, table, switches)
    ]
    used = set(needed)
    unused = {str(q): None for each in snapshots for q in each.values if q not in used and q.side != "status"}
    warnings = [
        *_imbalance(injected * grid.zero_injections, list(grid.bus_index), "bus", snapshots),
        *_imbalance(dc_injected * grid.dc_zero_injections, list(grid.dc_bus_index), "DC bus", snapshots),
        *([f"{quoted(unused, most=6)} not used: the plant works out flows from the voltages."] if unused else []),
    ]
    if snapshots[0].t_ns > 0:
        warnings.append(f"its first row is at {format_duration(snapshots[0].t_ns)}, and holds from the run's start.")
    if ends_within_a_line(path):
        warnings.append("its last line has no line end; check that the file is not cut short.")
    return stretches, grids, tuple(f"{path.name}: {warning}" for warning in warnings)


def _row(snapshot: Snapshot, needed: list[Quantity]) -> list[complex]:
    try:
        return [snapshot.values[quantity] for quantity in needed]
    except KeyError:
        missing = quoted((str(quantity) for quantity in needed if quantity not in snapshot.values), most=6)
        raise InputError(
            f"line {snapshot.line}: the rows from here lack {missing}; "
            "every time needs each AC and DC bus's voltage and each LCC's angle, once"
        ) from None


def _statuses(grid: Grid, snapshots: list[Snapshot]) -> tuple[list[Grid], Ints, Bools]:
    """A status holds until the file states it again."""
    changed: dict[int, bool] = {}
    numbers: dict[frozenset[int], int] = {frozenset(): 0}
    topologies, iccm = np.zeros(len(snapshots), dtype=np.int64), np.zeros((len(snapshots), len(grid.lccs)), dtype=bool)
    for k, snapshot in enumerate(snapshots):
        iccm[k] = iccm[max(k - 1, 0)]
        for quantity, value in snapshot.values.items():
            if quantity.kind == "iccm":
                iccm[k, locate(grid, quantity).index] = bool(value)
            elif quantity.kind == "closed":
                with located(f'line {snapshot.line}: "{quantity}"'):
                    branch = switchable_branch(grid, quantity)
                changed[branch] = bool(value) != grid.branches[branch].in_service
        topologies[k] = numbers.setdefault(frozenset(filter(changed.get, changed)), len(numbers))
    grids = [grid]
    for toggled in list(numbers)[1:]:
        branches = (replace(b, in_service=not b.in_service) if k in toggled else b for k, b in enumerate(grid.branches))
        grids.append(replace(grid, branches=tuple(branches)))
    return grids, topologies, iccm


def _turning_rad(grid: Grid, v: Complexes) -> Floats:
    """How far each island has turned, from one snapshot to the next by the shorter way. Dead buses have no say."""
    steps = v[1:] * v[:-1].conj()
    turning_rad = np.zeros((len(v), len(grid.islands)))
    for island, buses in enumerate(grid.islands):
        turning_rad[1:, island] = np.cumsum(np.angle(steps[:, buses].sum(axis=1)))
    return turning_rad


def _pieces(times_ns: Ints, table: Complexes, switches: Bools) -> Iterator[tuple[int, int, Complexes]]:
    """The row at which each piece starts, its length, and its coefficients. The first and the last rows hold."""
    from scipy.interpolate import CubicSpline

    gaps_ns, unknown = np.diff(times_ns), np.isnan(table[0])
    uneven = np.maximum(gaps_ns[1:], gaps_ns[:-1]) > _JUMP_RATIO * np.minimum(gaps_ns[1:], gaps_ns[:-1])
    jumps = switches | (gaps_ns == 0)
    knots = sorted({0, *(np.flatnonzero(uneven | jumps[1:] | jumps[:-1]) + 1).tolist(), len(gaps_ns)})
    yield 0, 0, table[:1]
    for first, last in pairwise(knots):
        if jumps[first]:
            yield first, 0, table[first : first + 1]
            continue
        spline = CubicSpline(
            (times_ns[first : last + 1] - times_ns[first]) / 1e9, np.nan_to_num(table[first : last + 1])
        )
        for k in range(first, last):
            rows = _CENTRED * (gaps_ns[k] / 2e9) ** np.arange(4) @ spline.c[::-1, k - first]
            rows[:, unknown] = np.nan
            yield k, int(gaps_ns[k]), rows
    yield len(gaps_ns), 0, table[-1:]


def _imbalance(currents: Complexes, names: list[str], noun: str, snapshots: list[Snapshot]) -> Iterator[str]:
    if (worst := abs(currents).max(initial=0)) > _TRIFLING_PU:
        k, bus = np.unravel_index(abs(currents).argmax(), currents.shape)
        yield (
            f'up to {worst:.2g} pu of current enters {noun} "{names[bus]}", where the grid declares none '
            f"(line {snapshots[k].line}, at {format_duration(snapshots[k].t_ns)}). Estimators will blame the devices."
        )
