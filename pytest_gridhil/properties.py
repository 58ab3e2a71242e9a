"""A run's provenance and key figures, as properties of its test in the JUnit file."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from importlib.metadata import version

from hil.bench.bookkeeping import RunResult
from hil.grid.file import grid_to_table
from hil.rig.rig import Rig

_FROM_SUMMARY = ("verdict", "folder", "clock", "start", "seed", "method", "instants", "latency_ms", "voltage_error_pu")


def junit_properties(rig: Rig, result: RunResult) -> Iterator[tuple[str, object]]:
    """The names are the summary's, joined with dots. What the run could not know is left out."""
    summary = result.summary
    stated = json.dumps({**rig.table, "grid": rig.grid and grid_to_table(rig.grid)}, default=str)
    yield "version", version("gridhil")
    yield "rig", rig.source
    yield "rig_sha256", hashlib.sha256(stated.encode()).hexdigest()
    for device, (name, health) in zip(rig.devices, summary["devices"].items(), strict=True):
        if not device.is_emulated:
            yield f"devices.{name}.address", device.address
            yield from _flat(f"devices.{name}.particulars", health["particulars"])
    for key in _FROM_SUMMARY:
        yield from _flat(key, summary[key])
    yield "false_alarms.count", summary["false_alarms"]["count"]
    for check in summary["checks"]:
        yield from _flat(f"checks.{check['name']}", {key: check[key] for key in ("value", "limit", "passed")})


def _flat(name: str, value: object) -> Iterator[tuple[str, object]]:
    if isinstance(value, Mapping):
        for key, inner in value.items():
            yield from _flat(f"{name}.{key}", inner)
    elif value is not None:
        yield name, value
