"""Finds the table of a driver by its name in a rig. Each is imported only when a rig names it."""

import re
from importlib import import_module

from hil.errors import InputError, suggest
from hil.rig.devices.device import DeviceTable

BUILT_IN = {
    "c37118": "PmuDevice",
    "serial": "SerialDevice",
    "scpi": "ScpiDevice",
    "mqtt": "MqttDevice",
    "modbus": "ModbusDevice",
    "csv": "CsvDevice",
}

_ENTRY_POINTS = "gridhil.drivers"
_MODULE_AND_CLASS = re.compile(r"\w+(\.\w+)*:\w+(\.\w+)*")


def table_of(driver: str) -> type[DeviceTable]:
    """`driver` is a built-in name, a name that an installed package offers, or "module:Class"."""
    if driver in BUILT_IN:
        module, name = driver, BUILT_IN[driver]
    elif _MODULE_AND_CLASS.fullmatch(driver) or driver in installed_drivers():
        module, name = "own", "OwnDevice"
    elif ":" in driver or re.search(r"\.[^\W\d]", driver):
        raise InputError(f'"{driver}" is not of the form "module:Class"; for Meter in meter.py, write "meter:Meter"')
    else:
        raise InputError(f'unknown driver "{driver}"; {suggest(driver, [*BUILT_IN, *installed_drivers()])}')
    table: type[DeviceTable] = getattr(import_module(f"hil.rig.devices.{module}"), name)
    return table


def installed_drivers() -> dict[str, str]:
    """Each name that a package offers, and its "module:Class". None of them is imported."""
    from importlib.metadata import entry_points  # slow, and most rigs need none

    return {point.name: f"{point.module}:{point.attr or ''}" for point in entry_points(group=_ENTRY_POINTS)}
