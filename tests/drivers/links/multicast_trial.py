"""Run by test_multicast.py, inside a network namespace that has nothing but loopback and the pair near-far."""

import asyncio
import socket
import struct
from contextlib import suppress
from pathlib import Path

import pytest

from drivers.errors import LinkError
from drivers.links import make_link
from tests.firmware_sim.desk import make_pmu, no_leaked_descriptor, now, serving, until
from tests.rig.devices.pmu_desk import heard_from, table


async def emulators_share_a_group_and_stay_on_loopback_with_ttl_0():
    emulated = table(emulator={"transport": "multicast", "port": 4713})
    seven, eight = (emulated.server(make_pmu(idcode=idcode), now, "192.0.2.1") for idcode in (7, 8))
    address = "multicast://239.255.47.13:4713?interface=127.0.0.1"
    with socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(0x0800)) as wire:
        async with (
            heard_from(table(address, idcode=7)) as first,
            heard_from(table(address, idcode=8)) as second,
            heard_from(table("multicast://239.255.47.13?interface=lo", idcode=7)) as by_name,
            heard_from(table("multicast://239.255.47.13?interface=far")) as elsewhere,
            serving(seven) as served,
            serving(eight),
        ):
            await until(lambda: all(len(each.readings) > 3 for each in (first, second, by_name)))
        packets = [wire.recvfrom(2000) for _ in range(10)]
    assert served == address
    assert [each.readings[0].layout.stations[0].idcode for each in (first, second)] == [7, 8]
    assert elsewhere.data == b""
    assert {(place[0], packet[8]) for packet, place in packets if packet[9] == socket.IPPROTO_UDP} == {("lo", 0)}


async def a_group_is_heard_on_the_chosen_interface_alone(family, group, spelled):
    heard = {"far": [], "lo": []}
    links = {name: make_link(f"multicast://{spelled}?interface={name}", now) for name in heard}
    for name, link in links.items():
        await link.open(lambda data, _, name=name: heard[name].append(data))
    with socket.socket(family, socket.SOCK_DGRAM) as device:
        near = socket.if_nametoindex("near")
        if family == socket.AF_INET:
            device.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, struct.pack("@8xi", near))
        else:
            device.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_IF, near)
        async with asyncio.timeout(30):
            while not heard["far"]:  # a new interface takes a moment to carry IPv6
                with suppress(OSError):
                    device.sendto(b"data", (group, 4713))
                await asyncio.sleep(0.02)
    for link in links.values():
        await link.close()
    assert heard["lo"] == []


async def mistakes_say_what_to_do():
    for address, advice in [
        ("multicast://239.1.2.3?interface=eth9", r"on eth9: .* one of lo, .*near"),
        ("multicast://239.1.2.3", r"default interface: .*\?interface=NAME"),
        ("udp-listen://192.0.2.10", "an address of this computer, not the device's"),
        ("tcp-listen://192.0.2.10", "an address of this computer, not the device's"),
    ]:
        with pytest.raises(LinkError, match=advice):
            await make_link(address, now).open(print)


async def main():
    assert {"near", "far"} <= {name for _, name in socket.if_nameindex()}
    with no_leaked_descriptor():
        await emulators_share_a_group_and_stay_on_loopback_with_ttl_0()
        await a_group_is_heard_on_the_chosen_interface_alone(socket.AF_INET, "239.1.2.3", "239.1.2.3")
        if Path("/proc/net/if_inet6").exists():
            await a_group_is_heard_on_the_chosen_interface_alone(socket.AF_INET6, "ff15::1", "[ff15::1]")
        await mistakes_say_what_to_do()


if __name__ == "__main__":
    asyncio.run(main())
