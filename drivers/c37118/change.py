"""Evidence, from the values alone, on whether a stream's configuration has changed."""

import cmath

import numpy as np

from drivers.reading import Kind, Layout, Values

_MOST_JUMP = 0.05  # of the station's largest value of that unit


def carries_on(layout: Layout, before: Values, after: Values, elapsed_ns: int) -> bool:
    """Whether one frame's values follow from an earlier one's, as they would not if channels had moved."""
    slip_hz = {
        channel.station: np.nan_to_num(value.real - (layout.stations[channel.station].nominal_hz or 0))
        for channel, value in zip(layout.channels, before, strict=True)
        if channel.kind is Kind.FREQUENCY
    }
    largest: dict[tuple[int, str], float] = {}
    jumps = []
    for channel, old, new in zip(layout.channels, before.tolist(), after.tolist(), strict=True):
        if channel.kind in (Kind.ROCOF, Kind.DIGITAL) or cmath.isnan(old):
            continue
        if channel.kind is Kind.PHASOR:
            old *= np.exp(2j * np.pi * slip_hz[channel.station] * elapsed_ns / 1e9)
        group = channel.station, channel.unit
        largest[group] = max(largest.get(group, 0.0), abs(old))
        jumps.append((group, abs(new - old)))
    return not any(jump > _MOST_JUMP * largest[group] for group, jump in jumps)
