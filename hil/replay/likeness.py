"""Whether a replay came out as the recorded run did, bit for bit."""

from itertools import zip_longest

from hil.results.record import Record

_INSTANTS = "SELECT outcome, cause, readings, rejected, state FROM instants ORDER BY number"
_PARTS = ("outcome", "cause", "readings", "rejected values", "estimate")
_ALARMS = "SELECT * FROM alarms ORDER BY id"


def differences(recorded: Record, replayed: Record) -> list[str]:
    found, first, count = [], "", 0
    pairs = zip_longest(recorded.stream(_INSTANTS), replayed.stream(_INSTANTS), fillvalue=(None,) * len(_PARTS))
    for number, (before, after) in enumerate(pairs):
        if parts := [part for part, old, new in zip(_PARTS, before, after, strict=True) if old != new]:
            first, count = first or f"instant {number}, in its {parts[0]}", count + 1
    if count:
        found.append(f"{count} of the instants differ, the first being {first}")
    old, new = (list(map(tuple, record.rows(_ALARMS))) for record in (recorded, replayed))
    if old != new:
        found.append(
            f"the alarms differ: there were {len(old)}, and {len({*old} & {*new})} of these {len(new)} are alike"
        )
    return found
