"""The VSCs in the power flow: what they inject, and what they hold on each side."""

from typing import Any

import numpy as np

from hil.grid.arrays import Bools, Complexes, Floats, Ints
from hil.grid.flow_variables import Blocks, Entries, power_entries
from hil.grid.model import Grid
from hil.grid.vsc import dc_power, station_branches, station_filter

_STIFFEST_DROOP = 1e-3  # below it the droop's equation is scaled as a voltage, so that even zero solves


class VscEquations:
    def __init__(self, grid: Grid, at: Blocks, held: Blocks) -> None:
        self._vsc, self._at = grid.vsc, at
        self.forms_grid = _grid_formers(grid, held)
        self.holds_ac_voltage = _voltage_holders(grid, held, self.forms_grid)
        self._power, self._voltage, drooping = (
            np.array([vsc.control == control for vsc in grid.vscs], dtype=bool) & ~self.forms_grid
            for control in ("power", "voltage", "droop")
        )
        self.sets_voltage: Bools = self._voltage | drooping
        settings = np.array([(vsc.vdc, vsc.droop, vsc.q, vsc.voltage or 0.0) for vsc in grid.vscs]).reshape(-1, 4)
        self._vdc, droop, self._q, self._vm = settings.T
        self._droop_by_vd = -1.0 * drooping / np.maximum(droop, _STIFFEST_DROOP)
        self._droop_by_taken = -droop * self._droop_by_vd

        self._inner, self._own_y, self._inner_y = _station_ports(grid)
        self._at_valve = np.array([vsc.orders_at_valve for vsc in grid.vscs], dtype=bool)
        self._bare = grid.vsc.terminal == grid.vsc.bus

    def delivered(self, x: Blocks) -> Complexes:
        """The power that each station injects at its `bus`."""
        own, inner = self._into_station(x)
        power: Complexes = self._bare * (x.p + 1j * x.q) - own - inner
        return power

    def add_mismatch(self, mismatch: Blocks, x: Blocks, orders: Floats) -> None:
        vsc, vd = self._vsc, x.vdc[self._vsc.dc_bus]
        taken = dc_power(vsc, x.p, x.q, x.magnitude[vsc.terminal])[0]
        np.subtract.at(mismatch.angle, vsc.terminal, x.p)
        np.subtract.at(mismatch.magnitude, vsc.terminal, x.q)
        np.add.at(mismatch.vdc, vsc.dc_bus, taken / vd)
        ordered = np.where(self._at_valve, x.p + 1j * x.q, self.delivered(x))
        mismatch.p[:] = (
            self._power * (ordered.real - orders)
            + self._voltage * (vd - orders)
            + self._droop_by_taken * (taken - orders)
            + self._droop_by_vd * (vd - self._vdc)
            + self.forms_grid * x.angle[vsc.bus]
        )
        mismatch.q[:] = np.where(self.holds_ac_voltage, x.magnitude[vsc.bus] - self._vm, ordered.imag - self._q)

    def entries(self, x: Blocks) -> Entries:
        vsc, at = self._vsc, self._at
        vd, at_vd, ones = x.vdc[vsc.dc_bus], at.vdc[vsc.dc_bus], np.ones(len(x.p), dtype=complex)
        taken, *slopes = dc_power(vsc, x.p, x.q, x.magnitude[vsc.terminal])
        entries: list[tuple[Ints, Ints, Any]] = [
            *power_entries(at, vsc.terminal, at.p, -ones),
            *power_entries(at, vsc.terminal, at.q, -1j * ones),
            (at_vd, at_vd, -taken / vd**2),
            (at.p, at_vd, self._voltage + self._droop_by_vd),
            (at.p, at.angle[vsc.bus], 1.0 * self.forms_grid),
            (at.q, at.magnitude[vsc.bus], 1.0 * self.holds_ac_voltage),
        ]
        for column, slope in zip((at.p, at.q, at.magnitude[vsc.terminal]), slopes, strict=True):
            entries += [(at_vd, column, slope / vd), (at.p, column, self._droop_by_taken * slope)]

        own, inner = (power * ~self._at_valve for power in self._into_station(x))
        direct = ones * (self._at_valve | self._bare)
        for column, slope in (
            (at.p, direct),
            (at.q, 1j * direct),
            (at.angle[vsc.bus], -1j * inner),
            (at.angle[self._inner], 1j * inner),
            (at.magnitude[vsc.bus], -(2 * own + inner) / x.magnitude[vsc.bus]),
            (at.magnitude[self._inner], -inner / x.magnitude[self._inner]),
        ):
            entries += [(at.p, column, self._power * slope.real), (at.q, column, ~self.holds_ac_voltage * slope.imag)]
        return entries

    def _into_station(self, x: Blocks) -> tuple[Complexes, Complexes]:
        """The two terms of the power from `bus` into the station: by its own voltage, and by the next one inward."""
        bus, inner = self._vsc.bus, self._inner
        across = x.magnitude[bus] * x.magnitude[inner] * np.exp(1j * (x.angle[bus] - x.angle[inner]))
        return x.magnitude[bus] ** 2 * self._own_y.conj(), across * self._inner_y.conj()


def _station_ports(grid: Grid) -> tuple[Ints, Complexes, Complexes]:
    """The next bus inward, and the current from `bus` into the station for 1 pu at `bus` and for 1 pu there."""
    inner, (own_y, inner_y) = grid.vsc.bus.copy(), np.zeros((2, len(grid.vscs)), dtype=complex)
    for index, vsc in enumerate(grid.vscs):
        if station_filter(vsc).bus == vsc.bus:
            own_y[index] = 1j * vsc.filter_b
        for first in station_branches(vsc)[:1]:
            series = 1 / complex(first.r, first.x)
            inner[index] = grid.bus_index[first.to_bus]
            own_y[index] += series / first.ratio**2
            inner_y[index] = -series / first.ratio
    return inner, own_y, inner_y


def _grid_formers(grid: Grid, held: Blocks) -> Bools:
    """In each island with no slack, the first VSC that holds an AC voltage and no DC voltage; one on droop last."""
    forms = np.zeros(len(grid.vscs), dtype=bool)
    balanced = set(grid.ac.island_of[~np.isnan(held.angle)].tolist())
    for index, vsc in sorted(enumerate(grid.vscs), key=lambda numbered: numbered[1].control == "droop"):
        island = grid.ac.island_of[grid.vsc.bus[index]]
        if island not in balanced and vsc.voltage is not None and vsc.control != "voltage":
            forms[index] = True
            balanced.add(island)
    return forms


def _voltage_holders(grid: Grid, held: Blocks, forms_grid: Bools) -> Bools:
    """One source holds a bus's voltage: a generator, else the VSC that forms the grid, else the first VSC."""
    holds, free = np.zeros(len(grid.vscs), dtype=bool), np.isnan(held.magnitude)
    for index in np.argsort(~forms_grid, kind="stable"):
        bus = grid.vsc.bus[index]
        if free[bus] and grid.vscs[index].voltage is not None:
            holds[index], free[bus] = True, False
    return holds
