"""Scans of a Modbus TCP device's registers. Only `drivers.modbus.link` needs pymodbus."""

from drivers.modbus.decoder import ModbusDecoder
from drivers.modbus.registers import Block, Point, plan_blocks
from drivers.modbus.scan import Scan

__all__ = ["Block", "ModbusDecoder", "Point", "Scan", "plan_blocks"]
