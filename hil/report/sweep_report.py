"""report.html of a sweep: a curve for each fault, along one of the keys that were varied."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hil.errors import InputError
from hil.inputs.units import split_amount
from hil.report.page import REPORT, write_page
from hil.results.stored import blaming_damage, has_file, read_results

SWEEP_FORMAT = 1

_MOST_CURVES = 6
_LOG_FROM_RATIO = 20
_PERCENTAGES = {
    "probability": "probability",
    "low": "probability_low",
    "high": "probability_high",
    "voltage_error": "voltage_error_pu",
}


def is_sweep(path: Path) -> bool:
    return (path / "sweep.sqlite").is_file()


def report_sweep(folder: Path, out: Path | None) -> Path:
    stored, remedy = folder / "results.json", "repeat the sweep's command to write it"
    if not has_file(stored):
        raise InputError(f"{folder}: this sweep has no results yet; repeat its command to finish it")
    with blaming_damage(folder):
        results, file = read_results(stored, SWEEP_FORMAT, remedy), out or folder / REPORT
        write_page(file, f"{results['rig']}: sweep", sweep_data(results))
    return file


def sweep_data(results: dict[str, Any]) -> dict[str, Any]:
    rows = results["rows"]
    values = {key: list(dict.fromkeys(str(row["point"][key]) for row in rows)) for key in rows[0]["point"]}
    if not values:
        return {"kind": "sweep", "results": results, "curves": []}
    across = results["smallest"][0]["key"] if results["smallest"] else max(values, key=lambda key: len(values[key]))
    axis, places = _axis(across, values[across])
    # A fault that is not the one varied has a flat curve, which would hide the one that matters.
    varied = [row for row in rows if across.startswith(f"fault.{row['fault']}.")] or rows
    grouped: dict[str, list[tuple[float, dict[str, Any]]]] = {}
    for row in varied:
        fault = " ".join(filter(None, (row[key] for key in ("kind", "device", "station", "channel"))))
        others = [f"{key} = {value}" for key, value in row["point"].items() if key != across]
        name = ", ".join(filter(None, (fault and f"{row['fault']}. {fault}", *others))) or results["rig"]
        grouped.setdefault(name, []).append((places[str(row["point"][across])], row))
    curves = [_curve(name, points) for name, points in list(grouped.items())[:_MOST_CURVES]]
    return {"kind": "sweep", "results": results, "axis": axis, "curves": curves, "curve_count": len(grouped)}


def _axis(key: str, values: list[str]) -> tuple[dict[str, Any], dict[str, float]]:
    """Values that are no amounts, such as methods, are set at 0, 1, 2 and named."""
    try:
        unit = split_amount(values[0])[1]
        amounts = [split_amount(value, unit)[0] for value in values]
    except InputError:
        return {"label": key, "names": values}, {value: place for place, value in enumerate(values)}
    steps = np.diff(sorted(amounts))
    is_log = len(steps) > 1 and 0 < _LOG_FROM_RATIO * min(amounts) <= max(amounts) and steps[-1] > 2 * steps[0]
    label = f"{key} ({'µs' if unit == 'us' else unit})" if unit else key
    return {"label": label, "is_log": bool(is_log)}, dict(zip(values, amounts, strict=True))


def _curve(name: str, points: Sequence[tuple[float, dict[str, Any]]]) -> dict[str, Any]:
    places, rows = zip(*sorted(points, key=lambda point: point[0]), strict=True)
    shares = {name: [row[key] and 100 * row[key] for row in rows] for name, key in _PERCENTAGES.items()}
    return {"name": name, "x": places, "after_ms": [row["after_ms_median"] for row in rows], **shares}
