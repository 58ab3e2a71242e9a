"""What the devices read and the estimator made of it: chosen quantities, clock offsets and errors over time."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hil.grid.arrays import Floats, Ints
from hil.grid.quantity import parse_quantity
from hil.report.thinning import Axis, listed, listed_if_known, plain_columns
from hil.results.clock_offsets import offset_stride
from hil.results.record import Record

MOST_QUANTITIES = 24

_MOST_LINES = 6
_MOST_A_TROUBLE = 2
_SOURCES = ("measured", "estimated", "true")


def names(trouble: dict[str, Any], device: str, channel: str) -> bool:
    """Whether an alarm or a fault names a measurement, by its device and as far as it says by station and channel."""
    if trouble["device"] != device:
        return False
    taps = channel.split("+")
    if trouble.get("channel"):
        return trouble["channel"] in (channel, *taps, *(tap.rpartition("/")[2] for tap in taps))
    station, is_qualified, _ = channel.partition("/")
    return not (trouble.get("station") and is_qualified) or trouble["station"] == station


def quantities(record: Record, axis: Axis, troubles: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """Those that faults and alarms name come first, then voltages."""
    legend = record.facts.get("traces", [])
    named = [
        [k for k, each in enumerate(legend) if names(trouble, each["device"], each["channel"])][:_MOST_A_TROUBLE]
        for trouble in troubles
    ]
    kinds = [parse_quantity(each["quantity"]) for each in legend]
    rest = sorted(range(len(legend)), key=lambda k: kinds[k].unit != "V")
    chosen = list(dict.fromkeys([*(k for places in named for k in places), *rest]))[:MOST_QUANTITIES]
    if not chosen or not record.rows("SELECT 1 FROM traces LIMIT 1"):
        return []
    is_phasor = np.array([kinds[k].is_phasor for k in chosen])
    scale = np.array([np.degrees(1) if kinds[k].unit == "rad" else 1 for k in chosen])
    datum = _angle_datum(record, chosen)

    def decode(rows: Sequence[Any]) -> Floats:
        stored = np.frombuffer(b"".join(row[1] for row in rows), "<c8").reshape(len(rows), 3, -1)
        with np.errstate(all="ignore"):
            values = stored[:, :, chosen].astype(complex)
            turned = np.where(datum > 0, values * values[:, datum, range(len(chosen))][:, None].conj(), values)
            sizes = np.where(is_phasor, np.abs(values), values.real * scale)
            angles_deg = np.where(is_phasor & (turned != 0), np.angle(turned, deg=True), np.nan)
        return np.stack((sizes, angles_deg), axis=1).reshape(len(rows), -1)

    series = axis.read(record, "SELECT number, snapshot FROM traces", 6 * len(chosen), decode)
    sizes, angles_deg = series.reshape(2, 3, len(chosen), series.shape[1])
    return [
        {
            **legend[k],
            "unit": "°" if kinds[k].unit == "rad" else "pu" if legend[k]["per_unit"] else kinds[k].unit,
            "value": _by_source(sizes[:, place], 6),
            "angle_deg": _by_source(angles_deg[:, place], 4) if kinds[k].is_phasor else None,
            "angle_against": _SOURCES[datum[place]] if datum[place] else None,
        }
        for place, k in enumerate(chosen)
    ]


def voltage_errors(record: Record, axis: Axis) -> dict[str, Any]:
    """In per cent of nominal, over the buses of each instant."""
    query = "SELECT number, squared_error_pu / scored_buses, worst_error_pu FROM instants"
    mean_square, worst = axis.read(record, query, 2, plain_columns)
    return {"rms": listed_if_known(100 * np.sqrt(mean_square), 5), "worst": listed_if_known(100 * worst, 5)}


def clock_offsets(record: Record, axis: Axis) -> dict[str, Any]:
    """The clocks that strayed furthest, and how many were tracked."""
    keepers = record.facts.get("clocks")
    if not keepers:
        return {"tracked": 0, "lines": []}
    peaks_us, stride = np.full(len(keepers), -1.0), offset_stride(len(keepers))
    for (blob,) in record.stream(f"SELECT offsets_us FROM clock_offsets WHERE number > {axis.numbers.start - stride}"):
        np.fmax(peaks_us, np.abs(np.frombuffer(blob, "<f4")), out=peaks_us)
    furthest = [k for k in np.argsort(-peaks_us, kind="stable")[:_MOST_LINES].tolist() if peaks_us[k] >= 0]
    if not furthest:
        return {"tracked": 0, "lines": []}

    def decode(rows: Sequence[Any]) -> Floats:
        offsets_us = np.frombuffer(b"".join(cell for row in rows for cell in row[1:]), "<f4")
        return offsets_us.reshape(len(rows), -1).astype(np.float64)

    # An instant that has no offsets of its own shows the latest.
    cells = ", ".join(f"substr(offsets_us, {4 * k + 1}, 4)" for k in furthest)
    latest = f"SELECT max(number) FROM clock_offsets WHERE number <= i.number AND number > i.number - {stride}"
    query = f"SELECT i.number, {cells} FROM instants i JOIN clock_offsets c ON c.number = ({latest})"
    lines = [
        {"name": " ".join(filter(None, keepers[k])), "values": listed(offsets_us, 2)}
        for k, offsets_us in zip(furthest, axis.read(record, query, len(furthest), decode), strict=True)
    ]
    return {"tracked": int((peaks_us >= 0).sum()), "lines": lines, "stride": stride}


def device_errors(record: Record, axis: Axis, summary: dict[str, Any]) -> list[dict[str, Any]]:
    """In per cent, for the devices under test that were furthest from their reference."""
    ids = {name: number for number, name in record.rows("SELECT id, name FROM devices")}
    found = [
        (health["findings"][error]["max"], name, error)
        for name, health in summary["devices"].items()
        for error in ("tve", "dc_error")
        if health["findings"] and health["findings"][error]
    ]
    start_ns, lines = int(record.facts["timing"]["start_ns"]), []
    for _, name, error in sorted(found, reverse=True)[:_MOST_LINES]:
        number = f"CAST(round((timestamp_ns - {start_ns}) * {axis.rate_hz / 1e9}) AS INTEGER)"
        worst = f"SELECT {number} AS number, max({error}) FROM comparisons WHERE device = {int(ids[name])}"
        within = f"timestamp_ns BETWEEN {start_ns} + ({{first}} - 1) * {1e9 / axis.rate_hz}"
        within += f" AND {start_ns} + ({{last}} + 1) * {1e9 / axis.rate_hz}"
        (errors,) = axis.read(record, f"{worst} AND {within} GROUP BY 1", 1, plain_columns)
        lines.append({"name": f"{name} {'TVE' if error == 'tve' else 'error'}", "values": listed(100 * errors, 5)})
    return sorted(lines, key=lambda line: str(line["name"]))


def _angle_datum(record: Record, chosen: list[int]) -> Ints:
    """Phasors turn, so angles are shown against the truth (2), or else the estimate (1), or else as they are (0)."""
    first = record.rows("SELECT snapshot FROM traces LIMIT 1")
    has_truth = np.isfinite(np.frombuffer(first[0][0], "<c8").reshape(3, -1)[2, chosen]) if first else False
    has_estimates = bool(record.rows("SELECT 1 FROM instants WHERE iterations NOT NULL LIMIT 1"))
    return np.where(has_truth, 2, np.full(len(chosen), int(has_estimates)))


def _by_source(series: Floats, decimals: int) -> dict[str, Any]:
    return {source: listed_if_known(values, decimals) for source, values in zip(_SOURCES, series, strict=True)}
