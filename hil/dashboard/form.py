"""What the page's form offers, and the keys of a `[[fault]]` that a filled form stands for."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from hil.rig.rig import Rig

FIELDS = frozenset({"kind", "device", "channel", "size", "length"})


class Kind(NamedTuple):
    size_key: str | None = None  # what the rig file calls its size
    example: str = ""
    has_channel: bool = False
    has_device: bool = True


KINDS = {
    "gross-error": Kind("size", "20 sigma", has_channel=True),
    "gain-error": Kind("size", "5 %", has_channel=True),
    "offset-error": Kind("size", "0.05 pu", has_channel=True),
    "noise": Kind("size", "20 sigma", has_channel=True),
    "saturation": Kind("limit", "0.8 pu", has_channel=True),
    "frozen": Kind(has_channel=True),
    "reversed-polarity": Kind(has_channel=True),
    "swapped-phases": Kind("order", "acb", has_channel=True),
    "angle-bias": Kind("size", "2 deg", has_channel=True),
    "time-skew": Kind("offset", "200 us"),
    "time-drift": Kind("rate", "100 ppm"),
    "time-jitter": Kind("offset", "100 us"),
    "time-spikes": Kind("offset", "500 us"),
    "time-jump": Kind("offset", "1 s"),
    "leap-second": Kind(),
    "loss": Kind("probability", "20 %"),
    "outage": Kind(),
    "delay": Kind("delay", "50 ms"),
    "delay-jitter": Kind("delay", "30 ms"),
    "duplicates": Kind(),
    "reordering": Kind(),
    "slow-estimator": Kind("delay", "30 ms", has_device=False),
}


def choices(rig: Rig) -> dict[str, Any]:
    return {
        "kinds": {name: kind._asdict() for name, kind in KINDS.items() if kind.has_device or rig.estimates},
        "devices": [{"name": feed.name, "channels": list(feed.taps)} for feed in rig.feeds],
    }


def fault_of(form: Mapping[str, str]) -> tuple[dict[str, str], str | None]:
    """Its keys and its length. An empty field is a key left out; the rig judges the rest."""
    keys = {field: text for field, text in form.items() if text.strip()}
    length = keys.pop("length", None)
    if "size" in keys:
        keys[KINDS.get(keys.get("kind", ""), Kind()).size_key or "size"] = keys.pop("size").strip()
    return keys, length
