"""A PMU or concentrator that speaks IEEE C37.118."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import Field

from drivers.c37118 import PmuDecoder
from drivers.interface import Decoder, Link, Now
from drivers.links import make_link
from firmware_sim.interface import Firmware, Server
from firmware_sim.pmu import PhasorPmu
from firmware_sim.pmu_server import PmuServer
from hil.errors import InputError
from hil.inputs.tables import defaults_of
from hil.rig.devices.device import DeviceTable, Recording
from hil.rig.devices.hookup import Hookup
from hil.rig.devices.pmu_emulator import PmuEmulator

if TYPE_CHECKING:
    from drivers.capture import Capture, Stream


class PmuDevice(DeviceTable):
    idcode: int | None = Field(None, ge=0, le=65535)
    emulator: PmuEmulator = defaults_of(PmuEmulator)

    def decoder(self) -> Decoder:
        return PmuDecoder(self.idcode)

    def link(self, address: str, now: Now) -> Link:
        return make_link(address, now)

    def recording(self, path: Path, opened: dict[Path, Any]) -> Recording:
        from drivers.capture import open_capture  # dpkt is slow to import, and most rigs need none

        capture = opened[path] = opened.get(path) or open_capture(path)
        stream = _choose(capture, self.idcode, path)
        times_ns = stream.first_timestamp_ns, stream.last_timestamp_ns, stream.least_delay_ns
        return Recording(*times_ns, lambda: capture.chunks(stream), capture.warnings)

    def firmware(self, hookup: Hookup) -> Firmware:
        return self.emulator.firmware(hookup, 1 if self.idcode is None else self.idcode)

    def server(self, firmware: Firmware, now: Now, host: str) -> Server:
        assert isinstance(firmware, PhasorPmu)
        return PmuServer(firmware, now, host, self.emulator.port)


def _choose(capture: "Capture", idcode: int | None, path: Path) -> "Stream":
    streams = [stream for stream in capture.streams if idcode in (None, stream.idcode)]
    has = ", ".join(
        f"{stream.idcode} {stream.source and f'from {stream.source}'}".strip() for stream in capture.streams
    )
    if not streams:
        raise InputError(f"{path} has no data with idcode {idcode}; it has {has or 'none at all'}")
    if len(streams) > 1:
        advice = "set the device's idcode" if idcode is None else "filter the capture down to one of them"
        raise InputError(f"{path} has several streams ({has}); {advice}")
    if not streams[0].has_configuration:
        raise InputError(
            f"{path} has no configuration frame for idcode {streams[0].idcode}, so its data cannot be read"
        )
    return streams[0]
