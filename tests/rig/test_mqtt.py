import traceback

import pytest

from drivers.errors import AddressError
from hil.errors import InputError
from hil.rig.devices.mqtt import MqttDevice
from tests.drivers.tables import device

SECRET = "hunter2"
BROKER = "mqtt://127.0.0.1"
PHASOR = {"bus": {"measures": "V:2", "magnitude": "m", "angle": "a"}}


@pytest.mark.parametrize(
    "keys",
    [
        {"address": f"mqtt://me:{SECRET}@127.0.0.1"},
        {"address": f"mqtt://me:1/{SECRET}@127.0.0.1"},
        {"address": f"me:{SECRET}@127.0.0.1"},
        {"address": f"mqtt://me:{SECRET}"},
        {"address": f"mqtts://127.0.0.1/t?password={SECRET}"},
        {"password": SECRET},
        {"username_env": "USER", "password_env": SECRET},
        {"username_env": "USER", "password_env": [SECRET]},
    ],
)
def test_a_password_in_the_rig_is_refused_and_not_shown(keys):
    with pytest.raises(InputError, match=r"environment variable|not a broker's address") as raised:
        device("mqtt", **keys)
    assert SECRET not in "".join(traceback.format_exception(raised.value))


def test_a_probe_refuses_a_password_and_takes_the_topic_from_the_path():
    with pytest.raises(InputError) as raised:
        MqttDevice.guesses(f"mqtt://me:{SECRET}@127.0.0.1")
    assert SECRET not in str(raised.value)
    assert MqttDevice.guesses("tcp://127.0.0.1") == []
    assert MqttDevice.guesses("mqtts://[::1]/a%20b/#") == [
        {"driver": "mqtt", "address": "mqtts://[::1]:8883", "topic": "a b/#"}
    ]


def test_an_unset_variable_is_found_before_connecting(monkeypatch):
    monkeypatch.delenv("LAB_USER", raising=False)
    with pytest.raises(AddressError, match="username_env names is not set"):
        device("mqtt", BROKER, username_env="LAB_USER").link(BROKER, int)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"topic": None}, "the one topic"),
        ({"topic": "lab/+"}, "no wildcard"),
        ({"topic": "lab/#/x"}, "the whole of the last"),
        ({"topic": ""}, "a topic is from 1"),
        ({"address": f"{BROKER}/other"}, "different topics"),
        ({"ca_file": "ca.pem"}, "not encrypted"),
        ({"key_file": "bench.key"}, "needs cert_file"),
        ({"password_env": "LAB_PASSWORD"}, "needs username_env"),
        ({"time_format": "iso"}, "need time_field"),
        ({"time_field": "ts", "time_format": "unix"}, "unknown time_format"),
        ({"channels": PHASOR}, "set time_field"),
        ({"channels": {"bus": {"measures": "V:2", "angle": "a"}}}, 'both "magnitude" and "angle"'),
    ],
)
def test_keys_that_disagree_are_refused(keys, message):
    with pytest.raises(InputError, match=f"lab.toml: device.dut.*{message}"):
        device("mqtt", **{"address": BROKER, "topic": "lab/dc", "channels": {"v": "Vdc:d2"}} | keys)
