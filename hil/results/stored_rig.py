"""A rig as its record keeps it: with what this computer chose for it written in, and its secrets left out."""

import re
from functools import cache
from typing import Any

from hil.rig.devices.registry import BUILT_IN, installed_drivers
from hil.rig.rig import Rig

_WITHHELD = "(withheld)"
_SECRET = r"(?:pass(?:word|wd|phrase)|secret|token|api[_-]?key|credentials?|authorization)"
_SECRET_KEY = re.compile(rf"{_SECRET}$", re.IGNORECASE)
_SECRET_IN_ADDRESS = re.compile(rf"(://)[^/?\s]*(?=@)|({_SECRET}=)[^&;\s]*", re.IGNORECASE)


def stored_table(rig: Rig) -> dict[str, Any]:
    devices = zip(rig.table["device"].items(), rig.devices, strict=True)
    table = {**rig.table, "device": {name: _device(keys, device.driver) for (name, keys), device in devices}}
    if rig.method is not None:  # a later release might pick another
        table["estimator"] = without_secrets(table.get("estimator", {})) | {"method": rig.method}
    return table


def without_secrets(value: Any, key: str = "") -> Any:
    """For what goes to a lab's own class. The built-in drivers refuse a login in the rig."""
    if _SECRET_KEY.search(key):
        return _WITHHELD
    if isinstance(value, dict):
        return {name: without_secrets(each, str(name)) for name, each in value.items()}
    if isinstance(value, list):
        return [without_secrets(each) for each in value]
    return _SECRET_IN_ADDRESS.sub(rf"\1\2{_WITHHELD}", value) if isinstance(value, str) else value


def _device(keys: dict[str, Any], driver: str) -> dict[str, Any]:
    if driver in BUILT_IN:
        return keys
    free = {key: without_secrets(keys[key]) for key in ("address", "options") if key in keys}
    return keys | free | {"driver": _class_of(driver)}


@cache
def _class_of(driver: str) -> str:
    """So that the record opens where the package that offers the name is not installed."""
    return driver if ":" in driver else installed_drivers()[driver]
