"""The LCCs in the power flow: what they draw, what they hold, and their changes of mode.

A converter is `limited` when it has left its own control: a rectifier for α min, an inverter for the current.
"""

import numpy as np

from hil.grid.arrays import Bools, Floats
from hil.grid.flow_variables import Blocks, Entries, power_entries
from hil.grid.lcc import power_drawn, voltage_balance
from hil.grid.model import Grid

_AT_LIMIT_PU = 1e-9  # wider than the solver's tolerance, so that both modes accept the border between them


class LccEquations:
    def __init__(self, grid: Grid, at: Blocks, vsc_sets_voltage: Bools) -> None:
        self._lcc, self._at = grid.lcc, at
        self._current, self._power, self._voltage, self._angle = (
            np.array([converter.control == control for converter in grid.lccs], dtype=bool)
            for control in ("current", "power", "voltage", "angle")
        )
        self.sets_voltage: Bools = self._voltage | self._angle
        self._rectifier = grid.lcc.sign > 0
        self._cos_max = np.cos([converter.alpha_min_rad for converter in grid.lccs])
        self._kept = 1 - np.array([converter.margin for converter in grid.lccs])

        link = grid.dc.island_of[grid.lcc.dc_bus]
        self._same_link = link[:, np.newaxis] == link
        self._ordered = self._rectifier & ~self.sets_voltage
        sole = (self._same_link @ self.sets_voltage.astype(int) == 1) & ~np.isin(
            link, grid.dc.island_of[grid.vsc.dc_bus[vsc_sets_voltage]]
        )
        self._can_yield = self._rectifier & ~self._angle
        self._can_take_over = ~self._rectifier & self.sets_voltage & sole & self._on_link(self._ordered)
        self._always_iccm = self._on_link(~self._rectifier & ~self.sets_voltage) & ~self._on_link(self._ordered)

    def add_mismatch(self, mismatch: Blocks, x: Blocks, orders: Floats, limited: Bools | None) -> None:
        lcc, vm = self._lcc, x.magnitude[self._lcc.bus]
        drawn = power_drawn(lcc.sign, lcc.gain, lcc.resistance, lcc.leakage, vm, x.cos, x.idc)[0]
        np.add.at(mismatch.angle, lcc.terminal, drawn.real)
        np.add.at(mismatch.magnitude, lcc.terminal, drawn.imag)
        np.subtract.at(mismatch.vdc, lcc.dc_bus, lcc.sign * x.idc)
        mismatch.cos[:] = voltage_balance(lcc.gain, lcc.resistance, vm, x.cos, x.vdc[lcc.dc_bus], x.idc)[0]
        own, limit = self._excesses(x, orders)
        mismatch.idc[:] = np.maximum(own, limit) if limited is None else np.where(limited, limit, own)

    def entries(self, x: Blocks, orders: Floats, limited: Bools | None) -> Entries:
        lcc, at = self._lcc, self._at
        if limited is None:
            limited = np.less(*self._excesses(x, orders))
        vm, vd, at_vm, at_vd = x.magnitude[lcc.bus], x.vdc[lcc.dc_bus], at.magnitude[lcc.bus], at.vdc[lcc.dc_bus]
        _, s_vm, s_cos, s_idc = power_drawn(lcc.sign, lcc.gain, lcc.resistance, lcc.leakage, vm, x.cos, x.idc)
        _, b_vm, b_cos, b_vd, b_idc = voltage_balance(lcc.gain, lcc.resistance, vm, x.cos, vd, x.idc)
        inverter, rectifier = np.nonzero(self._same_link & np.outer(limited & ~self._rectifier, self._ordered))
        order_by_vd = -self._kept * self._power * orders / np.where(self._power, vd, 1) ** 2
        return [
            *power_entries(at, lcc.terminal, at_vm, s_vm),
            *power_entries(at, lcc.terminal, at.cos, s_cos),
            *power_entries(at, lcc.terminal, at.idc, s_idc),
            (at_vd, at.idc, -lcc.sign),
            (at.cos, at_vm, b_vm),
            (at.cos, at.cos, b_cos),
            (at.cos, at_vd, np.full(len(vd), b_vd)),
            (at.cos, at.idc, b_idc),
            (at.idc, at.idc, ~limited * (self._current + self._power * vd)),
            (at.idc, at_vd, ~limited * (self._voltage + self._power * x.idc)),
            (at.idc, at.cos, 1.0 * np.where(limited, self._rectifier, self._angle)),
            (at.idc[inverter], at.idc[rectifier], -np.ones(len(inverter))),
            (at.idc[inverter], at_vd[rectifier], order_by_vd[rectifier]),
        ]

    def limited_at(self, x: Blocks, orders: Floats) -> Bools:
        """The modes of a solution, perhaps of one for other orders."""
        own, limit = self._excesses(x, orders)
        return self._consistent(np.where(self._can_take_over, own < -_AT_LIMIT_PU, limit > -_AT_LIMIT_PU))

    def changes(self, x: Blocks, orders: Floats, limited: Bools) -> Bools:
        """Which converters pass, in these modes, the order or the limit that they are not holding."""
        own, limit = self._excesses(x, orders)
        passed: Bools = np.where(limited, own, limit) > _AT_LIMIT_PU
        return passed

    def modes_to_try(self, limited: Bools, changes: Bools) -> list[Bools]:
        """The likeliest first. Where more current raises the rectifier's lead, a link skips the middle region."""
        links = self._on_link(changes) if changes.any() else np.ones_like(changes)
        yielding = self._can_yield & np.where(self._on_link(limited), limited, True)
        iccm = np.where(links, yielding | self._can_take_over, limited)
        return [self._consistent(modes) for modes in (limited ^ changes, iccm, limited & ~links)]

    def iccm(self, limited: Bools) -> Bools:
        return self._always_iccm | self._on_link(limited & ~self._rectifier)

    def _excesses(self, x: Blocks, orders: Floats) -> tuple[Floats, Floats]:
        """By how much each passes its own order, and its limit. At a solution one is zero and neither is positive."""
        vd = x.vdc[self._lcc.dc_bus]
        actual = (self._current + self._power * vd) * x.idc + self._voltage * vd + self._angle * x.cos
        own = actual - np.where(self._angle, np.cos(orders), orders)
        floor = self._kept * orders / np.where(self._power, vd, 1)
        shortfall = self._same_link @ (self._ordered * (floor - x.idc))
        limit = np.where(self._can_yield, x.cos - self._cos_max, np.where(self._can_take_over, shortfall, -np.inf))
        return own, limit

    def _consistent(self, limited: Bools) -> Bools:
        """An inverter can control the current only while a rectifier does not."""
        return limited & (self._rectifier | self._on_link(limited & self._ordered))

    def _on_link(self, marked: Bools) -> Bools:
        """Every LCC that shares a DC grid with a marked one."""
        shared: Bools = self._same_link @ marked
        return shared
