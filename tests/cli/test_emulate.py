"""`hil emulate`, read by a bench that takes its devices for real ones."""

import json
import os
import signal
import socket
from contextlib import ExitStack

import pytest

import hil
from hil.bench.serving import with_numbered_ports
from hil.rig.load import load_rig
from tests.bench.runs import PATIENT, alarms, command, emulating, free_port, rows, running, sets, until

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs ptys and signals")


def addresses(process):
    return {f"device.{name}.address": device["address"] for name, device in process.served["devices"].items()}


def test_its_faults_are_on_the_wire_for_other_software_to_find(tmp_path):
    faults = [
        {"kind": "time-skew", "device": "pmu5", "offset": "400 us"},
        {"kind": "gross-error", "device": "dc2", "channel": "divider", "size": "-15 sigma"},
    ]
    inline = ", ".join("{" + ", ".join(f'{key} = "{value}"' for key, value in each.items()) + "}" for each in faults)
    with emulating("six-bus-lcc", "--set", f"fault=[{inline}]") as process:
        overrides = {**PATIENT, **addresses(process), "fault": [], "check": {}}
        result = hil.run("six-bus-lcc", duration="1 s", overrides=overrides, out=tmp_path)
        process.send_signal(signal.SIGINT)
        assert process.wait() == 0
    assert {("clock-offset", "pmu5", None), ("bad-data", "dc2", "divider")} <= set(alarms(result))


def test_the_mixed_lab_goes_on_while_each_device_in_turn_is_killed_and_restarted(tmp_path):
    serial = {"pmu3": tmp_path / "pmu3", "front-end": tmp_path / "front-end"}
    places = {f"device.{name}.emulator.path": path for name, path in serial.items()}
    networked = ("pmu1", "pmu2", "pdc", "meter", "sensor")
    places |= {f"device.{name}.emulator.port": free_port() for name in networked}
    names, folder = [*serial, *networked], tmp_path / "run"

    def emulator(name):
        return processes.enter_context(emulating("mixed-lab", "--only", name, *sets({"plant.event": [], **places})))

    def events(name, event):
        query = f"SELECT count(*) FROM traffic, devices d WHERE device = d.id AND name = '{name}' AND event = '{event}'"
        return rows(folder, query)[0][0]

    with ExitStack() as processes:
        emulators = {name: emulator(name) for name in names}
        real = {key: address for process in emulators.values() for key, address in addresses(process).items()}
        patient = {"wait": "0.5 s", "deadline": "4 s", "duration": "1 h", "plant.event": []}
        bench = processes.enter_context(running(folder, "mixed-lab", *sets(real | patient), "--set", "check={}"))
        for name in names:
            if name in serial:  # as udev would; else it could lead to the pty that a parallel test opens next
                serial[name].unlink()
            emulators[name].kill()
            until(lambda name=name: events(name, "closed"))
            heard = events(name, "data")
            emulator(name)
            until(lambda name=name, heard=heard: events(name, "data") > heard + 5)
        bench.send_signal(signal.SIGINT)
        summary = json.loads(bench.communicate()[0])
    assert (summary["verdict"], summary["instants"]["no_estimate"]) == ("pass", 0)
    assert all(health["reconnects"] >= 1 for health in summary["devices"].values())
    assert {alarm["device"] for alarm in summary["alarms"] if alarm["kind"] == "link-down"} == set(names)


def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        served = command("emulate", "six-bus-lcc", "--set", f"device.pmu1.emulator.port={port}")
    assert served.returncode == 3
    assert f"device.pmu1: cannot emulate it: cannot listen on 127.0.0.1 port {port}" in served.stderr


def test_ports_are_numbered_by_the_place_in_the_rig_unless_stated():
    rig = load_rig("case118", {"placement.per_concentrator": 30, "device.pdc2.emulator.port": 4712})
    assert [device.emulator.port for device in with_numbered_ports(rig, 5000).devices] == [5000, 4712, 5002]
    with pytest.raises(hil.InputError, match="has 3 devices; give at most 65533"):
        with_numbered_ports(rig, 65534)


def test_an_unknown_device_is_refused():
    served = command("emulate", "six-bus-lcc", "--only", "pmu55")
    assert served.returncode == 2
    assert 'has no emulated device "pmu55"; did you mean "pmu5"?' in served.stderr
