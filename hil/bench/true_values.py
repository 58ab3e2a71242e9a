"""What many measurements should read, sampled together."""

import numpy as np

from hil.bench.emulators import Stage
from hil.grid.arrays import Complexes
from hil.results.traces import Traced, Truth


def true_values(stage: Stage, traced: Traced) -> Truth:
    """In the units of a measurement set. On the plant, that is what an emulated device would read in its place."""
    on_plant = [k for k, (feed, _) in enumerate(traced) if stage.plant and feed.on_grid]
    sampler = stage.plant.sampler([traced[k][1].quantity for k in on_plant]) if stage.plant and on_plant else None
    others = sorted(set(range(len(traced))) - set(on_plant))
    stated = [(k, signal, traced[k][1].base) for k in others if (signal := stage.truth(*traced[k]))]

    def at(time_ns: int) -> Complexes:
        values = np.full(len(traced), np.nan, dtype=complex)
        if sampler is not None:
            elapsed_ns = stage.since_start_ns(time_ns)
            values[on_plant] = sampler(-1 if elapsed_ns is None else elapsed_ns, time_ns - stage.origin_ns)[0]
        for k, signal, base in stated:
            values[k] = signal(time_ns).values[0] / base
        return values

    return at
