"""Which instants a record has the bulk of, and what to tell a reader about the others."""

from collections.abc import Iterator
from typing import Any

from hil.results.record import Record
from hil.results.spans import seconds
from hil.rig.record import format_size
from hil.rig.rig import Rig

_MOST_LISTED = 100
_BULK = "frames, states and traces"


def kept_spans(record: Record) -> list[range]:
    return [range(first, last + 1) for first, last in record.stream("SELECT first, last FROM kept ORDER BY first")]


def kept_summary(record: Record, rig: Rig) -> dict[str, Any]:
    def elapsed_s(number: int) -> float:
        return seconds(rig.cadence.time_ns(number))

    spans, full_from = kept_spans(record), record.facts.get("full_from")
    return {
        "keep": record.facts["keep"],
        "cap_bytes": record.facts.get("cap_bytes"),
        "instants": sum(map(len, spans)),
        "windows": len(spans),
        "windows_s": [[elapsed_s(span.start), elapsed_s(span.stop)] for span in spans[:_MOST_LISTED]],
        "full_from_s": None if full_from is None else elapsed_s(full_from),
    }


def omissions(record: Record, rig: Rig) -> Iterator[str]:
    """A sentence for each reason why the record lacks something."""
    kept = kept_summary(record, rig)
    (total,) = record.rows("SELECT count(*) FROM instants")[0]
    if kept["keep"] == "none":
        yield f'The {_BULK} were not kept, as record.keep is "none"; the deadline log is whole.'
    elif kept["keep"] == "troubles" and kept["instants"] < total:
        windows = f"{kept['windows']:,} window{'s' * (kept['windows'] != 1)}"
        yield (
            f"The {_BULK} were kept only around faults, alarms and misses: for {kept['instants']:,} of {total:,} "
            f"instants, in {windows}; the deadline log is whole."
        )
    if kept["full_from_s"] is not None:
        is_stated = kept["cap_bytes"] == rig.settings.record.cap_bytes
        limit = "its record.cap" if is_stated else "the room on the disk"
        yield (
            f"The record reached {limit} of {format_size(kept['cap_bytes'])}, so from {kept['full_from_s']:g} s on "
            "it has no frames, states, traces or clock offsets; the deadline log is whole."
        )
    if dropped := record.facts.get("dropped_chunks"):
        yield f"The disk fell behind: {dropped} reads are missing from the record, with the states of their instants."
