"""`hil check`: refuses what a run would refuse, contacts no device, and says what the rig can observe and detect."""

from collections.abc import Iterator
from typing import Any

from hil.bench.emulators import Emulation
from hil.bench.preparation import check_addresses, with_built_in_method
from hil.bench.recordings import Recordings
from hil.collector import seldom_collecting
from hil.grid.model import Grid
from hil.inputs.tables import Table
from hil.results.room import forecast_size
from hil.rig.limits import Limit
from hil.rig.rig import Rig

_FORMAT = 1


@seldom_collecting()
def check_rig(rig: Rig) -> dict[str, Any]:
    """What `hil check --json` prints."""
    check_addresses(rig, virtual=False)
    recordings = Recordings(rig)
    stage = Emulation.of(rig).stage
    observability, outcomes = None, ["unknown"] * len(rig.faults)
    surveyed, warnings = with_built_in_method(rig), recordings.warnings
    if rig.estimates and rig.has_own_method:
        warnings = [
            *warnings,
            f'"{rig.method}" is your own class, which this check neither loads nor can judge; '
            f'what it says of observability and faults holds for the "{surveyed.method}" method',
        ]
    if rig.estimates:
        from hil.bench.survey import Survey  # numba is slow to import

        survey = Survey(surveyed, stage.state(0) if stage.plant else None)
        observability = survey.report()
        outcomes = [survey.outcome(fault) for fault in rig.faults]
    pairs, size = list(zip(rig.devices, rig.feeds, strict=True)), forecast_size(rig)
    return {
        "format": _FORMAT,
        "rig": rig.name,
        "grid": rig.grid and _size(rig.grid),
        "method": rig.method,
        "devices": {
            feed.name: {"driver": device.driver, "address": device.address, "channels": len(device.channels)}
            for device, feed in pairs
        },
        "observability": observability,
        "faults": [
            {"kind": fault.kind, "device": fault.device, "channel": fault.target_channel(), "outcome": outcome}
            for fault, outcome in zip(rig.faults, outcomes, strict=True)
        ],
        "checks": [
            *_limits(rig.settings.check, ""),
            *(limit for device, feed in pairs if device.check for limit in _limits(device.check, f"{feed.name}.")),
        ],
        "record": {
            "keep": rig.settings.record.keep,
            "cap_bytes": size.cap_bytes,
            "duration_s": size.duration_s,
            "bytes": size.total_bytes,
            "full_after_s": size.full_after_s,
        },
        "warnings": [*(rig.grid.warnings if rig.grid else ()), *warnings],
    }


def _size(grid: Grid) -> dict[str, Any]:
    return {
        "name": grid.name,
        "buses": len(grid.buses),
        "branches": len(grid.all_branches),
        "dc_buses": len(grid.dc_buses),
        "dc_lines": len(grid.dc_lines),
        "converters": len(grid.lccs) + len(grid.vscs),
    }


def _limits(table: Table, prefix: str) -> Iterator[dict[str, str]]:
    for key, value in table:
        name = prefix + (type(table).model_fields[key].alias or key)
        if isinstance(value, Table):
            yield from _limits(value, f"{name}.")
        elif value is not None:
            yield {"name": name, "limit": value.text if isinstance(value, Limit) else str(value)}
