import csv
import json
import shutil
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hil
from drivers.c37118.decoder import PmuDecoder
from drivers.interface import FrameCounts
from drivers.reading import Layout
from hil.results.traffic import DATA, START, Rereader, Streams
from tests.bench.runs import rows
from tests.formats.frozen import hil_command

GROSS = {
    "kind": "gross-error",
    "device": "dc2",
    "channel": "divider",
    "size": "15 sigma",
    "start": "3 s",
    "end": "3.2 s",
}
FAULTS = [GROSS, {"kind": "slow-estimator", "delay": "30 ms", "start": "1 s", "end": "1.02 s"}]
TROUBLES = {"record.keep": "troubles", "record.margin": "0.1 s"}
LOG = ("SELECT * FROM instants", "SELECT * FROM alarms")


def run(out, duration="5 s", **changes):
    overrides = {"warm_up": "0.1 s", "plant.event": [], "fault": FAULTS, **changes}
    return hil.run("six-bus-lcc", duration=duration, virtual=True, overrides=overrides, out=out)


def exported(folder, table):
    with (folder / "export" / f"{table}.csv").open() as file:
        return list(map(tuple, csv.reader(file)))


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    kinds = {"all": {}, "troubles": TROUBLES, "none": {"record.keep": "none"}, "capped": {"record.cap": "300 kB"}}
    return {name: run(tmp_path_factory.mktemp(name), **changes) for name, changes in kinds.items()}


@pytest.mark.parametrize("kind", ["troubles", "none", "capped"])
def test_the_deadline_log_and_every_score_are_the_same_whatever_is_kept(runs, kind):
    whole, part = runs["all"], runs[kind]
    assert [rows(part.folder, query) for query in LOG] == [rows(whole.folder, query) for query in LOG]
    assert (part.folder / "deadline-misses.csv").read_text() == (whole.folder / "deadline-misses.csv").read_text()
    differing = {key for key, value in whole.summary.items() if part.summary[key] != value}
    assert differing == {"folder", "record", "notes"}
    assert "the deadline log is whole" in (part.folder / "report.html").read_text()


def test_the_frames_around_a_miss_and_a_fault_are_kept_and_export_as_in_a_whole_run(runs):
    whole, part = runs["all"].folder, runs["troubles"].folder
    assert runs["troubles"].summary["record"]["windows_s"] == [[0.9, 1.12], [2.9, 3.3]]
    assert "for 31 of 250 instants, in 2 windows" in hil_command("export", part).stderr
    assert hil_command("export", whole).stderr == ""
    for table in ("measurements", "estimates"):
        kept, every = exported(part, table)[1:], exported(whole, table)
        times = {row[0] for row in kept}
        assert len(times) == 31
        assert kept == [row for row in every if row[0] in times]


def test_a_pmu_that_was_reconfigured_in_a_gap_still_decodes(tmp_path):
    change = {"kind": "reconfigure", "device": "pmu2", "start": "0.2 s", "phasors": "rectangular", "reverse": True}
    folder = run(tmp_path, "0.8 s", fault=[change]).folder
    live, events, true = PmuDecoder(), [(None, 0, START, None, None)], []
    for time_ns, data in rows(folder, "SELECT time_ns, data FROM traffic WHERE device = 1 AND event = 'data'"):
        true += (readings := live.feed(data, time_ns))
        events.append((0, time_ns, DATA, data, (readings[-1].layout, live.counts.configurations) if readings else None))
    essential, others = Streams().rows(events)
    rereader, stored = Rereader(PmuDecoder()), sorted({*essential, *others[-6:]})[1:]
    again = [each for row in stored for each in rereader.feed(row[4], row[5], row[2])]
    assert len(stored) < len(events) / 2
    assert [each.values.tolist() for each in again[-5:]] == [each.values.tolist() for each in true[-5:]]


def test_the_cap_bounds_the_file_and_what_came_before_it_replays_exactly(runs, tmp_path):
    capped = runs["capped"]
    sizes = {kind: (each.folder / "run.sqlite").stat().st_size for kind, each in runs.items()}
    assert 0 < sizes["capped"] - sizes["none"] <= 300_000 < sizes["all"] - sizes["none"]
    kept = capped.summary["record"]
    assert kept["windows_s"] == [[0, kept["full_from_s"]]]
    assert f"from {kept['full_from_s']:g} s on it has no frames" in capped.summary["notes"][-1]
    again = json.loads(hil_command("replay", capped.folder, "--out", tmp_path, "--json").stdout)
    assert (again["replay"]["matched"], again["replay"]["instants_not_kept"]) == (True, 250 - kept["instants"])
    assert f"Only the first {kept['instants']} of its 250 instants could be replayed." in again["notes"]


def test_a_replay_of_windows_finds_their_fault_and_claims_neither_exactness_nor_a_verdict(runs, tmp_path):
    again = json.loads(hil_command("replay", runs["troubles"].folder, "--out", tmp_path, "--json").stdout)
    assert (again["verdict"], again["replay"]["matched"], again["replay"]["gaps"]) == ("inconclusive", None, True)
    assert again["alarms"] == runs["all"].summary["alarms"]
    assert again["faults"][0]["worst_error_pu"] == pytest.approx(runs["all"].summary["faults"][0]["worst_error_pu"])


def test_with_no_frames_only_the_timings_are_exported_and_there_is_no_replay(runs, tmp_path):
    folder = runs["none"].folder
    assert hil_command("export", folder).stdout.split() == [str(folder / "export" / "timings.csv")]
    for words in (["export", folder, "--format", "pcapng"], ["replay", folder, "--out", tmp_path]):
        with pytest.raises(hil.InputError, match=r"no frames.*record\.keep"):
            hil_command(*words)


def test_the_forecast_is_near_the_size_of_the_run(runs):
    words = ["check", "six-bus-lcc", "--json", "--set", "fault=[]", "--set", "duration=5s", "--set", "warm_up=0.1s"]
    words += ["--set", "plant.event=[]"]
    forecast = json.loads(hil_command(*words).stdout)["record"]
    assert forecast["bytes"] == pytest.approx((runs["all"].folder / "run.sqlite").stat().st_size, rel=0.3)


def test_a_run_that_the_disk_has_no_room_for_is_refused_and_leaves_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=200e6))
    with pytest.raises(hil.BenchError, match=r"2 h needs about .* 200 MB free; set record\.cap to .* record\.keep"):
        hil.run("six-bus-lcc", duration="2 h", virtual=True, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(("key", "value"), [("cap", 5), ("cap", "5 Gb"), ("cap", "-1 GB"), ("margin", "11 s")])
def test_a_bad_size_or_margin_is_refused_by_its_key(tmp_path, key, value):
    with pytest.raises(hil.InputError, match=rf"record\.{key}: "):
        run(tmp_path, **{f"record.{key}": value})


class Scaled:
    """Lines with no checksum: "x7" sets a scale, and any other is a number to multiply by it."""

    def __init__(self):
        self.counts, self.rest, self.scale = FrameCounts(), b"", None

    def feed(self, data, _):
        *lines, self.rest = (self.rest + data).split(b"\n")
        readings = []
        for line in lines:
            if b"x" in line:
                self.scale, self.counts.configurations = int(line[-1:]), self.counts.configurations + 1
            elif line:
                readings.append(self.scale * int(line))
        return readings


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.sets(st.integers(1, 39), max_size=4), st.integers(1, 14), st.sets(st.integers(0, 30)))
def test_however_a_stream_is_cut_and_thinned_no_reading_comes_back_wrong(changes, size, kept):
    lines = [b"x%d\n" % (1 + k % 9) if k in {0, *changes} else b"%d\n" % (1000 + 37 * k) for k in range(40)]
    stream, live, layout = b"".join(lines), Scaled(), Layout((), ())
    events, true = [(None, 0, START, None, None)], []
    for start in range(0, len(stream), size):
        true += (readings := live.feed(data := stream[start : start + size], 0))
        events.append((0, start, DATA, data, (layout, live.counts.configurations) if readings else None))
    essential, others = Streams().rows(events)
    stored = sorted({*essential, *(row for row in others if row[2] // 8 in kept)})[1:]
    rereader = Rereader(Scaled())
    assert {each for row in stored for each in rereader.feed(row[4], row[5], 0)} <= {*true}
