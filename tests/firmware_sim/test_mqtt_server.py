import asyncio
import gc
import json
import subprocess
from pathlib import Path

import psutil
import pytest

import hil
from hil.bench.emulators import Emulation
from hil.rig.load import load_rig
from tests.bench.runs import PATIENT
from tests.drivers.tables import listening
from tests.firmware_sim.desk import no_leaked_descriptor, now, serving, unplug_and_hear_again, until
from tests.peers.mosquitto import program

pytest.importorskip("amqtt")

RIG = Path(__file__).parents[1] / "contract" / "rigs" / "mqtt.toml"


@pytest.fixture(scope="module")
def emulation():
    return Emulation.of(load_rig(RIG))


@pytest.fixture
async def server(emulation):
    failures = []
    asyncio.get_running_loop().set_exception_handler(lambda loop, context: failures.append(context))
    yield emulation.rig.devices[0].server(emulation.firmwares()[0], now, "127.0.0.1")
    gc.collect()
    assert failures == []


def port_of(address):
    return int(address.split("/")[2].rpartition(":")[2])


async def test_the_plants_values_come_through_the_broker_before_and_after_an_unplug(emulation, server):
    with no_leaked_descriptor():
        async with serving(server) as address, listening(emulation.rig.devices[0], address) as heard:
            await unplug_and_hear_again(server, address, heard)
    assert asyncio.all_tasks() == {asyncio.current_task()}
    for reading in heard.readings:
        truth = emulation.stage.signal(emulation.rig.feeds[0], ["divider", "bus"])(reading.timestamp_ns).values
        assert reading.values == pytest.approx(truth, rel=0.02)
        assert reading.timestamp_ns % 50_000_000 == 0


async def test_the_broker_listens_on_loopback_alone_and_mosquitto_reads_its_json(server):
    def listeners():
        return {each.laddr for each in psutil.Process().net_connections() if each.status == psutil.CONN_LISTEN}

    before = listeners()
    async with serving(server) as address:
        assert listeners() - before == {("127.0.0.1", port_of(address))}
        words = [program("mosquitto_sub"), "-h", "127.0.0.1", "-p", str(port_of(address)), "-t", "lab/dc2", "-C", "1"]
        payload = json.loads(await asyncio.to_thread(subprocess.check_output, words, timeout=30))
    assert payload["ts"] % 50 == 0
    assert payload["dc"]["volts"] == pytest.approx(5, rel=0.03)
    assert payload["ac"][0] == pytest.approx(500e3 / 3**0.5, rel=0.15)


async def test_idle_and_foreign_clients_neither_harm_it_nor_hold_up_its_stop(emulation, server):
    writers = []
    async with serving(server) as address:
        for sent in (b"", b"GET / HTTP/1.1\r\n\r\n", b"\x10\x02\xff\xff", b"\x10"):
            writers.append((await asyncio.open_connection("127.0.0.1", port_of(address)))[1])
            writers[-1].write(sent)
        async with listening(emulation.rig.devices[0], address) as heard:
            await until(lambda: heard.readings)
    for writer in writers:
        writer.close()


@pytest.mark.parametrize("virtual", [True, False])
def test_an_emulated_rig_needs_none_of_its_certificates_or_variables(virtual, tmp_path, capfd):
    keys = {"ca_file": "absent.pem", "cert_file": "absent.pem", "username_env": "UNSET_1", "password_env": "UNSET_2"}
    overrides = PATIENT | {"warm_up": "0.2 s"} | {f"device.dut.{key}": value for key, value in keys.items()}
    result = hil.run(RIG, duration="0.3 s", virtual=virtual, overrides=overrides, out=tmp_path / "run")
    assert result.summary["devices"]["dut"]["frames"] > 0
    assert result.summary["devices"]["dut"]["bad_frames"] == 0
    assert capfd.readouterr().err == ""
