"""The one-line diagram of a run's grid, with the sites of its devices and of its alarms."""

import json
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from hil.grid.file import grid_from_table
from hil.grid.quantity import parse_quantity
from hil.report.layout import lay_out
from hil.report.values import names
from hil.results.stored import StoredRun

Sites = dict[tuple[str, str], int]
"""A quantity's side and the name of its bus or converter -> the node."""


def diagram(run: StoredRun, alarms: Sequence[dict[str, Any]]) -> dict[str, Any] | None:
    facts = run.record.facts
    if not facts.get("grid"):
        return None
    drawing, sites = _network(json.dumps(facts["grid"]), run.folder.path)
    devices: dict[int, dict[str, None]] = {}
    channels: dict[str, list[tuple[str, int]]] = {}
    pmus = set()
    for device, channel, text in facts["measurements"]:
        quantity = parse_quantity(text)
        if (node := sites.get((quantity.side, quantity.at))) is not None:
            devices.setdefault(node, {})[device] = None
            channels.setdefault(device, []).append((channel, node))
            if quantity.is_phasor:
                pmus.add(node)
    alarmed = {
        node
        for alarm in alarms
        for channel, node in channels.get(alarm["device"], ())
        if names(alarm, alarm["device"], channel)
    }
    marks = {"devices": {node: list(each) for node, each in devices.items()}, "pmus": sorted(pmus)}
    return drawing | marks | {"alarmed": sorted(alarmed)}


@lru_cache(maxsize=2)  # a live view asks again and again
def _network(table: str, folder: Path) -> tuple[dict[str, Any], Sites]:
    """A converter station's inner buses are drawn as part of the converter."""
    grid = grid_from_table(json.loads(table), str(folder), "grid", folder)
    converters = grid.lccs + grid.vscs
    inner = {each.valve_bus: each.bus for each in converters} | {each.filter_bus: each.bus for each in grid.vscs}
    nodes = [("ac", bus.name) for bus in grid.buses if bus.name not in inner]
    nodes += [("dc", bus.name) for bus in grid.dc_buses]
    sites = {node: number for number, node in enumerate(nodes)}
    sites |= {("ac", name): sites["ac", bus] for name, bus in inner.items() if name}
    sites |= {("converter", each.name): sites["dc", each.dc_bus] for each in converters}
    links = {
        "ac": [(sites["ac", each.from_bus], sites["ac", each.to_bus]) for each in grid.branches if each.in_service],
        "dc": [(sites["dc", each.from_bus], sites["dc", each.to_bus]) for each in grid.dc_lines if each.in_service],
        "converter": [(sites["ac", each.bus], sites["dc", each.dc_bus]) for each in converters],
    }
    edges = np.array([edge for kind in links.values() for edge in kind], dtype=np.int64).reshape(-1, 2)
    return {
        "names": [name for _, name in nodes],
        "first_dc": len(nodes) - len(grid.dc_buses),
        "places": lay_out(len(nodes), edges).round(2).tolist(),
        "links": links,
        "converters": [each.name for each in converters],
    }, sites
