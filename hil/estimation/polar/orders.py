"""The control-mode rows, equation (8): states that a link's controls hold at the grid's orders."""

import math
from dataclasses import dataclass

import numpy as np

from hil.errors import InputError
from hil.estimation.compiled import Complexes
from hil.estimation.layout import Layout
from hil.grid.state import QuantityMap


@dataclass(frozen=True, slots=True)
class Order:
    state: int
    reference: float
    link: int  # its DC island
    iccm: bool  # the mode in which it holds
    what: str


class Orders:
    """Their rows start at `first_row`."""

    def __init__(self, measured: QuantityMap, layout: Layout, mode: str, first_row: int) -> None:
        grid = measured.grid
        link_of = grid.dc.island_of[grid.lcc.dc_bus].tolist()
        links = sorted(set(link_of)) if mode != "off" else []
        if mode != "off" and not links:
            raise InputError(f'control_mode is "{mode}", but the grid has no LCC link; leave the option out')
        self.all = [order for link in links for order in _orders_of(layout, link, np.equal(link_of, link).tolist())]
        self.rows = slice(first_row, first_row + len(self.all))
        self.holding = np.array([mode == ("iccm" if order.iccm else "rccm") for order in self.all], np.bool_)
        self._channels: list[list[int]] = []
        rectifiers = {link_of[k]: each.name for k, each in enumerate(grid.lccs) if each.role == "rectifier"}
        self.statuses = {link: [f"iccm:{rectifiers[link]}"] for link in links}  # what states each link's mode
        if mode == "status":
            placed = enumerate(zip(measured.quantities, measured.locations, strict=True))
            heard = {k: link_of[at.index] for k, (quantity, at) in placed if quantity.kind == "iccm"}
            for link in set(links).difference(heard.values()):
                channel = f"iccm:{grid.lccs[link_of.index(link)].name}"
                raise InputError(f'control_mode is "status", but nothing measures "{channel}"; add it, or state a mode')
            self._channels = [[k for k in heard if heard[k] == order.link] for order in self.all]
            self.statuses = {link: [str(measured.quantities[k]) for k in heard if heard[k] == link] for link in links}

    def hear(self, values: Complexes) -> None:
        """A link whose mode is missing, or whose channels disagree, has no rows."""
        for k, channels in enumerate(self._channels):
            modes = {status for channel in channels if (status := values[channel].real) in (0, 1)}
            self.holding[k] = modes == {int(self.all[k].iccm)}


def _orders_of(layout: Layout, link: int, on_link: list[bool]) -> list[Order]:
    ends = sorted((each.role != "rectifier", k) for k, each in enumerate(layout.grid.lccs) if on_link[k])
    r, i = ends[0][1], ends[-1][1]
    rectifier, inverter = layout.grid.lccs[r], layout.grid.lccs[i]
    if [is_inverter for is_inverter, _ in ends] != [False, True] or inverter.control != "angle":
        raise InputError(
            f'control_mode needs links of one rectifier and one inverter with control = "angle", and that of '
            f'"{rectifier.name}" is not one; leave the option out'
        )
    orders = [
        Order(layout.cos + i, math.cos(inverter.order), link, False, f'the extinction angle of "{inverter.name}"'),
        Order(layout.cos + r, math.cos(rectifier.alpha_min_rad), link, True, f'the firing angle of "{rectifier.name}"'),
    ]
    if rectifier.control == "current":
        reduced = rectifier.order * (1 - rectifier.margin)
        orders += [
            Order(layout.idc + r, rectifier.order, link, False, f'the current of "{rectifier.name}"'),
            Order(layout.idc + i, reduced, link, True, f'the current of "{inverter.name}"'),
        ]
    return orders
