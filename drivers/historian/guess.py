"""Proposes a rig's keys for an export, from its headings and its first rows."""

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise
from typing import Any

from drivers.errors import FormatError
from drivers.historian.layout import numeric_headings, time_places
from drivers.sheets.sheet import Sheet
from drivers.timestamps import TimeFormat

_LONGEST_NAME = 200  # the patterns below take time by the square of it
_UNIT = r"(?: ?[(\[].*[)\]])?"
_MAGNITUDE = re.compile(rf"(.+?)[ _.:-]*mag(?:nitude)?{_UNIT}", re.IGNORECASE)
_ANGLE = re.compile(rf"(.+?)[ _.:-]*(?:ang(?:le)?|phase){_UNIT}", re.IGNORECASE)
_FREQUENCY = re.compile(rf"(?:.*[ _.:-])?freq(?:uency)?{_UNIT}", re.IGNORECASE)
_TAG = re.compile(r"(?:tag|point|signal)[ _]?(?:name|id)?|name", re.IGNORECASE)


def guess_keys(sheet: Sheet) -> dict[str, Any]:
    """A file whose times state no zone gets "UTC", in plain sight. An order of day and month is never guessed."""
    keys: dict[str, Any] = {}
    places = time_places(sheet)
    times = [" ".join(cell for p in places for cell in cells[p : p + 1]) for _, cells in sheet.sample]
    if not _times_ns(times, None) and _times_ns(times, "UTC"):
        keys["time_zone"] = "UTC"
    if rate := _rate(_times_ns(times, "UTC")):
        keys["rate"] = rate
    names = numeric_headings(sheet)
    tag = next(filter(_TAG.fullmatch, sheet.headings), None)
    value = next((name for name in sheet.headings if name.lower() == "value"), None)
    if tag and value:
        keys |= {"tag_column": tag, "value_column": value}
        place = sheet.headings.index(tag)
        names = list(dict.fromkeys(cells[place] for _, cells in sheet.sample if place < len(cells)))
    return keys | _phasor_keys([name for name in names if len(name) <= _LONGEST_NAME])


def _phasor_keys(names: Sequence[str]) -> dict[str, Any]:
    angles = {match[1]: name for name in names if (match := _ANGLE.fullmatch(name))}
    phasors = {
        match[1]: {"magnitude": name, "angle": angles[match[1]]}
        for name in names
        if (match := _MAGNITUDE.fullmatch(name)) and match[1] in angles
    }
    if not phasors:
        return {}
    keys: dict[str, Any] = {"phasors": phasors}
    for unit, spelling in (("rad", r"[(\[]rad"), ("deg", r"[(\[](deg|°)")):
        if all(re.search(spelling, phasor["angle"], re.IGNORECASE) for phasor in phasors.values()):
            keys["angle_unit"] = unit
    if len(frequencies := list(filter(_FREQUENCY.fullmatch, names))) == 1:
        keys["frequency_column"] = frequencies[0]
    return keys


def _times_ns(texts: Sequence[str], zone: str | None) -> list[int]:
    with suppress(FormatError):
        return sorted(set(map(TimeFormat(None, zone).parse, texts)))
    return []


def _rate(times_ns: Sequence[int]) -> int | str | None:
    steps_ns = sorted(late - early for early, late in pairwise(times_ns))
    if not steps_ns:
        return None
    usual_ns = [step_ns for step_ns in steps_ns if step_ns < 1.5 * steps_ns[len(steps_ns) // 2]]
    period_s = sum(usual_ns) / len(usual_ns) / 1e9
    if abs(round(1 / period_s) * period_s - 1) < 0.01:
        return round(1 / period_s) if period_s >= 1e-4 else None
    return f"every {period_s:.3g} s" if period_s < 1000 else None
