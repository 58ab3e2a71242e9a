"""The key that chooses an emulated PMU's transport, and the server for each."""

from drivers.interface import Now
from drivers.links.address import Transport
from firmware_sim.interface import Server
from firmware_sim.pmu_caller import CallingPmuServer
from firmware_sim.pmu_conversation import Pmu, PmuConversation
from firmware_sim.pmu_server import PmuServer
from firmware_sim.pmu_udp import MulticastPmuServer, SplitPmuServer, SpontaneousPmuServer, UdpPmuServer
from firmware_sim.serial_server import SerialServer
from hil.inputs.tables import FilePath
from hil.rig.devices.pmu_emulator import PmuEmulator


class WiredPmuEmulator(PmuEmulator):
    transport: Transport = Transport.TCP
    path: FilePath | None = None

    def server(self, pmu: Pmu, now: Now, host: str, baud: int) -> Server:
        match self.transport:
            case Transport.TCP:
                return PmuServer(pmu, now, host, self.port)
            case Transport.TCP_LISTEN:
                return CallingPmuServer(pmu, now, host, self.port)
            case Transport.UDP:
                return UdpPmuServer(pmu, now, host, self.port)
            case Transport.TCP_UDP:
                return SplitPmuServer(pmu, now, host, self.port)
            case Transport.UDP_LISTEN:
                return SpontaneousPmuServer(pmu, now, host, self.port)
            case Transport.MULTICAST:
                return MulticastPmuServer(pmu, now, self.port)
            case Transport.SERIAL:
                talk = PmuConversation(pmu)
                return SerialServer(
                    pmu,
                    now,
                    baud,
                    host=host,
                    port=self.port,
                    path=self.path,
                    answer=talk.feed,
                    sending=lambda: talk.wants_data,
                )
