import asyncio
import re
import subprocess
import sys
from pathlib import Path

import pytest

import hil
from hil.bench.check import check_rig
from hil.errors import BenchError, InputError
from hil.rig.load import load_rig
from tests.bench.runs import PATIENT, free_port, rows

ROOT = Path(__file__).resolve().parents[2]
RIG = """
format = 1
grid = "six-bus-lcc"
rate = 50
duration = "1 s"
warm_up = "0.1 s"
emulator.ideal = true
fault = [{{ kind = "gain-error", device = "pmu", size = "5 %", start = "0.4 s", end = "0.6 s" }}]

[device.pmu]
driver = "c37118"
address = "emulated"
estimate = false
emulator = {{ port = {pmu_port}, latency = "10 ms" }}
channels.V = "V:2"

[device.theirs]
driver = "c37118"
address = "tcp://127.0.0.1:{own_port}"
fed_by = "pmu"
estimate = false
channels.V = "V:2"
check = {{ tve = "2 %", delay = "35 ms", round_trip = {{ p50 = "1 ms", max = "60 s" }} }}
"""


def write_rig(folder):
    ports = {"pmu_port": free_port(), "own_port": free_port()}
    (folder / "lab.toml").write_text(RIG.format(**ports))
    return folder / "lab.toml", ports


@pytest.fixture(scope="module")
def forwarded(tmp_path_factory):
    rig, ports = write_rig(tmp_path_factory.mktemp("outside"))
    words = [sys.executable, ROOT / "tests/peers/forwarder.py", *map(str, ports.values()), "0.03", "1.01"]
    with subprocess.Popen(words, stderr=subprocess.DEVNULL) as forwarder:
        try:
            return hil.run(rig, overrides=PATIENT, out=rig.parent / "run")
        finally:
            forwarder.kill()


def errors(result, device):
    """By the instant's number."""
    query = f"SELECT number, tve FROM instants JOIN comparisons ON timestamp_ns = instant_ns WHERE device = {device}"
    return dict(rows(result.folder, query))


def test_a_gain_error_of_one_percent_is_measured_as_that(forwarded):
    clean = [tve for number, tve in errors(forwarded, 1).items() if number not in range(20, 30)]
    assert len(clean) >= 30
    assert clean == pytest.approx([0.01] * len(clean), abs=1e-6)


def test_a_fault_reaches_the_outside_system_and_the_bench_once_each(forwarded):
    ours, theirs = errors(forwarded, 0), errors(forwarded, 1)
    assert [ours[number] for number in range(19, 31)] == pytest.approx([0, *[0.05] * 10, 0], abs=1e-6)
    assert [theirs[number] for number in range(20, 30)] == pytest.approx([1.05 * 1.01 - 1] * 10, abs=1e-6)


def test_the_round_trip_leaves_out_the_devices_own_latency(forwarded):
    theirs = forwarded.summary["devices"]["theirs"]
    assert theirs["delay_ms"]["p50"] >= 39.9
    assert 0 < theirs["round_trip_ms"]["p50"] <= theirs["delay_ms"]["p50"] * 1.01 - 9.9


def test_times_get_a_verdict_whatever_the_hosts_clock(forwarded):
    verdicts = {check["name"]: check["passed"] for check in forwarded.summary["checks"]}
    failed = dict.fromkeys(["theirs.tve", "theirs.delay", "theirs.round_trip.p50"], False)
    assert verdicts == failed | {"theirs.round_trip.max": True}


def test_the_run_waits_until_the_system_listens_and_sends_usable_values(forwarded):
    assert rows(forwarded.folder, "SELECT event FROM traffic WHERE device = 1 ORDER BY id")[0] != ("data",)
    assert rows(forwarded.folder, "SELECT count(*) FROM comparisons WHERE NOT usable") == [(0,)]
    assert forwarded.summary["devices"]["theirs"]["reconnects"] == 0


def test_a_system_that_never_comes_is_waited_for_and_then_named(tmp_path):
    rig, _ = write_rig(tmp_path)
    with pytest.raises(BenchError, match=r"device\.theirs: no reading from tcp://.* in 1\.5 s: .*refused"):
        hil.run(rig, overrides={"connect_timeout": "1.5 s"}, out=tmp_path / "run")


def test_virtual_time_is_refused(tmp_path):
    with pytest.raises(InputError, match="an outside system keeps real time"):
        hil.run(write_rig(tmp_path)[0], virtual=True, out=tmp_path / "run")


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("device.theirs.fed_by", ["pmv"], 'no emulated device "pmv"; choose from "pmu"'),
        ("device.theirs.fed_by", [], "name the emulated devices"),
        ("device.theirs.estimate", True, "add estimate = false"),
        ("device.theirs.address", "emulated", "fed_by is for an outside system"),
        ("device.pmu.emulator.port", 0, "device.pmu: it feeds theirs, .* set emulator.port"),
        ("device.pmu.emulator.transport", "udp-listen", "room for one reader"),
        ("device.pmu.check.round_trip.p50", "1 s", "this is for an outside system"),
        ("fault.1.device", "*", "it takes no gain-error"),
        ("emulator.host", "lab", "the IP address of one interface"),
    ],
)
def test_a_rig_that_could_not_feed_or_score_it_is_refused(tmp_path, key, value, message):
    with pytest.raises(InputError, match=message):
        check_rig(load_rig(write_rig(tmp_path)[0], {key: value}))


async def test_the_manuals_two_benches_work_together_on_the_stated_interface(tmp_path):
    page, pmu_port = (ROOT / "docs/devices/outside-system.md").read_text("utf-8"), free_port()
    page = page.replace("4712", str(pmu_port)).replace("4800", str(free_port()))
    for text, name in re.findall(r"```toml\n(# (\w+\.toml)\n.*?)```", page, re.DOTALL):
        (tmp_path / name).write_text(text, "utf-8")
    quick, host = PATIENT | {"warm_up": "0.1 s"}, "127.0.0.2" if sys.platform == "linux" else "127.0.0.1"
    overrides = quick | {"emulator.host": host}
    lab = asyncio.create_task(
        hil.run_async(tmp_path / "lab.toml", duration="0.5 s", overrides=overrides, out=tmp_path / "lab")
    )
    while not lab.done():
        try:
            (await asyncio.open_connection(host, pmu_port))[1].close()
            break
        except OSError:
            await asyncio.sleep(0.05)
    overrides = quick | {"device.pmu2.address": f"tcp://{host}:{pmu_port}"}
    theirs = asyncio.create_task(hil.run_async(tmp_path / "theirs.toml", overrides=overrides, out=tmp_path / "theirs"))
    try:
        found = (await lab).summary["devices"]["theirs"]
    finally:
        theirs.cancel()
        await asyncio.wait([theirs])
    assert 0 < found["findings"]["tve"]["max"] < 0.01
    assert found["round_trip_ms"]["p50"] > 0
