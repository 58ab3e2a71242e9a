"""`hil probe` against what `hil emulate` serves, and its output pasted into a rig."""

import json
import os
import re

import pytest

import hil
from hil.loop.host_clock import HostClock
from tests.bench.runs import PATIENT, command, emulating, free_port

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs ptys")

STEADY = ("--set", "plant.event=[]")
QUANTITIES = {
    "pmu1": {"V": "V:1", "I2": "I:1:2"},
    "pmu2": {"V": "V:2", "I1": "I:2:1"},
    "pmu3": {"V": "V:3", "I4": "I:3:4"},
    "pdc": {'"BUS4/V"': "V:4", '"BUS6/V"': "V:6"},
    "front-end": {"divider": "Vdc:d2"},
    "meter": {"value": "Vdc:d3"},
    "sensor": {"amps": "Idc:d3:d2"},
}
HINTS = {
    "pmu1": "", "pmu2": "--idcode 2", "pmu3": "--idcode 3", "pdc": "--idcode 20",
    "front-end": "--driver serial", "meter": "--driver scpi", "sensor": "",
}  # fmt: skip


@pytest.fixture(scope="module")
def lab():
    with emulating("mixed-lab", *STEADY) as process:
        yield {name: device["address"] for name, device in process.served["devices"].items()}


def filled_in(section, quantities):
    for channel, quantity in quantities.items():
        section, count = re.subn(rf'^{channel} = "[VI:]*\?"', f'{channel} = "{quantity}"', section, flags=re.MULTILINE)
        assert count == 1, section
    return re.sub(r'^[^\[\n].* = "[VI:]*\?".*$', "", section, flags=re.MULTILINE)


@pytest.mark.parametrize("device", QUANTITIES)
def test_its_output_runs_once_it_is_given_its_quantities(lab, device, tmp_path):
    probed = command("probe", lab[device], "--duration", "0.5 s", "--timeout", "10 s", *HINTS[device].split())
    assert probed.returncode == 0, probed.stderr
    section = filled_in(probed.stdout, QUANTITIES[device])
    (tmp_path / "lab.toml").write_text(f'format = 1\nrate = 5\nwarm_up = "0.1 s"\n{section}', "utf-8")
    result = hil.run(
        tmp_path / "lab.toml", duration="0.6 s", overrides={"wait": "0.5 s", "deadline": "2 s"}, out=tmp_path / "run"
    )
    assert result.passed
    (health,) = result.summary["devices"].values()
    assert health["findings"]["completeness"] > 0


def test_it_tries_each_driver_until_one_reads(lab):
    probed = command("probe", lab["front-end"], "--duration", "0.2 s", "--timeout", "1.5 s", "--json")
    facts = json.loads(probed.stdout)
    assert (facts["device"]["driver"], facts["time_source"], facts["flags"]) == ("serial", "device", [])
    assert facts["channels"][0]["value"] == pytest.approx(5.0, rel=0.02)  # 220 kV through the divider
    assert "trying driver c37118" in probed.stderr


def test_it_shows_a_real_pmu_as_tshark_reads_it(shared):
    capture = shared / "captures" / "C37.118_1PMU_UDP.pcap"
    facts = json.loads(command("probe", capture, "--duration", "1 min", "--json").stdout)
    assert (facts["device"]["idcode"], facts["frames"], facts["rate_hz"], facts["delay_ms"]) == (60, 356, 50, None)
    assert [channel["name"] for channel in facts["channels"] if channel["kind"] == "phasor"] == ["VA", "VB", "VC"]


@pytest.mark.parametrize(
    ("address", "status", "message"),
    [
        ("tcp://127.0.0.1:{port}", 3, "refused"),
        ("ftp://127.0.0.1", 2, "no driver knows such an address"),
        ("mqtt://me:hunter2@127.0.0.1:{port}", 2, "environment"),
        ("mqtt://127.0.0.1:{port} --set password=hunter2", 2, "environment"),
        ("mqtt://127.0.0.1:{port}?password=hunter2", 2, "mqtt://"),
    ],
)
def test_an_address_that_gives_nothing_gets_one_message(address, status, message):
    probed = command("probe", *address.format(port=free_port()).split())
    assert (probed.returncode, probed.stdout) == (status, "")
    assert message in probed.stderr.splitlines()[-1]
    assert "hunter2" not in probed.stderr


@pytest.mark.parametrize(("error_ns", "limit", "passed"), [
    (None, "10 s", None), (10**6, "10 s", True), (10**6, "0.5 ms", False), (20 * 10**9, "10 s", None),
])  # fmt: skip
def test_a_real_devices_latency_gets_a_verdict_only_as_far_as_the_hosts_clock_allows(
    lab, error_ns, limit, passed, tmp_path, monkeypatch
):
    monkeypatch.setattr("hil.bench.real.ask_host_clock", lambda: HostClock("chrony", error_ns))
    device = f'[device.pmu]\ndriver = "c37118"\naddress = "{lab["pmu1"]}"\ncheck.reporting_latency = "{limit}"'
    (tmp_path / "lab.toml").write_text(f'format = 1\nrate = 25\nwarm_up = "0.1 s"\n{device}')
    overrides = {**PATIENT, "check.latency.end_to_end.max": limit}
    summary = hil.run(tmp_path / "lab.toml", duration="0.2 s", overrides=overrides, out=tmp_path / "run").summary
    assert [check["passed"] for check in summary["checks"]] == [passed, passed]
    assert summary["host_clock"]["synchronised"] is (error_ns is not None)
    assert (summary["latency_ms"]["end_to_end"] is None) is (error_ns is None)
