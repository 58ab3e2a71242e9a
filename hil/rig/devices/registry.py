"""Finds the table of a driver by its name in a rig. Each is imported only when a rig names it."""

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


def table_of(driver: str) -> type[DeviceTable]:
    if driver not in BUILT_IN:
        raise InputError(f'unknown driver "{driver}"; {suggest(driver, BUILT_IN)}')
    table: type[DeviceTable] = getattr(import_module(f"hil.rig.devices.{driver}"), BUILT_IN[driver])
    return table
