"""A bench that cannot keep up says so, and blames no device."""

import heapq

import pytest

import hil
from drivers.c37118 import PmuDecoder
from hil.bench import session, startup, virtual
from hil.bench.playback import Playback
from hil.bench.wiring import Wiring
from hil.cli.verdict import print_summary
from hil.loop.clock import VIRTUAL_EPOCH_NS, VirtualClock
from hil.results.recorder import Recorder

MS = 1_000_000
TROUBLES = ("absent", "late_frames", "bad_frames", "reordered_frames")


def run(tmp_path, **overrides):
    overrides = {"fault": [], "check.device_delay": "10 ms", **overrides}
    return hil.run("six-bus-lcc", duration="2 s", virtual=True, out=tmp_path / "run", overrides=overrides).summary


class Sockets(Playback):
    """As TCP does it: all that waits is one read, with the arrival time of its last bytes."""

    def play(self, until_ns):
        waiting = {}
        while self._coming and self._coming[0][0] <= until_ns:
            time_ns, device, data = heapq.heappop(self._coming)
            if data:
                waiting[device] = waiting.get(device, (b"", 0))[0] + data, time_ns
            self._fetch(device)
        for device, (data, time_ns) in waiting.items():
            port = self._ports[device]
            port.received(data, time_ns, port.decoder.feed(data, time_ns))


@pytest.fixture
def clock(monkeypatch):
    clock = VirtualClock()
    monkeypatch.setattr(virtual, "VirtualClock", lambda _: clock)
    monkeypatch.setattr(virtual, "Playback", Sockets)
    return clock


def burden(monkeypatch, clock, owner, name, cost_ns):
    """From the end of the warm-up, each call takes that long."""
    call = getattr(owner, name)

    def slowly(*arguments):
        clock.work(cost_ns * (clock.now_ns() > VIRTUAL_EPOCH_NS + 1200 * MS))
        return call(*arguments)

    monkeypatch.setattr(owner, name, slowly)


@pytest.mark.parametrize("stage", ["decoding", "estimating", "recording"])
def test_a_saturated_bench_says_so_and_blames_no_device(stage, clock, monkeypatch, tmp_path, capsys):
    faults = [{"kind": "slow-estimator", "delay": "45 ms"}] * (stage == "estimating")
    if stage == "decoding":
        burden(monkeypatch, clock, PmuDecoder, "feed", 5 * MS)
    elif stage == "recording":
        monkeypatch.setattr(session, "_VIRTUAL_FLUSH_NS", 20 * MS)
        burden(monkeypatch, clock, Recorder, "flush", 200 * MS)
    summary = run(tmp_path, fault=faults)
    worst = summary["load"]["bottleneck"]
    assert worst["duration_s"] > 1.5
    assert worst["loop"] > 0.7
    assert (worst["estimating"] > 0.7) == (stage == "estimating")
    assert worst["misses"] == 100 - summary["instants"]["on_time"] > 50
    assert summary["alarms"] == []
    assert not any(health[key] for health in summary["devices"].values() for key in TROUBLES)
    assert [check["name"] for check in summary["checks"] if check["passed"] is False] == ["missed"]
    print_summary(summary)
    printed = capsys.readouterr().out
    assert f"The bench itself was the bottleneck for {worst['duration_s']:.1f} s" in printed
    assert f"with its loop at a load of {100 * worst['loop']:.0f} %" in printed


def test_frames_that_queue_while_the_bench_sets_itself_up_do_not_swell_the_delay(clock, monkeypatch, tmp_path):
    def slow_wiring(*arguments):
        clock.work(300 * MS)
        return Wiring(*arguments)

    monkeypatch.setattr(startup, "Wiring", slow_wiring)
    summary = run(tmp_path)
    assert summary["timing_ms"]["delay"] < 10
    assert summary["load"] is None
    assert summary["verdict"] == "pass"
