"""What `hil probe` heard, as facts, and as a rig section with the facts in its comments."""

import cmath
import json
import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from drivers.reading import Channel, Kind, Quality, Reading
from hil.bench.probe import Hearing
from hil.cli.text import printable
from hil.inputs.units import format_duration
from hil.loop.histogram import Histogram
from hil.loop.host_clock import HostClock
from hil.results.findings import measured_rate_hz
from hil.results.misses import utc_text
from hil.rig.feeds import UNNAMED

_FLAGS = {
    Quality.INVALID: "values invalid",
    Quality.UNSYNCHRONISED: "clock not synchronised",
    Quality.SUSPECT: "a device error, or a change of configuration",
    Quality.MODIFIED: "values modified",
}
_TIME_SOURCES = {"device": "the device's clock", "pps": "a count from its PPS input", "host": "this host's clock"}


def describe(hearing: Hearing, host: HostClock) -> dict[str, Any]:
    readings, last = hearing.readings, hearing.readings[-1]
    delays = Histogram(last.arrival_ns - last.timestamp_ns)
    for reading in readings:
        delays.add(reading.arrival_ns - reading.timestamp_ns)
    quality = np.bitwise_or.reduce(np.frombuffer(b"".join(each.quality for each in readings), np.uint8))
    return {
        "device": hearing.keys,
        "particulars": hearing.particulars,
        "stations": [station.name for station in last.layout.stations],
        "frames": len(readings),
        "bad_frames": hearing.bad_frames,
        "stated_rate_hz": None if last.layout.rate_hz is None else float(last.layout.rate_hz),
        "rate_hz": measured_rate_hz(np.unique([each.timestamp_ns for each in readings])),
        "delay_ms": delays.spread_ms() if hearing.is_live else None,
        "host_clock_error_ms": None if host.error_ns is None else host.error_ns / 1e6,
        "time": utc_text(last.timestamp_ns),
        "time_source": last.time_source.value,
        "time_error_us": None if last.time_error_ns is None else last.time_error_ns / 1e3,
        "flags": [text for flag, text in _FLAGS.items() if quality & flag],
        "channels": list(_channels(last)),
    }


def section_text(facts: dict[str, Any]) -> str:
    rows = [*facts["particulars"].items(), *_figures(facts)]
    width = max(len(title) for title, _ in rows)
    lines = [f"# {printable(title):{width}}  {printable(text)}" for title, text in rows]

    keys = dict(facts["device"])
    stated = keys.pop("channels", {})
    if rate_hz := facts["stated_rate_hz"] or facts["rate_hz"]:
        keys.setdefault("rate", _rate(rate_hz))
    # Sections that are pasted together must differ in name.
    place = keys.get("idcode") or keys.get("topic") or re.split("/+", keys["address"].rstrip("/"))[-1]
    name = f"{'pmu' if 'idcode' in keys else keys['driver']}-{place}"
    table = f"device.{re.sub(r'[^a-z0-9]+', '-', name.lower())}"
    lines += ["", f"[{table}]", *(f"{_key(key)} = {_value(value)}" for key, value in keys.items())]

    advice = f'complete each "{UNNAMED}" as in "V:2", "I:2:1" or "Vdc:d2", or delete its line'
    lines += ["", f"[{table}.channels]    # {advice}"]
    usable = [channel for channel in facts["channels"] if channel["kind"] in (Kind.PHASOR, Kind.ANALOG)]
    entries = [f"{_key(channel['name'])} = {_value(_entry(channel, stated))}" for channel in usable]
    width = max(map(len, entries), default=0)
    lines += [f"{entry:{width}}    # {_shown(channel)}" for entry, channel in zip(entries, usable, strict=True)]
    return "\n".join(lines)


def _channels(reading: Reading) -> Iterator[dict[str, Any]]:
    layout = reading.layout
    uses = Counter(channel.name for channel in layout.channels)
    for channel, value in zip(layout.channels, reading.values.tolist(), strict=True):
        name = channel.name if uses[channel.name] == 1 else f"{layout.stations[channel.station].name}/{channel.name}"
        yield {"name": name, "kind": channel.kind.value, "unit": channel.unit, "value": _number(channel, value)}


def _number(channel: Channel, value: complex) -> list[float] | float | None:
    if not cmath.isfinite(value):
        return None
    return [abs(value), math.degrees(cmath.phase(value))] if channel.kind is Kind.PHASOR else value.real


def _figures(facts: dict[str, Any]) -> Iterator[tuple[str, str]]:
    rate = f", {facts['rate_hz']:.5g} a second" if facts["rate_hz"] else ""
    yield "heard", f"{facts['frames']} frames{rate}, {facts['bad_frames']} bad"
    error = f", within {format_duration(facts['time_error_us'] * 1e3)}" if facts["time_error_us"] else ""
    yield "last stamp", f"{facts['time']} by {_TIME_SOURCES[facts['time_source']]}{error}"
    yield "flags", ", ".join(facts["flags"]) or "none"
    if facts["delay_ms"] and facts["time_source"] != "host":
        spread = ", ".join(f"{name} {format_duration(ms * 1e6)}" for name, ms in facts["delay_ms"].items())
        host_ms = facts["host_clock_error_ms"]
        doubt = "is not known to be right" if host_ms is None else f"is within {format_duration(host_ms * 1e6)}"
        yield "delay", f"{spread}, by this host's clock, which {doubt}"
    for kind in (Kind.FREQUENCY, Kind.ROCOF):
        if shown := [_shown(channel) for channel in facts["channels"] if channel["kind"] == kind]:
            yield kind.value, ", ".join(shown[:8]) + ", ..." * (len(shown) > 8)
    if bits := [channel for channel in facts["channels"] if channel["kind"] == Kind.DIGITAL]:
        yield "digitals set", ", ".join(channel["name"] for channel in bits if channel["value"]) or "none"


def _shown(channel: dict[str, Any]) -> str:
    value = channel["value"]
    if value is None:
        return "missing"
    size, angle = (value[0], f" at {value[1]:.2f} deg") if isinstance(value, list) else (value, "")
    return printable(f"{size:.7g} {channel['unit']}".rstrip() + angle)


def _entry(channel: dict[str, Any], stated: Mapping[str, Any]) -> Any:
    kind = {"V": "V", "A": "I"}.get(channel["unit"]) if channel["kind"] == Kind.PHASOR else None
    quantity = f"{kind}:{UNNAMED}" if kind else UNNAMED
    own = stated.get(channel["name"], quantity)
    return own if isinstance(own, str) else {"measures": quantity, **own}


def _rate(rate_hz: float) -> int | float | str:
    if rate_hz < 0.95:
        return f"every {1 / rate_hz:.3g} s"
    return round(rate_hz) if abs(round(rate_hz) / rate_hz - 1) < 0.01 else round(rate_hz, 2)


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _value(name)


def _value(value: object) -> str:
    """As TOML, on one line."""
    if isinstance(value, Mapping):
        return f"{{ {', '.join(f'{_key(key)} = {_value(each)}' for key, each in value.items())} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, str):
        escaped = (
            c if c.isprintable() else f"\\U{ord(c):08X}" for c in value.replace("\\", "\\\\").replace('"', '\\"')
        )
        return f'"{"".join(escaped)}"'
    return json.dumps(value)
