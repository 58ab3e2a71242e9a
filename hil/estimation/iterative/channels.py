"""The iterative method's three kinds of input: voltage phasors, voltage magnitudes, and pairs of P and Q."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from hil.errors import InputError
from hil.estimation.compiled import Indices
from hil.estimation.rows import Rows
from hil.grid.quantity import Location
from hil.grid.state import QuantityMap


@dataclass(frozen=True, slots=True)
class Channels:
    """The measurements of one kind."""

    positions: Indices
    rows: Indices  # the first of each
    buses: Indices

    @staticmethod
    def of(kind: str, measured: QuantityMap, rows: Rows) -> "Channels":
        positions = np.array([k for k, each in enumerate(measured.quantities) if each.kind == kind], np.int32).ravel()
        buses = np.array([measured.locations[k].index for k in positions], np.int32).ravel()
        return Channels(positions, rows.first_row[positions].ravel(), buses)


def pair_powers(measured: QuantityMap) -> dict[int, int]:
    """The position of each P's Q, in the order of the Ps. Where a place has several, they pair off in order."""
    places: dict[Location, dict[str, list[int]]] = defaultdict(lambda: {"P": [], "Q": []})
    for position, (quantity, location) in enumerate(zip(measured.quantities, measured.locations, strict=True)):
        if quantity.kind in ("P", "Q"):
            places[location][quantity.kind].append(position)
    pairs: dict[int, int] = {}
    for place in places.values():
        if len(place["P"]) != len(place["Q"]):
            lone = measured.quantities[max(place.values(), key=len)[-1]]
            other = replace(lone, kind="Q" if lone.kind == "P" else "P")
            raise InputError(f'the iterative method cannot use "{lone}" without a "{other}" of its own; "unified" can')
        pairs.update(zip(place["P"], place["Q"], strict=True))
    return dict(sorted(pairs.items()))
