"""Whether a replay came out as the recorded run did."""

from itertools import zip_longest

import numpy as np

from hil.results.record import Record

_ROUNDING_PU = 1e-6  # another processor, or another release of a library, rounds differently
_INSTANTS = """
    SELECT outcome, cause, readings, rejected, state FROM instants LEFT JOIN states USING (number)
    WHERE number < {} ORDER BY number
"""
_PARTS = ("outcome", "cause", "readings", "rejected values", "estimate")
_ALARMS = "SELECT * FROM alarms ORDER BY id"
_ALARMS_UNTIL = """
    SELECT id, kind, device, station, channel, start_ns, raised_ns, detail FROM alarms WHERE raised_ns <= {} ORDER BY id
"""


def differences(recorded: Record, replayed: Record, instants: int) -> tuple[list[str], float]:
    """Of so many instants: how they differ, and by how much the estimates that count as alike do, in per unit.

    If the recorded run had more instants, its alarms went on beyond them, so their ends are left out.
    """
    found, first, count, rounding_pu = [], "", 0, 0.0
    streams = (record.stream(_INSTANTS.format(instants)) for record in (recorded, replayed))
    pairs = zip_longest(*streams, fillvalue=(None,) * len(_PARTS))
    for number, (before, after) in enumerate(pairs):
        parts = [part for part, old, new in zip(_PARTS, before, after, strict=True) if old != new]
        if parts == ["estimate"] and (distance_pu := _distance_pu(before[-1], after[-1])) <= _ROUNDING_PU:
            rounding_pu = max(rounding_pu, distance_pu)
        elif parts:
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
    return found, rounding_pu


def _distance_pu(old: bytes | None, new: bytes | None) -> float:
    if old is None or new is None:
        return np.inf
    before, after = (np.frombuffer(blob, "<c16") for blob in (old, new))
    known = np.isfinite(before)
    if (known != np.isfinite(after)).any():
        return np.inf
    with np.errstate(over="ignore"):
        return float(np.abs(before[known] - after[known]).max(initial=0))
