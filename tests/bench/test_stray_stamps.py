"""Stamps from years away, and sizes that only a run can meet, on the virtual clock."""

import itertools
import random
from binascii import crc_hqx

import pytest

import hil
from hil.bench import virtual
from hil.errors import InputError
from tests.bench.runs import alarms

YEAR_S = 365 * 86400
ALL_ON_TIME = {"total": 50, "on_time": 50, "late": 0, "skipped": 0, "no_estimate": 0}


def run(folder, **overrides):
    return hil.run("six-bus-lcc", virtual=True, duration="1 s", overrides={"fault": [], **overrides}, out=folder)


def restamp(monkeypatch, shift_s):
    """Moves the stamps of pmu1 by a function of the seconds since the connection."""
    real, places = virtual.emulated_chunks, itertools.count()

    def moved(data, seconds):
        if data[:1] != b"\xaa" or data[1] >> 4:
            return data
        body = data[:6] + (int.from_bytes(data[6:10]) + seconds).to_bytes(4) + data[10:-2]
        return body + crc_hqx(body, 0xFFFF).to_bytes(2)

    def chunks(firmware, begin_ns, *_):
        timed = real(firmware, begin_ns)
        if next(places):
            return timed
        return ((ns, moved(data, shift_s((ns - begin_ns) / 1e9))) for ns, data in timed)

    monkeypatch.setattr(virtual, "emulated_chunks", chunks)


@pytest.mark.parametrize("shift_s", [-600, 600])
def test_stray_stamps_as_the_warm_up_ends_move_neither_the_start_nor_the_delay(tmp_path, monkeypatch, shift_s):
    clean = run(tmp_path / "clean").summary
    restamp(monkeypatch, lambda at_s: shift_s * (0.9 < at_s < 1.1))
    summary = run(tmp_path / "run").summary
    assert (summary["start"], summary["timing_ms"]) == (clean["start"], clean["timing_ms"])
    assert summary["instants"] == ALL_ON_TIME


@pytest.mark.parametrize("side", [-1, 1])
def test_stamps_from_any_year_serve_no_instant_and_are_blamed(tmp_path, monkeypatch, side):
    dice = random.Random(1)
    restamp(monkeypatch, lambda at_s: side * dice.randrange(YEAR_S, 50 * YEAR_S) * (at_s > 1.1))
    result = run(tmp_path, **{"device.pmu1.check.completeness": "1 %"})
    assert result.summary["instants"] == ALL_ON_TIME
    assert [health["absent"] for health in result.summary["devices"].values()] == [50] + [0] * 7
    assert alarms(result) == [("wrong-time", "pmu1", None)]
    assert not result.passed


def test_a_stated_delay_that_would_fill_memory_is_refused(tmp_path):
    with pytest.raises(InputError, match="delay: frames would wait for 60 min, and this rig has room for"):
        run(tmp_path, delay="1 h")


def test_stacked_duplicates_do_not_double_for_ever(tmp_path):
    result = run(tmp_path, fault=[{"kind": "duplicates", "device": "pmu1"}] * 12)
    assert result.summary["devices"]["pmu1"]["duplicate_frames"] == 15 * 50


def test_the_summary_lists_so_many_alarms_and_says_how_many_there_were(tmp_path, monkeypatch):
    monkeypatch.setattr("hil.results.summary.MOST_ALARMS", 2)
    outage = {"kind": "outage", "device": "pmu1", "end": "100 ms", "repeat": "400 ms"}
    summary = run(tmp_path, fault=[outage]).summary
    assert [alarm["start_s"] for alarm in summary["alarms"]] == [0, 0.4]
    assert "Of 3 alarms, 2 are listed; run.sqlite has them all." in summary["notes"]
    assert summary["faults"][0]["windows"] == {"total": 3, "caught": 3}


async def test_a_fault_can_be_injected_into_a_device_that_stamps_far_ahead(tmp_path, monkeypatch):
    restamp(monkeypatch, lambda at_s: YEAR_S * (at_s > 1.1))
    async with hil.running("six-bus-lcc", virtual=True, duration="2.2 s", overrides={"fault": []}, out=tmp_path) as run:
        assert 2 <= await run.inject("outage", device="pmu1") < 2.1
