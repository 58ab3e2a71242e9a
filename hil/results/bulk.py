"""Writes the bulk of a run, its frames and each instant's values, as far as the rig's `[record]` table allows."""

import sqlite3
from collections.abc import Mapping
from typing import Any

from hil.results.batch import Batch
from hil.results.record import insert
from hil.results.snapshots import Snapshot
from hil.results.traces import Tracer
from hil.results.traffic import Streams, TrafficRow
from hil.results.troubles import TroubleFilter
from hil.rig.rig import Rig

_NEXT_INSTANT = "SELECT ifnull(max(last) + 1, 0) FROM kept"


class Bulk:
    def __init__(self, rig: Rig, tracer: Tracer, cap_bytes: int) -> None:
        self.facts = {"keep": rig.settings.record.keep, "cap_bytes": cap_bytes, "traces": tracer.legend}
        self._tracer = tracer
        self._room_bytes = cap_bytes
        self._streams = Streams()
        self._filter = TroubleFilter(rig) if rig.settings.record.keep == "troubles" else None
        self._span = range(0)
        self._is_full = False

    def write(
        self, database: sqlite3.Connection, batch: Batch, facts: dict[str, Any],
        offsets: Mapping[int, tuple[bytes, bytes]],
    ) -> None:  # fmt: skip
        """Within the batch's transaction. What would pass the cap is taken back, and nothing is written after it."""
        if self._is_full:
            return
        essential, reads = self._streams.rows(batch.traffic)
        snapshots = []
        if batch.is_hurried:
            reads = []
        else:
            for ruling in batch.rulings:
                number = ruling.measured.index - facts["timing"]["first_index"]
                snapshots.append(Snapshot.of(number, ruling, self._tracer, offsets.get(number)))
        if self._filter is not None and "timing" in facts:
            reads, snapshots = self._filter.sift(batch, facts, reads, snapshots)
        before_bytes = _used_bytes(database)
        database.execute("SAVEPOINT bulk")
        self._insert(database, sorted(essential + reads, key=lambda row: row[0]), snapshots)
        self._room_bytes -= _used_bytes(database) - before_bytes
        if self._room_bytes < 0:
            self._is_full, self._filter = True, None
            database.execute("ROLLBACK TO bulk")
            first = snapshots[0].number if snapshots else database.execute(_NEXT_INSTANT).fetchone()[0]
            insert(database, "run", [("full_from", str(first))])
        database.execute("RELEASE bulk")

    def _insert(self, database: sqlite3.Connection, reads: list[TrafficRow], snapshots: list[Snapshot]) -> None:
        insert(database, "traffic", reads)
        insert(database, "states", [(each.number, each.readings, each.state) for each in snapshots])
        insert(database, "traces", [(each.number, each.traces) for each in snapshots])
        insert(database, "clock_offsets", [(each.number, *each.offsets) for each in snapshots if each.offsets])
        ends = {}
        for each in snapshots:
            self._span = range(self._span.start if each.number == self._span.stop else each.number, each.number + 1)
            ends[self._span.start] = each.number
        insert(database, "kept", list(ends.items()))


def _used_bytes(database: sqlite3.Connection) -> int:
    pages, free, page_bytes = (
        database.execute(f"PRAGMA {name}").fetchone()[0] for name in ("page_count", "freelist_count", "page_size")
    )
    return int((pages - free) * page_bytes)
