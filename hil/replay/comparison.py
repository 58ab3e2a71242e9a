"""Several methods on one recording."""

import threading
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hil.bench.progress import Watch
from hil.replay.changes import METHOD
from hil.replay.run import Replay, file_name
from hil.results.folder import claim_folder
from hil.results.stored import StoredRun

_FORMAT = 1


def compare_methods(
    stored: StoredRun, methods: Sequence[str], changes: Mapping[str, Any], out: Path | None,
    stop: threading.Event, watch: Watch,
) -> dict[str, Any]:  # fmt: skip
    """All are aligned afresh, so that the recorded method alone does not carry the recorded run's stalls."""
    replays = [Replay(stored, {**changes, METHOD: method}, afresh=True) for method in methods]
    names = [str(replay.rig.method).replace(":", ".") for replay in replays]  # this refuses one that does not suit
    folder = claim_folder(out, f"{file_name(replays[0].rig.name)}-methods")
    folder.record.unlink()
    rows: list[dict[str, Any]] = []
    try:
        for name, replay in zip(names, replays, strict=True):
            if not (rows and stop.is_set()):
                rows.append(_row(replay.run(folder.path / Path(name).name, stop, watch).summary))
    finally:
        if not rows:
            folder.discard()
    return {"format": _FORMAT, "of": str(stored.folder.path), "folder": str(folder.path), "methods": rows}


def _row(summary: dict[str, Any]) -> dict[str, Any]:
    scored = [fault["detected"] for fault in summary["faults"] if fault["detected"] is not None]
    return {
        **{key: summary[key] for key in ("method", "verdict", "folder", "interrupted", "voltage_error_pu")},
        "missed": summary["instants"]["total"] - summary["instants"]["on_time"],
        "alarms": len(summary["alarms"]),
        "false_alarms": summary["false_alarms"]["count"],
        "faults": len(scored),
        "faults_detected": sum(scored),
        "compute_ms": summary["replay"]["compute_ms"],
    }
