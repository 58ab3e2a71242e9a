"""Changes to a rig from outside its file, as `--set KEY=VALUE` makes them."""

import copy
import re
import tomllib
from collections.abc import Mapping
from typing import Any

from hil.errors import InputError

_STEP = re.compile(r'\s*(?:"([^"]*)"|\[(\d+)\]|([^."\[\]]+?))\s*(?:\.|(?=\[)|$)')


def parse_override(text: str) -> tuple[str, Any]:
    match = re.fullmatch(r'((?:"[^"]*"|[^="])+)=(.*)', text, re.DOTALL)
    if match is None:
        raise InputError(f'--set {text}: expected KEY=VALUE, such as --set "fault.1.offset=50 us"')
    return match[1].strip(), parse_value(match[2].strip())


def parse_value(text: str) -> Any:
    """It is read as TOML, and else taken as text, so that `wait=5 ms` needs no inner quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def override(table: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    changed = copy.deepcopy(dict(table))
    for key, value in changes.items():
        *way, last = _steps(key)
        holder: Any = changed
        for step in way:
            holder = holder.setdefault(step, {}) if isinstance(holder, dict) else holder[_entry(key, holder, step)]
        holder[last if isinstance(holder, dict) else _entry(key, holder, last)] = copy.deepcopy(value)
    return changed


def _steps(key: str) -> list[str]:
    steps: list[str] = []
    position = 0
    while position < len(key) or not steps:
        if (match := _STEP.match(key, position)) is None:
            raise InputError(f'cannot set "{key}": write the keys with dots, such as device.pmu5.address')
        steps.append(next(group for group in match.groups() if group is not None))
        position = match.end()
    return steps


def _entry(key: str, holder: object, step: str) -> int:
    if not isinstance(holder, list):
        raise InputError(f'cannot set "{key}": what stands before "{step}" is {holder!r}, not a table')
    if not step.isdecimal() or not 1 <= int(step) <= len(holder):
        raise InputError(f'cannot set "{key}": that list has {len(holder)} entries, numbered from 1')
    return int(step) - 1
