"""Whether a replay came out as the recorded run did, bit for bit."""

from itertools import zip_longest

from hil.results.record import Record

_INSTANTS = """
    SELECT outcome, cause, readings, rejected, state FROM instants LEFT JOIN states USING (number)
    WHERE number < {} ORDER BY number
"""
_PARTS = ("outcome", "cause", "readings", "rejected values", "estimate")
_ALARMS = "SELECT * FROM alarms ORDER BY id"
_ALARMS_UNTIL = """
    SELECT id, kind, device, station, channel, start_ns, raised_ns, detail FROM alarms WHERE raised_ns <= {} ORDER BY id
"""


def differences(recorded: Record, replayed: Record, instants: int) -> list[str]:
    """Of so many instants. If the recorded run had more, its alarms went on beyond them, so their ends are left out."""
    found, first, count = [], "", 0
    streams = (record.stream(_INSTANTS.format(instants)) for record in (recorded, replayed))
    pairs = zip_longest(*streams, fillvalue=(None,) * len(_PARTS))
    for number, (before, after) in enumerate(pairs):
        if parts := [part for part, old, new in zip(_PARTS, before, after, strict=True) if old != new]:
            first, count = first or f"instant {number}, in its {parts[0]}", count + 1
    if count:
        found.append(f"{count} of the instants differ, the first being {first}")
    last, *later = recorded.rows(f"SELECT instant_ns FROM instants WHERE number >= {instants - 1} LIMIT 2")
    alarms = _ALARMS_UNTIL.format(last[0]) if later else _ALARMS
    old, new = (list(map(tuple, record.rows(alarms))) for record in (recorded, replayed))
    if old != new:
        found.append(
            f"the alarms differ: there were {len(old)}, and {len({*old} & {*new})} of these {len(new)} are alike"
        )
    return found
