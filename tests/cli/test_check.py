import json

from typer.testing import CliRunner

from hil.cli.main import app
from tests.bench.runs import command

BLIND_TO_BUS_8 = """
format = 1
grid = "case14"
rate = 50
[placement]
pmus = [1, 2, 3, 5, 6, 10, 11, 12, 13, 14]
[device."odd\\u001b[2J"]
driver = "c37118"
address = "emulated"
idcode = 99
channels = { V = "V:4" }
"""


def check(*arguments):
    return CliRunner().invoke(app, ["check", *map(str, arguments)], catch_exceptions=False)


def test_a_sound_rig_is_valid_in_a_screenful():
    done = check("six-bus-lcc")
    assert done.exit_code == 0
    assert done.stdout.splitlines()[-1] == "VALID"
    assert len(done.stdout.splitlines()) < 24


def test_many_measurements_but_none_that_sees_one_bus_name_that_bus(tmp_path):
    (tmp_path / "lab.toml").write_text(BLIND_TO_BUS_8, "utf-8")
    done = check(tmp_path / "lab.toml", "--set", "placement.pmus=[1,2,3,4,5,6,9,10,11,12,13,14]")
    assert done.exit_code == 0  # through the zero injection at bus 7
    done = check(tmp_path / "lab.toml")
    assert done.exit_code == 1
    assert done.stdout.splitlines()[-1] == "UNOBSERVABLE  V:7, V:8"
    assert "\x1b" not in done.stdout
    found = json.loads(check(tmp_path / "lab.toml", "--json").stdout)["observability"]
    assert found["degrees_of_freedom"] > 50
    assert found["suggestion"]["cures"]["unobservable"] == found["unobservable"]


def test_a_rig_without_a_grid_gets_its_devices_and_checks():
    done = check("validate-pmu")
    assert done.exit_code == 0
    assert "pmu: c37118, emulated, 2 channels" in done.stdout
    assert "pmu.class: P" in done.stdout


def test_bad_input_exits_2_with_one_line():
    done = command("check", "six-bus-lcc", "--set", "device.pmu1.address=tcp://", "--json")
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (2, "", 1)
