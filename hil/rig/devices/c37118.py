"""A PMU or concentrator that speaks IEEE C37.118."""

import re
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from pydantic import Field, model_validator

from drivers.c37118 import DataCodec, Frame, PmuDecoder
from drivers.c37118.baud import SerialPmuDecoder, baud_shortfall
from drivers.c37118.description import frame_configuration
from drivers.errors import DriverError
from drivers.interface import Decoder, Link, Now
from drivers.links import make_link
from drivers.links.address import Transport, transport_of
from drivers.links.primed import PrimedLink
from firmware_sim.interface import Firmware, Server
from firmware_sim.pmu_conversation import Pmu
from hil.errors import InputError, located
from hil.inputs.tables import FilePath, defaults_of
from hil.rig.devices.device import CAPTURE, DeviceTable, Recording
from hil.rig.devices.hookup import Hookup
from hil.rig.devices.pmu_transport import WiredPmuEmulator

if TYPE_CHECKING:
    from drivers.capture import Capture, Stream

_SPONTANEOUS = (Transport.UDP_LISTEN, Transport.MULTICAST)
_ALWAYS_COMMANDED = (Transport.TCP, Transport.UDP, Transport.TCP_UDP)
_LIKELY_BAUDS = (115200, 57600, 38400, 19200, 9600)
_HOST_AND_PORT = re.compile(r"(?:[\w.-]+|\[[^\]]+\]):(?P<port>\d+)|\d+(?:\.\d+){3}|\[[^\]]+\]")


class PmuDevice(DeviceTable):
    is_stream = True

    idcode: int | None = Field(None, ge=0, le=65535)
    baud: int = Field(115200, gt=0)
    configuration: FilePath | None = None
    emulator: WiredPmuEmulator = defaults_of(WiredPmuEmulator)

    @model_validator(mode="after")
    def _refuse_a_needless_configuration(self) -> Self:
        if self.configuration and (transport := transport_of(self.address)) in _ALWAYS_COMMANDED:
            raise ValueError(f'over {transport}:// the device is asked for its configuration; remove "configuration"')
        return self

    @classmethod
    def guesses(cls, address: str) -> list[dict[str, Any]]:
        if address.startswith(CAPTURE):
            idcodes = _idcodes_in(Path(address.removeprefix(CAPTURE).strip()))
            return [{"address": address, "idcode": idcode} for idcode in idcodes] or [{"address": address}]
        if _has_a_baud(address):
            return [{"address": address, "baud": baud} for baud in _LIKELY_BAUDS]
        if transport_of(address):
            return [{"address": address}]
        if bare := _HOST_AND_PORT.fullmatch(address):
            schemes = ("udp", "tcp") if bare["port"] == "4713" else ("tcp", "udp")
            return [{"address": f"{scheme}://{address}"} for scheme in schemes]
        return []

    def learned(self, decoder: Decoder) -> dict[str, Any]:
        assert isinstance(decoder, PmuDecoder)
        return {} if decoder.idcode is None else {"idcode": decoder.idcode}

    def particulars(self, decoder: Decoder) -> dict[str, str]:
        assert isinstance(decoder, PmuDecoder)
        return decoder.particulars()

    def decoder(self) -> Decoder:
        if self.is_emulated:
            return PmuDecoder(self.idcode, commands=self.emulator.transport not in _SPONTANEOUS)
        commands = self.configuration is None and transport_of(self.address) not in _SPONTANEOUS
        if _has_a_baud(self.address):
            return SerialPmuDecoder(self.idcode, self.baud, commands=commands)
        return PmuDecoder(self.idcode, commands=commands)

    def link(self, address: str, now: Now) -> Link:
        link = make_link(address, now, baud=self.baud, idcode=self.idcode)
        # An emulator sends its own configuration, which the real device's file does not describe.
        if self.configuration is None or self.is_emulated:
            return link
        return PrimedLink(link, self._configuration_frame)

    @cached_property
    def _configuration_frame(self) -> bytes:
        assert self.configuration is not None
        with located("configuration", DriverError):
            frame = _configuration_in(_open(self.configuration), self.idcode)
        return frame_configuration(frame.type, frame.idcode, 0, frame.body, version=frame.version)

    def recording(self, path: Path, opened: dict[Path, Any]) -> Recording:
        capture = opened[path] = opened.get(path) or _open(path)
        stream = _choose(capture, self.idcode, path)
        if not stream.has_configuration:
            if self.configuration is None:
                raise InputError(
                    f"{path} has no configuration frame for idcode {stream.idcode}, so its data cannot be read; "
                    'name a file that has one with "configuration"'
                )
            stream = _open(self.configuration).describe(stream)
        times_ns = stream.first_timestamp_ns, stream.last_timestamp_ns, stream.least_delay_ns
        return Recording(*times_ns, lambda: capture.chunks(stream), capture.warnings)

    def firmware(self, hookup: Hookup) -> Firmware:
        pmu = self.emulator.firmware(hookup, 1 if self.idcode is None else self.idcode)
        if self.emulator.transport is Transport.SERIAL and (
            shortfall := baud_shortfall(DataCodec(pmu.configuration).frame_bytes, pmu.rate_hz, self.baud)
        ):
            raise InputError(shortfall)
        return pmu

    def server(self, firmware: Firmware, now: Now, host: str) -> Server:
        assert isinstance(firmware, Pmu)
        return self.emulator.server(firmware, now, host, self.baud)


def _has_a_baud(address: str) -> bool:
    """Behind socket:// the line's speed is set in the terminal server, and we cannot know it."""
    return transport_of(address) is Transport.SERIAL and not address.lower().startswith("socket://")


def _open(path: Path) -> "Capture":
    from drivers.capture import open_capture  # dpkt is slow to import, and most rigs need none

    return open_capture(path)


def _idcodes_in(path: Path) -> list[int]:
    try:
        return list(dict.fromkeys(stream.idcode for stream in _open(path).streams))
    except DriverError:  # playing it will say why
        return []


def _configuration_in(capture: "Capture", idcode: int | None) -> Frame:
    frames = {frame.idcode: frame for frame in capture.configurations}
    has = ", ".join(map(str, frames))
    if idcode is None and len(frames) > 1:
        raise InputError(f"{capture.path} describes several streams ({has}); set the device's idcode")
    frame = next(iter(frames.values()), None) if idcode is None else frames.get(idcode) or frames.get(0)
    if frame is None:
        others = f" for idcode {idcode}, only for {has}" if has else ""
        raise InputError(f"{capture.path} has no configuration frame (CFG-2){others}")
    return frame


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
    return streams[0]
