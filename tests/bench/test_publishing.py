import asyncio
import json
import math
import socket
import subprocess
from contextlib import suppress
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest

import hil
from drivers.c37118 import Command, FrameType, PmuDecoder, encode_command
from drivers.links.endpoint import Endpoint
from drivers.mqtt.link import Access
from drivers.mqtt.outlet import MqttOutlet
from hil.bench.estimate_pmu import EstimatePmu
from hil.bench.preparation import check_addresses
from hil.bench.publishing import publishing
from hil.errors import BenchError, InputError
from hil.grid.state import State, state_values
from hil.loop.deadline import Outcome
from hil.results.misses import utc_text
from hil.rig.load import load_rig
from tests.bench.runs import PATIENT, free_port, rows, until
from tests.peers.mosquitto import Mosquitto, program
from tests.tshark import dissect

GRID = hil.load_grid("six-bus-lcc")
BASES_V = [bus.base_kv * 1e3 / math.sqrt(3) for bus in GRID.buses] + [bus.base_kv * 1e3 for bus in GRID.dc_buses]
NAMES = [bus.name for bus in (*GRID.buses, *GRID.dc_buses)]
HALF_SEEN = """
format = 1
grid = "six-bus-lcc"
rate = 50
duration = "0.4 s"
warm_up = "0.5 s"

[device.pmu]
driver = "c37118"
address = "emulated"
channels = { V = "V:2", I1 = "I:2:1", I5 = "I:2:5", DC = "Vdc:d2" }
"""
MISS = SimpleNamespace(
    measured=SimpleNamespace(index=1, instant_ns=0), estimate=None, outcome=Outcome.NO_ESTIMATE, finished_ns=0
)


def ask_for_data(port):
    reader = socket.socket()
    if reader.connect_ex(("127.0.0.1", port)):
        return reader.close()
    reader.sendall(encode_command(1, Command.SEND_CFG2, 0) + encode_command(1, Command.START, 0))
    return reader


def read_stream(port):
    data = b""
    with until(lambda: ask_for_data(port)) as reader, suppress(ConnectionResetError):
        while chunk := reader.recv(1 << 16):
            data += chunk
    return data


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    mosquitto = Mosquitto(tmp_path_factory.mktemp("broker"))
    mosquitto.start(mosquitto.password_setting("bench", "s3cret"))
    yield mosquitto
    mosquitto.stop()


@pytest.fixture(scope="module")
def published(tmp_path_factory, broker):
    folder, port = tmp_path_factory.mktemp("published"), free_port()
    (folder / "lab.toml").write_text(HALF_SEEN)
    address = f"mqtt://127.0.0.1:{broker.port}/lab/estimate"
    mqtt = {"address": address, "username_env": "LAB_USER", "password_env": "LAB_PASSWORD"}
    overrides = PATIENT | {"publish": {"c37118": {"port": port}, "mqtt": mqtt}}

    async def run():
        running = hil.run_async(folder / "lab.toml", overrides=overrides, out=folder / "run")
        return await asyncio.gather(running, asyncio.to_thread(read_stream, port))

    words = [program("mosquitto_sub"), "-h", "127.0.0.1", "-p", str(broker.port), "-u", "bench", "-P", "s3cret"]
    words += ["-t", "lab/estimate", "-C", "20", "-W", "120"]
    with pytest.MonkeyPatch.context() as patch, subprocess.Popen(words, stdout=subprocess.PIPE) as subscriber:
        patch.setenv("LAB_USER", "bench")
        patch.setenv("LAB_PASSWORD", "s3cret")
        try:
            result, stream = asyncio.run(run())
            messages = list(map(json.loads, subscriber.communicate()[0].splitlines()))
        finally:
            subscriber.kill()
    kept = rows(result.folder, "SELECT instant_ns, state FROM instants JOIN states USING (number) ORDER BY number")
    states = {instant_ns: State.from_vector(GRID, np.frombuffer(state, "<c16")) for instant_ns, state in kept}
    assert len(states) == 20
    return SimpleNamespace(result=result, stream=stream, messages=messages, states=states)


def volts(state):
    return np.concatenate((state.voltages, state.dc_voltages)) * BASES_V


def test_our_driver_reads_the_records_estimates(published):
    readings = PmuDecoder(1).feed(published.stream, 0)
    assert [reading.timestamp_ns for reading in readings] == list(published.states)
    for reading, state in zip(readings, published.states.values(), strict=True):
        places = [channel.name in ("V", "Vdc") for channel in reading.layout.channels]
        np.testing.assert_allclose(reading.values[places], volts(state), rtol=1e-6)


def test_tshark_reads_the_records_estimates_and_sees_the_unobservable_marked(published):
    frames = [frame for frame in dissect([published.stream]) if frame["type"] == FrameType.DATA]
    for frame, state in zip(frames, published.states.values(), strict=True):
        assert frame["checksum_good"]
        assert [pmu["station"] for pmu in frame["pmus"]] == NAMES
        invalid = [bool(pmu["stat"] & 0x8000) for pmu in frame["pmus"]]
        assert any(invalid)
        assert invalid == np.isnan(volts(state)).tolist()
        read = [
            pmu["analogs"]
            or [each["magnitude"] * np.exp(1j * np.radians(each["angle_deg"])) for each in pmu["phasors"]]
            for pmu in frame["pmus"]
        ]
        np.testing.assert_allclose(np.ravel(read), volts(state), rtol=2e-5)


def test_an_mqtt_subscriber_gets_the_records_estimates(published):
    expected = [(utc_text(instant_ns), state_values(GRID, state)) for instant_ns, state in published.states.items()]
    assert [(message["time"], message["values"]) for message in published.messages] == expected


def test_the_password_is_not_in_the_run_folder(published):
    assert not [path for path in published.result.folder.iterdir() if b"s3cret" in path.read_bytes()]


def test_a_miss_is_a_frame_with_every_bus_invalid():
    pmu = EstimatePmu(GRID, 1, Fraction(50), 50)
    (reading,) = PmuDecoder(1).feed(pmu.configuration_frame(FrameType.CFG2, 0) + pmu.report(10**10), 0)
    assert np.isnan(reading.values).all()
    assert reading.quality == b"\1" * len(NAMES)


async def test_a_reader_that_stops_reading_is_dropped_rather_than_buffered_for():
    port = free_port()
    rig = load_rig("case118", {"publish.c37118.port": port})
    async with publishing(rig, int, print) as (publish,):
        with ask_for_data(port) as reader:
            await asyncio.to_thread(reader.recv, 1)
            for _ in range(5000):  # 10 MB
                publish(MISS)
            reader.settimeout(60)
            with suppress(ConnectionResetError):
                while await asyncio.to_thread(reader.recv, 1 << 20):
                    pass


async def test_an_absent_broker_costs_a_note():
    rig, notes = load_rig("six-bus-lcc", {"publish.mqtt.address": f"mqtt://127.0.0.1:{free_port()}/t"}), []
    async with publishing(rig, int, notes.append) as (publish,):
        publish(MISS)
        publish(MISS)
    assert notes[0].startswith("2 of the instants could not be published over MQTT")


async def test_messages_do_not_pile_up_for_a_broker(broker):
    outlet = MqttOutlet(Endpoint("127.0.0.1", broker.port), "pile", Access(None, "bench", "s3cret"), int)
    running = asyncio.create_task(outlet.run())
    await asyncio.to_thread(until, lambda: outlet.is_ready)
    taken = [outlet.send(b"1") for _ in range(1000) if outlet.is_ready]  # the loop gets no turn to write them
    running.cancel()
    await asyncio.wait([running])
    assert len(taken) < 100
    assert outlet.trouble == "the broker did not keep up"


async def test_a_port_that_is_taken_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(BenchError, match=r"publish\.c37118: .*port"):
        async with publishing(load_rig("six-bus-lcc", {"publish.c37118.port": taken.getsockname()[1]}), int, print):
            pass


@pytest.mark.parametrize(
    ("rig", "table", "message"),
    [
        ("validate-pmu", {"c37118": {"port": 4800}}, "makes no estimate"),
        ("six-bus-lcc", {"mqtt": {"address": "mqtt://127.0.0.1"}}, "end the address with one topic"),
        ("six-bus-lcc", {"mqtt": {"address": "mqtt://127.0.0.1/#"}}, "no wildcard"),
        ("six-bus-lcc", {"mqtt": {"address": "mqtt://127.0.0.1/t", "password": "x"}}, "cannot hold a login"),
        ("six-bus-lcc", {"mqtt": {"address": "mqtt://127.0.0.1/t", "username_env": "NOT_SET_HERE"}}, "is not set"),
    ],
)
def test_what_cannot_be_published_is_refused_before_the_run(rig, table, message):
    with pytest.raises(InputError, match=message):
        check_addresses(load_rig(rig, {"publish": table}), virtual=False)
