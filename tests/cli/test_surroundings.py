import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from hil.cli import main
from hil.cli.surroundings import print_result, stop_requests
from hil.errors import BenchError
from tests.bench.runs import HIL, summary

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs signals and /dev/full")


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
@pytest.mark.parametrize("is_ignored", [False, True])
def test_a_signal_that_comes_twice_only_asks_for_a_stop_and_an_ignored_one_stays_so(name, is_ignored):
    number, killed = signal.Signals[name], []
    usual = signal.SIG_IGN if is_ignored else lambda *_: killed.append(name)
    original = signal.signal(number, usual)
    try:
        with stop_requests() as stop:
            signal.raise_signal(number)
            signal.raise_signal(number)
        assert (stop.is_set(), killed, signal.getsignal(number)) == (not is_ignored, [], usual)
    finally:
        signal.signal(number, original)


@pytest.mark.parametrize(("make", "unbuffered"), [("pipe", ""), ("openpty", "1")])
def test_a_pass_exits_0_though_nobody_reads_the_output(tmp_path, make, unbuffered):
    reader, writer = getattr(os, make)()
    os.close(reader)
    words = [*HIL, "run", "six-bus-lcc", "--virtual", "--duration", "0.1 s", "--out", tmp_path]
    with os.fdopen(writer) as unread:
        done = subprocess.run(words, stdout=unread, stderr=unread, env=os.environ | {"PYTHONUNBUFFERED": unbuffered})
    assert (done.returncode, summary(tmp_path)["verdict"]) == (0, "pass")


def test_a_result_that_is_lost_to_a_full_disk_is_an_error(monkeypatch):
    full = Path("/dev/full").open("w")  # noqa: SIM115 (closing it fails too)
    monkeypatch.setattr(sys, "stdout", full)
    with pytest.raises(BenchError, match="standard output: No space left"):
        print_result("PASS")
    with pytest.raises(OSError, match="No space left"):
        full.close()


@pytest.mark.parametrize(
    ("error", "first_line"),
    [(OSError(24, "Too many open files"), "error: [Errno 24] Too many open files"), (KeyError("bug"), "Traceback")],
)
def test_an_unforeseen_error_never_has_the_status_of_a_failed_check(monkeypatch, capsys, error, first_line):
    def broken(**_):
        raise error

    monkeypatch.setattr(main, "app", broken)
    with pytest.raises(SystemExit) as ended:
        main.run_command()
    assert ended.value.code == 3
    assert capsys.readouterr().err.startswith(first_line)
