"""The topological rules R1 to R7 of Li and Vanfretti (2015), section 5.1."""

from collections import defaultdict, deque

import numpy as np

from hil.estimation.survey.link import INVERTER, RCCM, RECTIFIER, Link
from hil.grid.model import Grid
from hil.grid.state import QuantityMap

_DC_STATES = {"Vrdc", "Vidc", "Idc", "cos_alpha", "cos_gamma"}


def apply_rules(measured: QuantityMap) -> dict[str, str | None]:
    """For each state that the rules speak of, the rule that sees it, or None.

    They speak of AC buses and of two-terminal LCC links. A bus that R2 reaches over a line which R4 gave is R4's.
    """
    grid, seen = measured.grid, _Propagation(measured)
    link_rules: dict[tuple[int, int], str | None] = dict.fromkeys(_links(grid))
    pending, spreading = list(link_rules), True
    while spreading:
        spreading = False
        for link in list(pending):
            known = seen.link_states(link)
            if known >= _DC_STATES:
                link_rules[link] = "R6"
            if Link().is_observable(known.union(RCCM)):
                link_rules[link] = link_rules[link] or "R7"
                pending.remove(link)
                seen.add_link(link)
                spreading = True
    rules = {f"V:{bus.name}": seen.buses.get(k) for k, bus in enumerate(grid.buses) if bus.in_service}
    for link, rule in link_rules.items():
        for converter in (grid.lccs[k] for k in link):
            rules[f"Vdc:{converter.dc_bus}"] = rules[f"{converter.angle_name}:{converter.name}"] = rule
    return rules


def _links(grid: Grid) -> list[tuple[int, int]]:
    """The rectifier and the inverter of each DC island that has two buses, and nothing else on them."""
    island_of, links = grid.dc.island_of, []
    others = {*island_of[grid.vsc.dc_bus].tolist(), *island_of[~grid.dc_passive_buses].tolist()}
    for island in sorted(set(range(grid.dc.island_count)) - others):
        ends = sorted(np.flatnonzero(island_of[grid.lcc.dc_bus] == island).tolist(), key=lambda k: -grid.lcc.sign[k])
        if grid.lcc.sign[ends].tolist() == [1, -1] and np.count_nonzero(island_of == island) == 2:
            links.append((ends[0], ends[1]))
    return links


class _Propagation:
    """The buses and lines that R1 to R5 reach, each with its rule."""

    def __init__(self, measured: QuantityMap) -> None:
        self._grid = grid = measured.grid
        self._lines_at: dict[int, list[tuple[int, int]]] = defaultdict(list)  # each with its far bus
        for line in np.flatnonzero(grid.ac.closed).tolist():
            near, far = int(grid.ac.from_bus[line]), int(grid.ac.to_bus[line])
            self._lines_at[near].append((line, far))
            self._lines_at[far].append((line, near))
        pairs = list(zip(measured.quantities, measured.locations, strict=True))
        self._taken = {(quantity.kind, at.index) for quantity, at in pairs}
        self._injections = {at.index for quantity, at in pairs if quantity.kind == "I" and at.branch is None}
        self.buses = {at.index: "R1" for quantity, at in pairs if quantity.kind == "V"}
        self._lines = {at.branch: "R1" for quantity, at in pairs if quantity.kind == "I" and at.branch is not None}
        self._spread([*self.buses, *np.flatnonzero(grid.zero_injections).tolist()])

    def link_states(self, link: tuple[int, int]) -> set[str]:
        """Those of a link's thirteen states that are measured, or follow from the AC side."""
        lcc, known = self._grid.lcc, set()
        for k, (v, theta, i, delta, vdc, cos) in zip(link, (RECTIFIER, INVERTER), strict=True):
            terminal, dc_bus = int(lcc.terminal[k]), int(lcc.dc_bus[k])
            if int(lcc.bus[k]) in self.buses:
                known |= {v, theta}
            if lcc.alone[k] and (terminal in self._injections or not self._unseen_lines(terminal)):
                known |= {i, delta}
            channels = {vdc: ("Vdc", dc_bus), "Idc": ("Idc", dc_bus), cos: (self._grid.lccs[k].angle_name, k)}
            known |= {state for state, channel in channels.items() if channel in self._taken}
        return known

    def add_link(self, link: tuple[int, int]) -> None:
        """All of its states are known, and so the voltages at its ends."""
        lcc = self._grid.lcc
        ends = [int(buses[k]) for k in link for buses in (lcc.bus, lcc.terminal)]
        self.buses |= {bus: "R7" for bus in ends if bus not in self.buses}
        self._spread(ends)

    def _spread(self, starts: list[int]) -> None:
        queue, zero_injections = deque(starts), self._grid.zero_injections
        while queue:
            bus = queue.popleft()
            if bus not in self.buses:
                if not (zero_injections[bus] and self._lines_at[bus] and not self._unseen_lines(bus)):
                    continue
                self.buses[bus] = "R5"
            for line, far in self._unseen_lines(bus):
                if far in self.buses:
                    self._lines[line] = "R3"
                    queue.append(far)
            if zero_injections[bus] and len(last := self._unseen_lines(bus)) == 1:
                self._lines[last[0][0]] = "R4"
            for line, far in self._lines_at[bus]:
                if line in self._lines and far not in self.buses:
                    self.buses[far] = "R4" if self._lines[line] == "R4" else "R2"
                    queue.append(far)

    def _unseen_lines(self, bus: int) -> list[tuple[int, int]]:
        return [(line, far) for line, far in self._lines_at[bus] if line not in self._lines]
