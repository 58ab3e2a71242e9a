"""Plants for tests, and a check of them against physics at many instants."""

from dataclasses import replace

import numpy as np

from hil.grid.elements import Generator
from hil.grid.quantity import parse_quantity
from hil.inputs.tables import validate
from hil.plant import Plant, PlantSettings
from tests.grid.grids import SIX_BUS, worst_violation

S = 10**9


def plant_of(*events, grid=SIX_BUS, **table):
    return Plant(grid, validate(PlantSettings, {"event": list(events), **table}, "rig.toml", "plant"), "rig.toml")


def event(kind, start="1 s", ends=None, **keys):
    return {"kind": kind, "start": start, **keys, **(dict(zip(("from", "to"), ends, strict=True)) if ends else {})}


def quantities(*names):
    return [parse_quantity(name) for name in names]


def grid_at(plant, t_ns):
    """The grid with what is open, tripped or dead at that time out of service."""
    return plant.grids[plant.locate(t_ns)[0].topology]


def series(plant, name, times_s):
    """The values, the frequencies and the ROCOFs."""
    sampler = plant.sampler(quantities(name))
    samples = [sampler(round(t_s * S)) for t_s in times_s]
    values, frequencies_hz, rocofs_hz_s = map(np.array, zip(*samples, strict=True))
    return values[:, 0], frequencies_hz, rocofs_hz_s


def worst_at_any_instant(plant):
    """At both ends of every stretch and within it. A bus with a load or a generator may inject anything."""
    rng, worst = np.random.default_rng(0), 0
    starts_ns = [stretch.start_ns for stretch in plant.stretches]
    for start_ns, end_ns in zip(starts_ns, [*starts_ns[1:], starts_ns[-1] + 86_400 * S], strict=True):
        for t_ns in start_ns, int(rng.integers(start_ns, max(end_ns, start_ns + 1))), end_ns - 1:
            grid, state = grid_at(plant, t_ns), plant.state(t_ns)
            fed = {each.bus for each in grid.loads + tuple(g for g in grid.generators if g.in_service)}
            sources = (Generator(bus, voltage=abs(state.voltages[grid.bus_index[bus]]), slack=True) for bus in fed)
            worst = np.maximum(worst, worst_violation(replace(grid, generators=tuple(sources)), state))
    return worst
