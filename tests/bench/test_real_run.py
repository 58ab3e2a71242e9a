import json
import os
import signal
import socket
import time

import psutil
import pytest

import hil
from tests.bench.runs import PATIENT, alarms, misses, recorded_instants, rows, running, sets, summary, until

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs ptys and signals")


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_ideal_devices_over_sockets_and_serial_ports_give_the_plant_and_leave_nothing_open(tmp_path):
    me = psutil.Process()
    descriptors = me.num_fds()
    overrides = {**PATIENT, "fault": [], "emulator.ideal": True}
    result = hil.run("six-bus-lcc", duration="2 s", overrides=overrides, out=tmp_path)
    assert result.summary["instants"]["on_time"] == 100
    assert result.summary["voltage_error_pu"]["max"] < 1e-6
    latency = result.summary["latency_ms"]
    assert 0 < latency["estimate"]["p50"] < latency["bench"]["p50"] < latency["end_to_end"]["p50"]
    assert (me.children(), me.num_fds()) == ([], descriptors)


def test_both_faults_are_detected_in_real_time(tmp_path):
    windows = {
        "fault.1.start": "0.2 s",
        "fault.1.end": "0.6 s",
        "fault.2.start": "1 s",
        "fault.2.end": "1.2 s",
    }
    result = hil.run("six-bus-lcc", duration="1.5 s", overrides=PATIENT | windows, out=tmp_path)
    assert result.passed
    assert [(fault["detected"], fault["after_ms"]) for fault in result.summary["faults"]] == [
        (True, 0),
        (True, 0),
    ]
    assert {("clock-offset", "pmu5", None), ("bad-data", "dc2", "divider")} <= set(alarms(result))


def test_a_frozen_bench_logs_misses_and_loses_no_instant(tmp_path):
    with running(tmp_path, "six-bus-lcc", "--duration", "3 s", "--set", "delay=10 ms") as bench:
        bench.send_signal(signal.SIGSTOP)
        time.sleep(0.3)
        bench.send_signal(signal.SIGCONT)
        printed = json.loads(bench.communicate()[0])
    assert bench.returncode == 1
    assert printed["instants"]["total"] == 150
    assert printed["miss_causes"]["bench-stalled"] >= 13  # a busy machine can only add to them
    assert len(misses(tmp_path)) == 150 - printed["instants"]["on_time"]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_ends_a_run_cleanly_and_keeps_it(tmp_path, number):
    with running(tmp_path, "six-bus-lcc", "--duration", "10 min", *sets(PATIENT)) as bench:
        (emulators,) = psutil.Process(bench.pid).children()
        bench.send_signal(number)
        out, err = bench.communicate()
    assert (bench.returncode, "Traceback" in err) == (0, False)
    assert json.loads(out) == summary(tmp_path)
    assert summary(tmp_path)["interrupted"]
    assert summary(tmp_path)["instants"]["total"] == recorded_instants(tmp_path)
    assert is_gone(emulators)


def test_no_emulator_outlives_a_bench_that_is_killed_and_the_record_opens(tmp_path):
    with running(tmp_path, "six-bus-lcc", "--duration", "10 min") as bench:
        (emulators,) = psutil.Process(bench.pid).children()
        bench.kill()
        until(lambda: is_gone(emulators), patience_s=20)
    assert rows(tmp_path, "PRAGMA integrity_check") == [("ok",)]
    assert recorded_instants(tmp_path) >= 10


def test_emulators_that_die_end_the_run_with_status_3_and_no_pass(tmp_path):
    with running(tmp_path, "six-bus-lcc", "--duration", "10 min") as bench:
        psutil.Process(bench.pid).children()[0].kill()
        err = bench.communicate()[1]
    assert bench.returncode == 3
    assert "the emulators' process was killed" in err
    assert summary(tmp_path)["verdict"] == "error"


def test_a_refused_connection_names_the_device_and_leaves_no_folder(tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(hil.BenchError, match=r"device\.pmu5: .*refused"):
            hil.run("six-bus-lcc", overrides={"device.pmu5.address": address}, out=tmp_path / "new" / "run")
    assert list(tmp_path.iterdir()) == []


def test_a_device_that_accepts_but_never_speaks_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as mute:
        overrides = {
            "device.pmu1.address": f"tcp://127.0.0.1:{mute.getsockname()[1]}",
            "connect_timeout": "1 s",
        }
        with pytest.raises(hil.BenchError, match=r"device\.pmu1: no reading from tcp://127\.0\.0\.1:\d+ in 1 s"):
            hil.run("six-bus-lcc", overrides=overrides, out=tmp_path)
