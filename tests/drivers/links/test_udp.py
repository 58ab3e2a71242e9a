import asyncio
import json
import socket
import sys
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.c37118 import Command, FrameParser, FrameType, decode_command, decode_frame, encode_frame
from drivers.errors import LinkError
from drivers.links import make_link, udp
from drivers.links.split import _Merger
from firmware_sim.pmu_udp import SplitPmuServer, SpontaneousPmuServer, UdpPmuServer
from firmware_sim.spare_port import spare_port
from tests.firmware_sim.desk import EPOCH_NS, make_pmu, no_leaked_descriptor, now, serving, until
from tests.rig.devices.pmu_desk import FIRST, heard_from, table, udp_socket

HOST = "127.0.0.1"


async def command(device, wanted):
    """Waits for that command, and returns its sender."""
    async with asyncio.timeout(30):
        while True:
            data, sender = await asyncio.get_running_loop().sock_recvfrom(device, 100)
            if decode_command(decode_frame(data))[0] == wanted:
                return sender


async def test_a_real_pmus_datagrams_read_as_tshark_reads_them(shared):
    configuration, *frames = FrameParser().feed((shared / "captures/C37.118_1PMU_UDP.pmu60.bin").read_bytes())
    expected = json.loads((shared / "captures/C37.118_1PMU_UDP.expected.json").read_text())["streams"][1]
    with udp_socket() as device:
        async with heard_from(table(f"udp://{HOST}:{device.getsockname()[1]}", idcode=60)) as heard:
            device.sendto(configuration, await command(device, Command.SEND_CFG2))
            bench = await command(device, Command.START)
            for frame in frames:
                device.sendto(frame, bench)
                await asyncio.sleep(0)
            await until(lambda: len(heard.readings) == 356)
    samples = next(each for each in expected.values() if isinstance(each, dict) and "middle" in each)
    for sample in (samples["first"], samples["middle"], samples["last"]):
        reading = heard.readings[sample["index"]]
        assert reading.timestamp_ns == sample["soc"] * 10**9 + sample["fracsec"] * 1000
        polar = np.c_[np.abs(reading.values[:3]), np.angle(reading.values[:3], deg=True)]
        assert polar == pytest.approx(np.array(sample["pmus"][0]["phasors_mag_deg"]), abs=6e-4)


@pytest.mark.parametrize("host", [HOST, "::1"])
async def test_a_refused_datagram_says_so(host):
    udp_socket(host).close()
    address = f"udp://{host.replace('::1', '[::1]')}:{spare_port(host)}"
    with no_leaked_descriptor(), pytest.raises(LinkError, match="refused the datagram; check the port"):
        await make_link(address, now).open(print)


async def test_a_reboot_is_noticed_by_the_link_logged_and_recovered_from():
    server = UdpPmuServer(pmu := make_pmu(), now)
    async with serving(server) as address, heard_from(table(address, idcode=7)) as heard:
        await until(lambda: len(heard.readings) > 20)
        await server.stop()
        pmu.reboots += 1
        await server.start()
        rebooted_ns = now()
        await until(lambda: heard.readings[-1].timestamp_ns > rebooted_ns)
    assert heard.reasons[-1] == "the device stopped sending"  # and not the driver's, or the conversation's, long wait


async def test_a_slow_stream_is_not_taken_for_a_stopped_one():
    reasons = []
    pulse = udp._Pulse(reasons.append)

    def wait(ticks):
        for _ in range(ticks):
            pulse._tick()
            pulse.stop()

    for _ in range(20):
        pulse.beat()
        wait(50)
    assert reasons == []
    wait(151)
    assert reasons == ["the device stopped sending"]


@pytest.mark.parametrize("watches_descriptors", [True, False])
async def test_answers_may_come_from_another_port_but_not_from_another_host(watches_descriptors, monkeypatch):
    def cannot(*_):
        raise NotImplementedError

    if not watches_descriptors:
        monkeypatch.setattr(asyncio.get_running_loop(), "add_reader", cannot)
    with udp_socket() as device, udp_socket() as other_port, udp_socket("127.0.0.2") as other_host:
        link, heard = make_link(f"udp://{HOST}:{device.getsockname()[1]}", now), []
        await link.open(lambda data, _: heard.append(data))
        bench = await command(device, Command.STOP)
        other_host.sendto(b"stranger", bench)
        other_port.sendto(b"device", bench)
        await until(lambda: heard)
        await link.close()
    assert heard == [b"device"]


async def test_commanded_data_may_go_to_a_fixed_port():
    pmu, port = make_pmu(), spare_port(HOST)
    with udp_socket() as device:
        async with heard_from(table(f"udp://{HOST}:{device.getsockname()[1]}?data_port={port}", idcode=7)) as heard:
            await command(device, Command.SEND_CFG2)
            device.sendto(pmu.greeting(EPOCH_NS), (HOST, port))
            await command(device, Command.START)
            device.sendto(pmu.report(FIRST), (HOST, port))
            await until(lambda: heard.readings)


async def test_udp_data_beside_tcp_commands_is_taken_from_the_device_alone():
    async with serving(SplitPmuServer(make_pmu(), now)) as address, heard_from(table(address, idcode=7)) as heard:
        with udp_socket("127.0.0.2") as stranger:
            stranger.sendto(impostor := make_pmu().report(FIRST - 1000), (HOST, int(address.rpartition("=")[2])))
        await until(lambda: len(heard.readings) > 3)
    assert impostor not in heard.data


@given(st.lists(st.integers(1, 200), max_size=20))
def test_no_datagram_lands_inside_a_reply_however_tcp_cuts_it(sizes):
    pmu, delivered = make_pmu(), []
    merger, rest = _Merger(lambda data, _: delivered.append(data)), pmu.greeting(EPOCH_NS) * 3
    for size in [*sizes, len(rest)]:
        merger.take_reply(rest[:size], 0)
        merger.take_whole(pmu.report(FIRST), 0)
        rest = rest[size:]
    assert len(FrameParser().feed(b"".join(delivered))) == 3 + len(sizes) + 1


async def test_streams_that_share_a_port_get_their_own_frames_and_outlive_each_other():
    port = spare_port(HOST)
    seven, eight = (SpontaneousPmuServer(make_pmu(idcode=idcode), now, port=port) for idcode in (7, 8))
    address = f"udp-listen://{HOST}:{port}"
    with no_leaked_descriptor():
        async with heard_from(table(address, idcode=7)) as first:
            async with heard_from(table(address, idcode=8)) as second, serving(seven), serving(eight):
                await until(lambda: len(first.readings) > 3 and len(second.readings) > 3)
            for heard, idcode in ((first, 7), (second, 8)):
                assert {decode_frame(raw).idcode for raw in FrameParser().feed(heard.data)} == {idcode}
            before = len(first.readings)
            async with serving(seven):
                await until(lambda: len(first.readings) > before + 3)


async def test_another_stream_is_named_until_ours_comes_and_then_cannot_hide_its_silence():
    place, ours, other = (HOST, spare_port(HOST)), make_pmu(), make_pmu(idcode=8)
    with udp_socket() as device:
        async with heard_from(table(f"udp-listen://{HOST}:{place[1]}", idcode=7)) as heard:
            sent = [other.report(FIRST), ours.report(FIRST), other.report(FIRST + 1), ours.report(FIRST + 1)]
            device.sendto(sent[0], place)
            await until(lambda: heard.data)
            assert "IDCODE 8, not 7" in heard.decoder.diagnosis()
            for datagram in sent[1:]:
                device.sendto(datagram, place)
            await until(lambda: heard.data.endswith(sent[3]))
    assert sent[2] not in heard.data


async def test_a_configuration_with_idcode_0_and_a_split_frame_go_to_the_stream_of_their_sender():
    place = HOST, spare_port(HOST)
    address, pmus = f"udp-listen://{HOST}:{place[1]}", [make_pmu(idcode=n, station=f"S{n}") for n in (7, 8)]
    with udp_socket() as seven, udp_socket() as eight:
        async with heard_from(table(address, idcode=7)) as first, heard_from(table(address, idcode=8)) as second:
            for sock, pmu in zip((seven, eight), pmus, strict=True):
                sock.sendto(encode_frame(FrameType.CFG2, 0, 0, decode_frame(pmu.greeting(0)).body), place)
            for part in (slice(20), slice(20, None)):
                for sock, pmu in zip((seven, eight), pmus, strict=True):
                    sock.sendto(pmu.report(FIRST)[part], place)
            await until(lambda: first.readings and second.readings)
    assert [heard.readings[0].layout.stations[0].name for heard in (first, second)] == ["S7", "S8"]


async def test_listening_takes_the_named_sender_at_the_named_address_alone():
    port, heard = spare_port(HOST), []
    with udp_socket() as stranger, udp_socket("127.0.0.2") as device:
        link = make_link(f"udp-listen://{HOST}:{port}?from=127.0.0.2", now)
        await link.open(lambda data, _: heard.append(data))
        stranger.sendto(b"stranger", (HOST, port))
        with socket.socket(type=socket.SOCK_DGRAM) as neighbour:
            neighbour.bind(("127.0.0.2", port))  # which a link bound to all addresses would prevent
        device.sendto(b"device", (HOST, port))
        await until(lambda: heard)
        await link.close()
    assert heard == [b"device"]


@pytest.mark.skipif(sys.platform != "linux", reason="needs kernel receive timestamps")
async def test_arrival_is_when_the_datagram_came_and_not_when_it_was_read():
    port, arrivals_ns = spare_port(HOST), []
    link = make_link(f"udp-listen://{HOST}:{port}", now)
    await link.open(lambda _, arrival_ns: arrivals_ns.append(arrival_ns))
    with udp_socket() as device:
        for _ in range(20):  # the kernel turns stamping on a little after it is asked to
            arrivals_ns.clear()
            sent_ns = now()
            device.sendto(b"data", (HOST, port))
            time.sleep(0.02)
            unread_ns = now()
            await until(lambda: arrivals_ns)
            if arrivals_ns[0] < unread_ns:
                break
    await link.close()
    assert sent_ns <= arrivals_ns[0] < unread_ns
