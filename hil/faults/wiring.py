"""Faults between the primary and a device's terminals: the wrong way round, the wrong phase, a shift in angle."""

import cmath
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np
from pydantic import Field

from drivers.reading import Layout, Reading
from hil.faults.channel_fault import ChannelFault, Target, ValueFault, find
from hil.faults.effect import Effect, Hit, PerLayout
from hil.inputs.units import Radians
from hil.loop.alarms import AlarmKind
from hil.loop.channels import PHASE_TURN, Feed, Measurement

_PHASES = "abc"
_TURNED = frozenset({AlarmKind.BAD_DATA, AlarmKind.CLOCK_OFFSET})  # phasors all turned alike look like a clock


class ReversedPolarity(ValueFault):
    found_by = _TURNED

    kind: Literal["reversed-polarity"]

    def _changed(self, value: complex, measurement: Measurement, rng: np.random.Generator) -> complex:
        return -value


class AngleBias(ValueFault):
    """The channel leads by `size`, as from an instrument transformer's phase error."""

    found_by = _TURNED

    kind: Literal["angle-bias"]
    size_rad: Radians = Field(alias="size")

    def _objection(self, measurement: Measurement) -> str | None:
        return _unless_phasor(measurement)

    def _changed(self, value: complex, measurement: Measurement, rng: np.random.Generator) -> complex:
        return value * cmath.rect(1, self.size_rad)


class SwappedPhases(ChannelFault):
    """`order` gives the phases that are wired to the inputs a, b and c. Naming one phase's channel names all three."""

    is_steady = True

    found_by = _TURNED

    kind: Literal["swapped-phases"]
    order: Literal["acb", "bac", "cba", "bca", "cab"] = "acb"

    def effect(self, feed: Feed) -> Effect:
        measurements = dict.fromkeys(target.measurement for target in self._targets(feed))
        wirings = PerLayout(partial(self._wiring, [Target(each, tap) for each in measurements for tap in each.taps]))

        def swap(hit: Hit) -> list[Reading]:
            values = hit.reading.values.copy()
            for place, source, factor in wirings.of(hit.reading):
                values[place] = complex(hit.reading.values[source]) * factor
            return [replace(hit.reading, values=values)]

        return swap

    def _objection(self, measurement: Measurement) -> str | None:
        return _unless_phasor(measurement)

    def _wiring(self, targets: list[Target], layout: Layout) -> list[tuple[int, int, complex]]:
        """Each place, the place that its value comes from, and a factor. Phases not reported are taken as balanced."""
        wired = dict(zip(_PHASES, self.order, strict=True))
        turns = {phase: PHASE_TURN[phase] / PHASE_TURN[wired[phase]] for phase in _PHASES}
        placed = find(targets, layout)
        phases = {(measurement, tap.phase): (place, tap) for place, (measurement, tap) in placed.items()}
        wiring: list[tuple[int, int, complex]] = []
        for place, (measurement, tap) in placed.items():
            if tap.phase is None:
                wiring.append((place, place, sum(turns.values()) / len(turns)))
            elif (other := phases.get((measurement, wired[tap.phase]))) is None:
                wiring.append((place, place, turns[tap.phase]))
            else:
                wiring.append((place, other[0], other[1].scale / tap.scale))
        return wiring


def _unless_phasor(measurement: Measurement) -> str | None:
    return None if measurement.quantity.is_phasor else f"it needs a phasor, and {measurement.quantity} is not one"
