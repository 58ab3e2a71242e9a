import asyncio
import os
from itertools import pairwise

import numpy as np
import pytest

from drivers.errors import LinkError
from drivers.lines import LineDecoder
from drivers.links import make_link
from firmware_sim.serial_server import SerialServer
from tests.firmware_sim.desk import (
    make_front_end,
    no_leaked_descriptor,
    now,
    reading,
    serving,
    steady,
    unplug_and_hear_again,
    until,
)


async def test_no_line_is_lost_or_ends_before_its_time_on_the_wire():
    front_end, decoder = make_front_end(baud=57600), LineDecoder()
    with no_leaked_descriptor():
        async with serving(SerialServer(front_end, now, 57600)) as path, reading(path, decoder) as heard:
            await until(lambda: len(heard.readings) >= 15)
    assert not os.path.lexists(path)
    assert decoder.counts.bad_frames == 0
    assert set(np.diff([each.timestamp_ns for each in heard.readings])) == {20_000_000}
    wire_ns = len(front_end.report(heard.readings[0].timestamp_ns // 20_000_000)) * 10 / 57600 * 1e9
    for each in heard.readings:
        assert each.values.tolist() == [10, -2.5]
        assert each.arrival_ns - each.timestamp_ns >= 1_000_000 + wire_ns


async def test_lines_queue_behind_each_other_on_a_port_too_slow_for_them():
    async with (
        serving(SerialServer(make_front_end(), now, 9600)) as path,
        reading(path, LineDecoder()) as heard,
    ):
        await until(lambda: len(heard.readings) >= 6)
    assert heard.readings[5].arrival_ns - heard.readings[0].timestamp_ns > 6 * 50 * 10 / 9600 * 1e9


async def test_an_unplug_in_mid_line_is_one_outage_and_the_path_comes_back():
    server, decoder = SerialServer(make_front_end(rate_hz=5, baud=4800), now, 4800), LineDecoder()
    with no_leaked_descriptor():
        async with serving(server) as path, reading(path, decoder) as heard:
            await until(lambda: heard.readings and not heard.data.endswith(b"\n"))
            await server.stop()
            await until(lambda: heard.reasons)
            before = len(heard.readings)
            assert await server.start() == path
            await until(lambda: len(heard.readings) >= before + 2)
    assert heard.events == ["opened", "closed", "opened"]
    assert heard.reasons == ["the serial port was unplugged"]
    assert decoder.counts.bad_frames == 0
    assert all(first.timestamp_ns < second.timestamp_ns for first, second in pairwise(heard.readings))


async def test_it_runs_on_while_nobody_reads_and_a_late_reader_gets_fresh_lines():
    sampled_ns = []

    def signal(time_ns):
        sampled_ns.append(time_ns)
        return steady([1, 2])(time_ns)

    front_end = make_front_end(signal, rate_hz=4000, baud=10**7)
    async with serving(SerialServer(front_end, now, 10**7)) as path:
        await until(lambda: len(sampled_ns) > 2500)  # about twice what a pty holds
        async with reading(path, LineDecoder()) as heard:
            await until(lambda: heard.readings)
    assert heard.readings[0].timestamp_ns > sampled_ns[2000]


async def test_without_ptys_it_serves_a_socket_and_comes_back_on_it(monkeypatch):
    monkeypatch.setattr("firmware_sim.serial_server.has_ptys", lambda: False)
    server = SerialServer(make_front_end(), now, 115200)
    with no_leaked_descriptor():
        async with serving(server) as address, reading(address, LineDecoder()) as heard:
            await unplug_and_hear_again(server, address, heard)
    assert address.startswith("socket://127.0.0.1:")


async def test_a_fixed_path_is_taken_back_from_a_killed_emulator_but_never_from_a_file(tmp_path):
    path = tmp_path / "tty"
    server = SerialServer(make_front_end(), now, 115200, path=path)
    path.write_text("mine")
    with pytest.raises(LinkError, match="exists"):
        await server.start()
    assert path.read_text() == "mine"
    path.unlink()
    path.symlink_to("/dev/pts/999999")
    async with serving(server), reading(str(path), LineDecoder()) as heard:
        await until(lambda: heard.readings)


async def test_a_device_that_takes_commands_answers_and_sends_only_when_told():
    commands, heard = bytearray(), bytearray()

    def answer(data, now_ns):
        commands.extend(data)
        return [data.upper()]

    server = SerialServer(make_front_end(), now, 115200, answer=answer, sending=lambda: b"go" in commands)
    async with serving(server) as path:
        link = make_link(path, now)
        await link.open(lambda data, arrival_ns: heard.extend(data))
        await asyncio.sleep(0.1)
        link.send(b"go")
        await until(lambda: b"\n" in heard)
        await link.close()
    assert heard.startswith(b"GO$DC,")
