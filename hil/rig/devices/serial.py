"""A DC front end that sends lines of text over a serial port."""

from pydantic import Field

from drivers.interface import Decoder, Link, Now
from drivers.lines import LineDecoder
from drivers.links import make_link
from firmware_sim.front_end import FrontEnd
from firmware_sim.interface import Firmware, Server
from firmware_sim.serial_server import SerialServer
from hil.inputs.tables import defaults_of
from hil.rig.devices.device import DeviceTable
from hil.rig.devices.hookup import Hookup
from hil.rig.devices.sensors import SensorEmulator


class SerialDevice(DeviceTable):
    baud: int = Field(115200, gt=0)
    emulator: SensorEmulator = defaults_of(SensorEmulator)

    def decoder(self) -> Decoder:
        return LineDecoder()

    def link(self, address: str, now: Now) -> Link:
        return make_link(address, now, baud=self.baud)

    def firmware(self, hookup: Hookup) -> Firmware:
        return FrontEnd(self.emulator.acquisition(hookup), self.baud)

    def server(self, firmware: Firmware, now: Now, host: str) -> Server:
        return SerialServer(firmware, now, self.baud)
