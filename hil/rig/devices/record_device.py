"""What the drivers without a wire format of their own share: records as their bytes, and a stand-in as emulator."""

from abc import abstractmethod

from drivers.interface import Decoder, Link, Now
from drivers.links.serial_port import server_of
from drivers.links.tcp import TcpLink
from drivers.records import RecordDecoder
from firmware_sim.interface import Firmware, Server
from firmware_sim.stand_in import SCHEME, StandIn, StandInChannel, StandInServer
from hil.grid.quantity import parse_quantity
from hil.inputs.tables import defaults_of
from hil.rig.devices.device import DeviceTable
from hil.rig.devices.hookup import EmulatorTable, Hookup
from hil.rig.fields import Share


class StandInTable(EmulatorTable):
    noise: Share | None = None


class RecordDevice(DeviceTable):
    emulator: StandInTable = defaults_of(StandInTable)

    def decoder(self) -> Decoder:
        return RecordDecoder({name for name, each in self.channels.items() if parse_quantity(each.measures).is_phasor})

    def link(self, address: str, now: Now) -> Link:
        return TcpLink(*server_of(address), now) if address.startswith(SCHEME) else self.real_link(address, now)

    @abstractmethod
    def real_link(self, address: str, now: Now) -> Link:
        """For any address but a stand-in's."""

    def firmware(self, hookup: Hookup) -> Firmware:
        channels = [
            StandInChannel(
                tap.channel,
                measurement.quantity.is_phasor,
                hookup.noise(measurement, self.emulator.noise),
                measurement.floor / abs(tap.scale),
            )
            for measurement, tap in hookup.taps
        ]
        return StandIn(
            channels,
            hookup.signal,
            nominal_hz=hookup.nominal_hz,
            rate_hz=hookup.rate_hz,
            latency_ns=self.emulator.latency_ns,
            clock=hookup.clock(self.emulator.clock_offset_ns),
            rng=hookup.rng,
        )

    def server(self, firmware: Firmware, now: Now, host: str) -> Server:
        return StandInServer(firmware, now, host, self.emulator.port)
