"""What the bench made of each instant: its estimate, and the times of its stages."""

from collections.abc import Iterator

import numpy as np

from hil.export.table import Row, Table
from hil.grid.model import Grid
from hil.grid.state import State, state_values
from hil.results.record import Record

_STAGES = ("arrived", "released", "started", "finished", "due")


def estimates_table(record: Record, grid: Grid) -> Table:
    def rows() -> Iterator[Row]:
        query = "SELECT instant_ns, state FROM states JOIN instants USING (number) WHERE state NOT NULL ORDER BY number"
        for instant_ns, blob in record.stream(query):
            state = State.from_vector(grid, np.frombuffer(blob, "<c16"))
            for quantity, value in state_values(grid, state).items():
                yield instant_ns, quantity, *(value if isinstance(value, list) else (value, None))

    return Table({"time": "time", "quantity": "text", "value": "number", "angle": "number"}, rows)


def timings_table(record: Record) -> Table:
    stages_ms = ", ".join(f"({stage}_ns - instant_ns) / 1e6" for stage in _STAGES)
    query = f"SELECT number, instant_ns, outcome, cause, {stages_ms}, iterations FROM instants ORDER BY number"
    return Table(
        {
            "instant": "integer", "time": "time", "outcome": "text", "cause": "text",
            **{f"{stage}_ms": "number" for stage in _STAGES}, "iterations": "integer",
        },
        lambda: map(tuple, record.stream(query)),
    )  # fmt: skip
