import json
import os
import subprocess
import sys
from contextlib import suppress

import pytest

from tests.bench.runs import HIL, command, misses, summary


def test_a_new_user_lists_copies_and_runs_a_rig(tmp_path):
    assert "six-bus-lcc" in command("rigs").stdout
    assert command("new", "six-bus-lcc", "lab.toml", cwd=tmp_path).returncode == 0
    assert command("new", "six-bus-lcc", "lab.toml", cwd=tmp_path).returncode == 2
    done = command("run", "lab.toml", "--virtual", cwd=tmp_path)
    (folder,) = (tmp_path / "runs").iterdir()
    assert done.returncode == 0
    assert "time-skew on pmu5 at 3 s: detected after 0 ms" in done.stdout
    assert done.stdout.splitlines()[-1] == f"PASS  {folder.relative_to(tmp_path) / 'report.html'}"
    assert "\x1b" not in done.stdout + done.stderr


def test_a_failed_check_exits_1_and_json_is_alone_on_standard_output(tmp_path):
    done = command(
        "run",
        "six-bus-lcc",
        "--virtual",
        "--duration=1s",
        "--set",
        "check.voltage_error=0.0001 %",
        "--json",
        "--out",
        tmp_path,
    )
    assert done.returncode == 1
    assert json.loads(done.stdout) == summary(tmp_path)
    assert summary(tmp_path)["verdict"] == "fail"


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["six-bus"], 2, 'did you mean "six-bus-lcc"?'),
        (["six-bus-lcc", "--duration", "2"], 2, "duration: 2 needs a unit"),
        (["six-bus-lcc", "--set", "estimator.method=constraned"], 2, 'did you mean "constrained"?'),
        (["six-bus-lcc", "--set", "device.pmu1.address=tpc://127.0.0.1"], 2, "device.pmu1.address: "),
        (["six-bus-lcc", "--set", "device.pmu1.address=tcp://127.0.0.1", "--virtual"], 2, "cannot run in virtual time"),
        (["six-bus-lcc", "--set", "device.dc2.baud=9600"], 2, "device.dc2: "),
        (["six-bus-lcc", "--set", "device.dc2.address=/dev/no-such-port"], 3, "device.dc2: "),
    ],
)  # fmt: skip
def test_a_mistake_gets_one_message_and_its_exit_status(tmp_path, arguments, status, message):
    done = command("run", *arguments, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (status, "")
    assert done.stderr.splitlines()[-1].startswith("error: ")
    assert message in done.stderr.splitlines()[-1]
    assert "Traceback" not in done.stderr
    assert list(tmp_path.iterdir()) == []


def test_a_devices_name_stays_text_in_the_terminal_and_the_miss_log(tmp_path):
    name = "=1+1[red]\\u001b[2J"
    (tmp_path / "lab.toml").write_text(
        f"""format = 1
        grid = "six-bus-lcc"
        rate = 50
        duration = "0.1 s"
        delay = "-1 s"
        device."{name}" = {{ driver = "c37118", address = "emulated", channels.V = "V:1" }}
        """
    )
    done = command("run", "lab.toml", "--virtual", "--out", "run", cwd=tmp_path)
    assert done.returncode == 1
    assert "=1+1[red]\\x1b[2J" in done.stdout
    assert misses(tmp_path / "run")[0]["absent"].startswith("'=1+1")


@pytest.mark.skipif(os.name != "posix", reason="needs a pty")
def test_on_a_terminal_the_view_shows_progress_latency_and_alarms(tmp_path):
    master, slave = os.openpty()
    arguments = [
        "run",
        "six-bus-lcc",
        "--duration",
        "1.5 s",
        "--set",
        "fault.1.start=0 s",
        "--out",
        str(tmp_path),
    ]
    environment = {key: value for key, value in os.environ.items() if key != "NO_COLOR"} | {
        "TERM": "xterm",
        "COLUMNS": "120",
    }
    with subprocess.Popen([*HIL, *arguments], stdout=subprocess.DEVNULL, stderr=slave, env=environment):
        os.close(slave)
        shown = b""
        with os.fdopen(master, "rb", buffering=0) as terminal, suppress(OSError):  # as Linux ends a pty
            while chunk := terminal.read(4096):
                shown += chunk
    assert all(text in shown.decode() for text in ("\x1b[", "of 1.5 s", "on time", "p50", "clock-offset pmu5"))


def test_help_loads_no_numerical_library():
    script = "import sys, hil.cli.main; print(sorted({'numpy', 'numba', 'scipy', 'pydantic'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


def test_a_labs_own_drivers_package_is_named_as_the_clash(tmp_path):
    (tmp_path / "drivers.py").touch()
    done = command("run", "six-bus-lcc", cwd=tmp_path)
    assert done.returncode == 3
    assert 'drivers.py hides the "drivers" package' in done.stderr
