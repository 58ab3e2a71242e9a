import asyncio
import os
import struct

import numpy as np
import pytest

import hil
from drivers.c37118 import PmuDecoder
from drivers.errors import LinkError
from firmware_sim.pmu import PhasorChannel
from firmware_sim.spare_port import spare_port
from hil.errors import BenchError, InputError
from hil.rig.devices.c37118 import PmuDevice
from tests.firmware_sim.desk import EPOCH_NS, PHASORS, make_pmu, no_leaked_descriptor, now, serving, steady, until
from tests.rig.devices.pmu_desk import FIRST, heard_from, table, udp_socket

NETWORK = ["tcp", "tcp-listen", "udp", "tcp+udp", "udp-listen"]
needs_pty = pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs pseudo-terminals")


@pytest.mark.parametrize("host", ["127.0.0.1", "::1"])
@pytest.mark.parametrize("transport", [*NETWORK, "serial"])
async def test_an_emulators_address_alone_reads_it_before_and_after_a_restart(transport, host):
    udp_socket(host).close()
    port = spare_port(host)
    server = table(emulator={"transport": transport, "port": port}).server(make_pmu(rate_hz=200), now, host)
    with no_leaked_descriptor():
        async with serving(server) as address:
            assert address.startswith("socket://" if transport == "serial" else f"{transport}://")
            assert f":{port}" in address
            await asyncio.sleep(0.05)  # with nobody listening
            async with heard_from(table(address, idcode=7)) as heard:
                await until(lambda: len(heard.readings) > 15)
                await server.stop()
                assert await server.start() == address
                restart_ns = now()
                await until(lambda: heard.readings[-1].timestamp_ns > restart_ns)
    assert heard.readings[-1].values[:2] == pytest.approx(PHASORS)


@pytest.mark.parametrize("transport", ["tcp-listen", "tcp+udp", "udp-listen"])
async def test_listening_on_a_taken_port_says_so(transport):
    with udp_socket() as taken, no_leaked_descriptor():
        port = taken.getsockname()[1]
        async with serving(table().server(make_pmu(), now, "127.0.0.1")) as commands:
            address, advice = {
                "tcp-listen": (commands.replace("tcp", "tcp-listen"), "close the program that has the port"),
                "tcp+udp": (f"{commands.replace('tcp', 'tcp+udp')}?data_port={port}", f"port {port}: address already"),
                "udp-listen": (f"udp-listen://127.0.0.1:{port}", "close the program that has the port"),
            }[transport]
            with pytest.raises(LinkError, match=advice):
                await table(address).link(address, now).open(print)


async def test_udp_data_that_never_brings_a_configuration_says_so():
    port, pmu = spare_port("127.0.0.1"), make_pmu()
    with udp_socket() as device:
        async with heard_from(table(f"udp-listen://127.0.0.1:{port}", idcode=7)) as heard:
            device.sendto(pmu.report(FIRST), ("127.0.0.1", port))
            await until(lambda: heard.data)
            assert heard.readings == []
            assert "no configuration" in heard.decoder.diagnosis()
            assert "`configuration`" in heard.decoder.diagnosis().replace('"', "`")


async def test_udp_data_that_never_brings_a_configuration_is_read_with_one_from_a_capture(shared):
    port, stream = spare_port("127.0.0.1"), (shared / "captures/C37.118_1PMU_UDP.pmu60.bin").read_bytes()
    keys = {"idcode": 60, "configuration": "C37.118_1PMU_UDP.pcap"}
    with udp_socket() as device:
        async with heard_from(table(f"udp-listen://127.0.0.1:{port}", shared / "captures", **keys)) as heard:
            assert heard.data == b""  # or a dead device would seem to be back
            device.sendto(stream[-48:], ("127.0.0.1", port))
            await until(lambda: heard.readings)
    (replayed,) = PmuDecoder(60, commands=False).feed(heard.data, 0)
    for reading in (heard.readings[0], replayed):
        assert np.abs(reading.values[:3]) == pytest.approx([100.077, 99.967, 100.012], abs=6e-4)  # as tshark has it


async def test_a_heard_configuration_wins_over_the_files_also_after_an_outage(tmp_path):
    port, pmu = spare_port("127.0.0.1"), make_pmu(station="NEW")
    (tmp_path / "old.cfg").write_bytes(make_pmu(station="OLD").greeting(EPOCH_NS))
    device = table(f"udp-listen://127.0.0.1:{port}", tmp_path, configuration="old.cfg")
    link, decoder, readings = device.link(device.address, now), device.decoder(), []
    with udp_socket() as sock:
        for datagrams in ([pmu.report(FIRST), pmu.greeting(EPOCH_NS), pmu.report(FIRST + 1)], [pmu.report(FIRST + 2)]):
            decoder.reset()
            await link.open(lambda data, arrival_ns: readings.extend(decoder.feed(data, arrival_ns)))
            wanted = max(2, len(readings) + 1)
            for datagram in datagrams:
                sock.sendto(datagram, ("127.0.0.1", port))
            await until(lambda wanted=wanted: len(readings) == wanted)
            await link.close()
    assert [each.layout.stations[0].name for each in readings] == ["OLD", "NEW", "NEW"]


@pytest.mark.parametrize(
    ("address", "keys", "message"),
    [
        ("udp-listen://127.0.0.1", {"configuration": "nowhere.cfg"}, "configuration: .*nowhere.cfg"),
        ("udp-listen://127.0.0.1", {"configuration": "data.bin"}, "data.bin has no configuration frame"),
        ("udp-listen://127.0.0.1", {"configuration": "two.cfg"}, r"several streams \(7, 8\); set the device's idcode"),
        ("udp-listen://127.0.0.1", {"configuration": "two.cfg", "idcode": 9}, "for idcode 9, only for 7, 8"),
        ("tcp://127.0.0.1", {"configuration": "two.cfg"}, 'is asked for its configuration; remove "configuration"'),
        ("emulated", {"emulator": {"transport": "pigeon"}}, "emulator.transport: .*udp-listen"),
    ],
)
def test_a_key_that_cannot_serve_is_refused(address, keys, message, tmp_path):
    (tmp_path / "data.bin").write_bytes(make_pmu().report(FIRST))
    (tmp_path / "two.cfg").write_bytes(make_pmu().greeting(EPOCH_NS) + make_pmu(idcode=8).greeting(EPOCH_NS))
    with pytest.raises(InputError, match=message):
        table(address, tmp_path, **keys).link(address, now)


def test_a_capture_without_a_configuration_takes_it_from_the_file(shared):
    device = table("capture:", shared / "captures", idcode=1, configuration="gsf_framecapture_with_cfg2.bin")
    recording, decoder = device.recording(shared / "captures/gsf_framecapture.PmuCapture", {}), device.decoder()
    assert sum(len(decoder.feed(data, time_ns)) for time_ns, data in recording.chunks()) == 494


@needs_pty
async def test_bytes_that_terminals_act_on_pass_unchanged_in_both_directions():
    (value,) = struct.unpack(">f", b"\x11\x13\x0a\x0d")
    for idcode in (0x1113, 0x0A0D):  # which the commands carry
        pmu = make_pmu(steady([value]), [PhasorChannel("V", "V", 1)], idcode=idcode, polar=False)
        device = table(idcode=idcode, emulator={"transport": "serial"})
        async with serving(device.server(pmu, now, "127.0.0.1")) as address, heard_from(device, address) as heard:
            await until(lambda: heard.readings)
        assert b"\x11\x13\x0a\x0d" in heard.data
        assert heard.readings[0].values[0] == value


@needs_pty
async def test_a_serial_pmu_unplugged_in_mid_frame_is_logged_and_joined_again_in_mid_frame(tmp_path):
    pmu, path = make_pmu(), tmp_path / "ttyPMU"
    (tmp_path / "pmu.cfg").write_bytes(pmu.greeting(EPOCH_NS))

    def plug_in():
        ends = os.openpty()
        path.unlink(missing_ok=True)
        path.symlink_to(os.ttyname(ends[1]))
        return ends

    ends, sent = plug_in(), pmu.report(FIRST)[9:] + pmu.report(FIRST + 1) + pmu.report(FIRST + 2)[:20]
    async with heard_from(table(str(path), tmp_path, configuration="pmu.cfg")) as heard:
        os.write(ends[0], sent)
        await until(lambda: heard.data.endswith(sent))
        for end in ends:
            os.close(end)
        await until(lambda: heard.reasons)
        ends = plug_in()
        while len(heard.readings) < 2:  # what is written before the port is open again is lost
            os.write(ends[0], pmu.report(FIRST + 2)[20:] + pmu.report(FIRST + 3))
            await asyncio.sleep(0.05)
    for end in ends:
        os.close(end)
    assert [each.timestamp_ns // 20_000_000 - FIRST for each in heard.readings[:2]] == [1, 3]
    assert heard.events == ["opened", "closed", "opened"]
    assert "unplugged" in heard.reasons[0]


@pytest.mark.parametrize(("baud", "frames"), [(20999, 0), (21000, 1)])
def test_a_real_line_too_slow_for_its_stream_is_refused_with_the_baud_needed(baud, frames):
    pmu, decoder = make_pmu(), table("/dev/ttyUSB0", baud=baud).decoder()
    assert len(decoder.feed(pmu.greeting(EPOCH_NS) + pmu.report(FIRST), 0)) == decoder.counts.frames == frames
    refusal = "50 frames of 42 bytes a second need 21000 baud, and the line has 20999; use 38400 baud"
    assert (refusal in decoder.diagnosis()) == (not frames)


def test_an_emulated_line_too_slow_for_its_stream_is_refused_before_the_run(tmp_path):
    overrides = {"device.pmu5.emulator.transport": "serial", "device.pmu5.baud": 9600}
    with pytest.raises(InputError, match=r"device.pmu5: .* need \d+ baud, and the line has 9600"):
        hil.run("six-bus-lcc", overrides=overrides, virtual=True, out=tmp_path / "run")


def test_a_run_against_a_closed_udp_port_says_so(tmp_path):
    overrides = {"device.pmu5.address": f"udp://127.0.0.1:{spare_port('127.0.0.1')}"}
    with pytest.raises(BenchError, match=r"device.pmu5: cannot reach .* it refused the datagram"):
        hil.run("six-bus-lcc", overrides=overrides, out=tmp_path / "run")


@pytest.mark.parametrize(
    ("address", "guessed"),
    [
        ("192.0.2.10:4712", ["tcp://192.0.2.10:4712", "udp://192.0.2.10:4712"]),
        ("pmu.example:4713", ["udp://pmu.example:4713", "tcp://pmu.example:4713"]),
        ("[2001:db8::10]", ["tcp://[2001:db8::10]", "udp://[2001:db8::10]"]),
        ("multicast://239.1.2.3", ["multicast://239.1.2.3"]),
        ("socket://192.0.2.10:4001", ["socket://192.0.2.10:4001"]),
        ("capture:nowhere.pcap", ["capture:nowhere.pcap"]),
        ("mqtt://192.0.2.10", []),
        ("TCPIP::192.0.2.10::INSTR", []),
    ],
)
def test_an_address_is_guessed_at_only_if_a_pmu_may_be_there(address, guessed):
    assert [guess["address"] for guess in PmuDevice.guesses(address)] == guessed


def test_a_serial_port_is_tried_at_the_usual_bauds_and_a_capture_at_each_stream(shared):
    assert [guess["baud"] for guess in PmuDevice.guesses("COM3")][::4] == [115200, 9600]
    guesses = PmuDevice.guesses(f"capture:{shared}/captures/C37.118_2PMUsInSync_TCP.pcap")
    assert sorted(guess["idcode"] for guess in guesses) == [60, 241]


def test_listening_tells_the_idcode():
    device, pmu = table("udp-listen://127.0.0.1"), make_pmu()
    decoder = device.decoder()
    assert device.learned(decoder) == {}
    decoder.feed(pmu.greeting(EPOCH_NS) + pmu.report(FIRST), 0)
    assert device.learned(decoder) == {"idcode": 7}
    assert device.particulars(decoder)
