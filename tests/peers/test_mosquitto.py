import json
import subprocess
import time

import pytest
import trustme

import hil
from drivers.errors import AddressError, LinkError
from hil.errors import BenchError
from hil.rig.devices.mqtt import MqttDevice
from tests.bench.runs import PATIENT
from tests.drivers.tables import device, listening
from tests.firmware_sim.desk import no_leaked_descriptor, now, until
from tests.peers.mosquitto import Mosquitto

USER, PASSWORD = "operator-7f3a", "horse-battery-91c4"
LOGIN = {"username_env": "LAB_USER", "password_env": "LAB_PASSWORD"}
RIG = 'format = 1\ngrid = "six-bus-lcc"\nrate = 20\nduration = "0.3 s"\nwarm_up = "0.2 s"\n'


@pytest.fixture
def broker(tmp_path, monkeypatch):
    monkeypatch.setenv("LAB_USER", USER)
    monkeypatch.setenv("LAB_PASSWORD", PASSWORD)
    mosquitto = Mosquitto(tmp_path)
    yield mosquitto
    mosquitto.stop()


@pytest.fixture
def tls(tmp_path, monkeypatch):
    """Writes certificates into the working folder, and returns the settings of a broker that wants the client's."""
    monkeypatch.chdir(tmp_path)
    lab, stranger = trustme.CA(), trustme.CA()
    lab.cert_pem.write_to_path("ca.pem")
    stranger.cert_pem.write_to_path("other-ca.pem")
    lab.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path("broker.pem")
    stranger.issue_cert("bench").private_key_and_cert_chain_pem.write_to_path("other.pem")
    client = lab.issue_cert("bench")
    client.cert_chain_pems[0].write_to_path("bench.pem")
    client.private_key_pem.write_to_path("bench.key")
    files = {"cafile": "ca.pem", "certfile": "broker.pem", "keyfile": "broker.pem"}
    return [*(f"{key} {tmp_path / name}" for key, name in files.items()), "require_certificate true"]


def sensor(broker, at="mqtt://127.0.0.1", **keys):
    return device("mqtt", f"{at}:{broker.port}/lab/dc", channels={"v": "Vdc:d2"}, **keys)


async def refusal(table):
    with no_leaked_descriptor(), pytest.raises(LinkError) as raised:
        await table.link(table.address, now).open(print)
    return str(raised.value)


async def test_a_retained_message_is_stale_but_a_live_one_that_asks_to_be_retained_is_fresh(broker):
    broker.start()
    broker.publish("lab/dc", "1", "-r")
    async with listening(sensor(broker)) as heard:
        await until(lambda: heard.data)
        assert "only a retained message has come" in heard.decoder.diagnosis()
        broker.publish("lab/dc", " " * 100_000)
        broker.publish("lab/dc", "2", "-r")
        await until(lambda: heard.readings)
    assert [reading.values[0] for reading in heard.readings] == [2]
    assert heard.decoder.counts.bad_frames == 1
    assert len(heard.data) < 1000


async def test_it_subscribes_again_after_the_broker_restarts(broker):
    broker.start()
    with no_leaked_descriptor():
        async with listening(sensor(broker, time_field="ts")) as heard:
            broker.publish("lab/dc", '{"v": 1, "ts": 1767225601}')
            await until(lambda: heard.readings)
            broker.stop()
            await until(lambda: heard.reasons)
            broker.start()
            broker.publish("lab/dc", '{"v": 0, "ts": 1767225600}', "-r")
            await until(lambda: heard.events == ["opened", "closed", "opened"])
            broker.publish("lab/dc", '{"v": 1, "ts": 1767225601}')
            broker.publish("lab/dc", '{"v": 2, "ts": 1767225602}')
            await until(lambda: heard.readings[-1].values[0] == 2)
    assert [reading.values[0] for reading in heard.readings].count(1) == 1


async def test_a_wrong_or_missing_login_is_explained_and_not_shown(broker):
    broker.start(broker.password_setting(USER, "another"))
    assert "it wants a login" in await refusal(sensor(broker))
    message = await refusal(sensor(broker, **LOGIN))
    assert "it refuses the login" in message
    assert USER not in message
    assert PASSWORD not in message


@pytest.mark.parametrize(
    ("at", "keys", "message"),
    [
        ("mqtts://127.0.0.1", {"ca_file": "other-ca.pem"}, "its certificate is not trusted.*set ca_file"),
        ("mqtts://127.0.0.1", {}, "its certificate is not trusted.*set ca_file"),
        ("mqtts://localhost", {"ca_file": "ca.pem"}, "not valid for 'localhost'; put the name"),
        ("mqtts://127.0.0.1", {"ca_file": "ca.pem"}, "client certificate.*cert_file"),
        ("mqtts://127.0.0.1", {"ca_file": "ca.pem", "cert_file": "other.pem"}, "client certificate.*cert_file"),
        ("mqtt://127.0.0.1", {}, 'write "mqtts://"'),
    ],
)
async def test_a_bad_certificate_is_explained(broker, tls, at, keys, message):
    broker.start(*tls, "allow_anonymous true")
    table = sensor(broker, at, **keys)
    with no_leaked_descriptor(), pytest.raises(LinkError, match=message):
        await table.link(table.address, now).open(print)


async def test_tls_to_a_plain_port_is_explained(broker):
    broker.start()
    assert 'write "mqtt://"' in await refusal(sensor(broker, "mqtts://127.0.0.1"))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"ca_file": "absent.pem"}, "ca_file: there is no file"),
        ({"ca_file": "bench.key"}, "ca_file: .* PEM"),
        ({"cert_file": "bench.pem"}, "cert_file: .* its own key"),
        ({"cert_file": "bench.pem", "key_file": "other.pem"}, "cert_file: .* its own key"),
    ],
)
def test_an_unusable_file_is_named_before_connecting(broker, tls, keys, message):
    table = sensor(broker, "mqtts://127.0.0.1", **keys)
    with pytest.raises(AddressError, match=message):
        table.link(table.address, now)


async def test_a_probes_section_reads_the_sensor(broker):
    broker.start()
    payload = {"dc": {"volts": 4.5}, "name": "divider", "timestamp": time.time_ns() // 10**6}
    (guess,) = MqttDevice.guesses(f"mqtt://127.0.0.1:{broker.port}/lab/#")
    async with listening(device(**guess)) as heard:
        broker.publish("lab/dc", json.dumps(payload))
        await until(lambda: heard.readings)
    channels = {channel.name: "Vdc:d2" for channel in heard.readings[0].layout.channels}
    async with listening(device(**guess | device(**guess).learned(heard.decoder), channels=channels)) as heard:
        broker.publish("lab/dc", '{"dc": {"volts": 5}, "timestamp": 1767225600020}')
        await until(lambda: heard.readings)
    assert (heard.readings[0].values.tolist(), heard.readings[0].timestamp_ns) == ([5], 1_767_225_600_020_000_000)


def test_a_run_over_tls_with_a_login_keeps_the_messages_and_no_secret(broker, tls, tmp_path, capfd):
    broker.start(*tls, broker.password_setting(USER, PASSWORD))
    keys = {"driver": "mqtt", "address": f"mqtts://127.0.0.1:{broker.port}/lab/dc", "estimate": False, **LOGIN}
    keys |= {"ca_file": "ca.pem", "cert_file": "bench.pem", "key_file": "bench.key", "channels.v": "Vdc:d2"}
    overrides = PATIENT | {f"device.dut.{key}": value for key, value in keys.items()}
    (tmp_path / "lab.toml").write_text(RIG)
    words = broker.publisher("lab/dc", "-m", '{"v": 221987.5}', "--repeat", "9999", "--repeat-delay", "0.02")
    with subprocess.Popen(words) as publisher:
        try:
            result = hil.run("lab.toml", overrides=overrides, out=tmp_path / "run")
        finally:
            publisher.kill()
    assert result.summary["devices"]["dut"]["frames"] > 0
    kept = b"".join(path.read_bytes() for path in (tmp_path / "run").rglob("*") if path.is_file())
    kept += "".join(capfd.readouterr()).encode()
    assert b"221987.5" in kept
    for secret in (USER, PASSWORD, (tmp_path / "bench.key").read_text().splitlines()[1]):
        assert secret.encode() not in kept


def test_a_run_that_hears_only_a_retained_message_says_so(broker, tmp_path):
    broker.start()
    broker.publish("lab/dc", "220000", "-r")
    keys = {"driver": "mqtt", "address": f"mqtt://127.0.0.1:{broker.port}/lab/dc", "channels.v": "Vdc:d2"}
    overrides = {f"device.dut.{key}": value for key, value in (keys | {"estimate": False}).items()}
    (tmp_path / "lab.toml").write_text(RIG)
    with pytest.raises(BenchError, match="only a retained message has come"):
        hil.run(tmp_path / "lab.toml", overrides=overrides | {"connect_timeout": "1.5 s"}, out=tmp_path / "run")
