"""What is bulky about one instant, ready for the tables `states`, `traces` and `clock_offsets`."""

from typing import NamedTuple

import numpy as np

from hil.grid.state import State
from hil.loop.deadline import Ruling
from hil.results.traces import Tracer


class Snapshot(NamedTuple):
    number: int
    instant_ns: int
    readings: bytes
    state: bytes | None
    traces: bytes
    offsets: tuple[bytes, bytes] | None

    @classmethod
    def of(cls, number: int, ruling: Ruling, tracer: Tracer, offsets: tuple[bytes, bytes] | None) -> "Snapshot":
        readings = np.array(ruling.measured.serials, dtype="<i8").tobytes()
        state = None if ruling.estimate is None else state_blob(ruling.estimate.state)
        return cls(number, ruling.measured.instant_ns, readings, state, tracer.values(ruling), offsets)


def state_blob(state: State) -> bytes:
    return state.vector().astype("<c16", copy=False).tobytes()
