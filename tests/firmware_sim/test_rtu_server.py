import asyncio
import math
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import hil
from drivers.errors import LinkError
from firmware_sim.clock import DeviceClock
from firmware_sim.interface import Sample
from firmware_sim.rtu import Rtu
from firmware_sim.sampler import Acquisition
from firmware_sim.sensor import Sensor
from hil.rig.devices.modbus import ModbusDevice
from hil.rig.load import load_rig
from tests.bench.runs import rows
from tests.drivers.tables import device, listening
from tests.firmware_sim.desk import EPOCH_NS, no_leaked_descriptor, now, serving, steady, until

pytest.importorskip("pymodbus")

CHANNELS = dict.fromkeys(["40108", "40109", "40110", "30009"], "P:5")


def rtu(signal, channels=CHANNELS, **keys):
    table = device("modbus", channels=channels, **keys)
    sensors = {name: Sensor(1.0) for name in channels}
    acquisition = Acquisition(sensors, signal, table.rate_hz, 0, DeviceClock(), np.random.default_rng(1))
    return table, table.server(Rtu(acquisition, table.decoder().blocks), now, "127.0.0.1")


async def connection(address):
    return await asyncio.open_connection("127.0.0.1", int(address.rpartition(":")[2]))


@pytest.mark.parametrize(
    ("asked", "answered"),
    [
        ("0006 11 03 006b 0003", "0009 11 03 06 022b 0000 0064"),  # the specification's examples, 6.3 and 6.4
        ("0006 11 04 0008 0001", "0005 11 04 02 000a"),
        ("0006 11 03 006b 0004", "0003 11 83 02"),
        ("0006 11 04 006b 0001", "0003 11 84 02"),
        ("0006 11 06 006b 0001", "0003 11 86 02"),  # a write
        ("0006 11 01 0000 0001", "0003 11 81 01"),
        ("0006 12 03 006b 0001", "0003 12 83 0b"),
    ],
)
async def test_hand_built_requests_get_the_standards_replies(asked, answered):
    _, server = rtu(steady([555, 0, 100, 10]), unit=17, rate="every 60 s")
    async with serving(server) as address:
        reader, writer = await connection(address)
        with closing(writer):
            writer.write(bytes.fromhex(f"1234 0000 {asked}"))
            expected = bytes.fromhex(f"1234 0000 {answered}")
            assert await reader.readexactly(len(expected)) == expected


async def test_an_integer_that_overflows_reads_as_missing_and_its_neighbours_are_kept():
    table, server = rtu(steady([70_000, -5, 100, 10]))
    async with serving(server) as address, listening(table, address) as heard:
        await until(lambda: heard.readings)
    np.testing.assert_equal(heard.readings[0].values.real, [math.nan, math.nan, 100, 10])


@pytest.mark.parametrize("unit", [0, 247, 255])
async def test_a_run_of_registers_beyond_one_request_is_read_to_the_end_of_its_table(unit):
    table, server = rtu(steady(range(260)), {str(465277 + n): "P:5" for n in range(260)}, unit=unit, rate=2)
    async with serving(server) as address, listening(table, address) as heard:
        await until(lambda: heard.readings)
    assert [block.count for block in heard.decoder.blocks] == [125, 125, 10]
    assert heard.readings[0].values.tolist() == list(range(260))


async def test_registers_follow_the_signal_and_scans_resume_after_an_unplug():
    def clock_s(time_ns):
        return Sample(np.array([(time_ns - EPOCH_NS) / 1e9], complex), 50, 0)

    table, server = rtu(clock_s, {"30001": {"measures": "P:5", "type": "float64"}})
    with no_leaked_descriptor():
        async with serving(server) as address, listening(table, address) as heard:
            await until(lambda: len({reading.values[0] for reading in heard.readings}) >= 3)
            await server.stop()
            await until(lambda: heard.reasons)
            restart_s = (now() - EPOCH_NS) / 1e9
            assert await server.start() == address
            await until(lambda: heard.readings[-1].values[0].real > restart_s)
    assert heard.events == ["opened", "closed", "opened"]


async def test_a_client_that_sends_rubbish_harms_no_other():
    table, server = rtu(steady([1, 2, 3, 4]))
    failures, rng = [], np.random.default_rng(1)
    asyncio.get_running_loop().set_exception_handler(lambda loop, context: failures.append(context))
    async with serving(server) as address:
        for function in range(48):
            _, writer = await connection(address)
            size = int(rng.integers(0, 12))
            writer.write(bytes([0, 1, 0, 0, 0, size + 2, 1, function]) + rng.bytes(size + 3))
            writer.close()
        async with listening(table, address) as heard:
            await until(lambda: heard.readings)
    assert failures == []


async def test_a_port_in_use_is_named():
    async with serving(rtu(steady([1, 2, 3, 4]))[1]) as address:
        _, second = rtu(steady([1, 2, 3, 4]), emulator={"port": int(address.rpartition(":")[2])})
        with pytest.raises(LinkError, match="already in use"):
            await second.start()


async def test_a_probe_shows_the_first_registers_and_its_section_reads_them():
    async with serving(rtu(steady([42]), {"30001": "Vm:5"})[1]) as address:
        (guess,) = ModbusDevice.guesses(address)
        async with listening(device(**guess)) as heard:
            await until(lambda: heard.readings)
        names = [channel.name for channel in heard.readings[0].layout.channels]
        assert "cannot list" in device(**guess).particulars(heard.decoder)["registers"]
        async with listening(device(**guess, channels=dict.fromkeys(names, "Vm:5"))) as heard:
            await until(lambda: heard.readings)
    assert (names, heard.readings[0].values.tolist()) == (["30001"], [42])


def test_a_virtual_run_records_the_plants_load_in_the_rigs_registers(tmp_path):
    rig = Path(__file__).parents[1] / "contract" / "rigs" / "modbus.toml"
    hil.run(rig, duration="0.5 s", virtual=True, out=tmp_path / "run")
    decoder = load_rig(rig).devices[0].decoder()
    traffic = rows(tmp_path / "run", "SELECT data FROM traffic WHERE typeof(data) = 'blob'")
    readings = decoder.feed(b"".join(data for (data,) in traffic), 0)
    assert len(readings) >= 10
    _, watts, kilovars = np.mean([reading.values.real for reading in readings], axis=0)
    assert (watts, kilovars) == pytest.approx((-100e6, -50e3), rel=0.01)  # the grid's load at bus 5
