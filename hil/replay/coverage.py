"""How much of a stored run can be replayed, when its record lacks some frames."""

from collections.abc import Iterator

from hil.errors import InputError
from hil.results.kept import kept_spans, omissions
from hil.results.record import Record
from hil.results.spans import Spans
from hil.results.stored import StoredRun
from hil.rig.rig import Rig


class Coverage:
    """A replay runs to the last kept instant. It can be exact only if nothing is missing before that."""

    def __init__(self, stored: StoredRun, recorded: Rig) -> None:
        record, folder = stored.record, stored.folder.path
        self._spans, self._omissions = kept_spans(record), " ".join(omissions(record, recorded))
        self._start_ns, self._cadence = record.facts["timing"]["start_ns"], recorded.cadence
        self._total: int = record.rows("SELECT count(*) FROM instants")[0][0]
        if not self._total:
            raise InputError(f"{folder}: the run ended before its first instant")
        if not self._spans:
            raise InputError(f"{folder}: it has no frames to replay. {self._omissions}")
        if (source := record.facts.get("replay")) and source["gaps"]:
            raise InputError(f"{folder}: this is a replay of a record with gaps; replay {source['of']} itself")
        self.instants = self._spans[-1].stop
        self.not_kept = self._total - sum(map(len, self._spans))
        self.has_gaps = self._spans != [range(self.instants)] or bool(record.facts.get("dropped_chunks"))

    def notes(self) -> Iterator[str]:
        if self._omissions:
            yield f"Of the recorded run: {self._omissions}"
        if self.instants < self._total:
            yield f"Only the first {self.instants:,} of its {self._total:,} instants could be replayed."
        if self.has_gaps:
            yield (
                "With gaps in its frames it cannot be repeated exactly, and gets no verdict. The instants in the gaps "
                "count as misses with no data, and the alarms that began there are left out."
            )

    def drop_alarms_of_gaps(self, replayed: Record) -> None:
        """That a device is silent in a gap says nothing about the device."""
        kept = Spans((span.start, span.stop) for span in self._spans)
        starts = replayed.rows(f"SELECT id, start_ns - {self._start_ns} FROM alarms")
        replayed.drop_alarms([alarm for alarm, start_ns in starts if self._cadence.nearest(start_ns) not in kept])
