import asyncio

import pytest

import hil
from hil.bench.controls import Controls
from hil.results.stored import open_run
from hil.rig.load import find_rig, load_rig
from tests.bench.runs import PATIENT, rows

CLEAN = {"fault": [], "check": {}}
GROSS = {"device": "dc2", "channel": "divider", "size": "10 %"}
STATES = "SELECT number, outcome, rejected, state FROM instants JOIN states USING (number)"


def virtual(out, **options):
    return hil.running("six-bus-lcc", **{"duration": "1 s", "virtual": True, "overrides": CLEAN, "out": out, **options})


async def test_injected_faults_give_the_very_run_that_their_recorded_rig_gives(tmp_path):
    async with virtual(tmp_path / "by hand") as run:
        await run.estimate_at(0.2)
        await asyncio.sleep(0.05)  # virtual time must not pass meanwhile
        assert await run.inject("frozen", device="pmu6", length="100 ms") == 0.22
        await run.estimate_at(0.4)
        await run.inject("noise", device="*", size="20 sigma", share="2 %", length="100 ms")
        await run.estimate_at(0.7)
        await run.inject("duplicates", device=["pmu1"], probability="50 %")
        await run.inject("slow-estimator", delay="30 ms", length="20 ms")
    with open_run(run.result.folder) as stored:
        stated = {**CLEAN, "fault": stored.record.facts["rig"]["fault"]}
    assert stated["fault"][0] == {"kind": "frozen", "device": "pmu6", "start": "0.22 s", "end": "0.32 s"}
    again = await hil.run_async("six-bus-lcc", duration="1 s", virtual=True, overrides=stated, out=tmp_path / "again")
    assert rows(again.folder, STATES) == rows(run.result.folder, STATES)
    assert again.summary["faults"] == run.result.summary["faults"]
    assert [fault["found_by"] for fault in again.summary["faults"][-2:]] == [["duplicate_frames"], ["deadline-log"]]


async def test_every_estimate_is_read_once_and_then_it_is_too_late(tmp_path):
    async with virtual(tmp_path) as run:
        with pytest.raises(hil.BenchError, match="still going"):
            _ = run.result
        assert [time_s async for time_s, _ in run] == [number / 50 for number in range(50)]
        with pytest.raises(hil.BenchError, match="run has ended"):
            await run.inject("gross-error", **GROSS)
        with pytest.raises(hil.BenchError, match="no further estimate"):
            await run.estimate_at(5)
    assert run.result.summary["faults"] == []


async def test_a_cancelled_block_stops_the_run_and_keeps_it(tmp_path):
    async def hang():
        async with virtual(tmp_path, duration="5 s") as run:
            await run.estimate_at(0.2)
            asyncio.current_task().cancel()
            await asyncio.Future()

    with pytest.raises(asyncio.CancelledError):
        await asyncio.create_task(hang())
    assert rows(tmp_path, "SELECT count(*) FROM instants") == [(11,)]
    assert (tmp_path / "summary.json").exists()


async def test_a_run_that_cannot_begin_raises_before_the_block(tmp_path):
    with pytest.raises(hil.InputError, match="cannot run in virtual time"):
        async with virtual(tmp_path, overrides={"device.pmu1.address": "tcp://127.0.0.1:4712"}):
            pytest.fail("the block began")


async def test_in_real_time_a_fault_strikes_from_its_start_and_an_endless_run_ends_with_the_block(tmp_path):
    endless = tmp_path / "lab.toml"
    endless.write_text(find_rig("six-bus-lcc").read_text("utf-8").replace('duration = "10 s"', ""), "utf-8")
    overrides = {**CLEAN, **PATIENT, "warm_up": "200 ms"}
    async with hil.running(endless, overrides=overrides, out=tmp_path / "run") as run:
        start_s = await run.inject("gross-error", **GROSS)
        assert "Vdc:d2" in (await run.estimate_at(start_s)).rejected
    (fault,) = run.result.summary["faults"]
    assert (fault["start_s"], fault["after_ms"]) == (start_s, 0)


@pytest.mark.parametrize(
    ("keys", "length", "message"),
    [
        ({"kind": "outage", "device": "pmu9"}, None, 'there is no device "pmu9"'),
        ({"kind": "gross-error", **GROSS, "size": "3"}, None, "size: 3 needs a unit"),
        ({"kind": "outage", "device": "pmu1", "start": "1 s"}, None, 'starts now, so it takes no "start"'),
        ({"kind": "outage", "device": "pmu1"}, "0 s", "length: it must be above zero"),
        ({"kind": "reboot", "device": "pmu1"}, "1 s", "state it in the rig"),
    ],
)
def test_a_bad_fault_is_refused_at_once(keys, length, message):
    with pytest.raises(hil.InputError, match=message):
        Controls(load_rig("six-bus-lcc")).inject(keys, length)


def test_a_slow_listener_keeps_the_newest_and_counts_the_rest():
    controls = Controls(load_rig("six-bus-lcc"))
    with controls.listen(most=3) as listener:
        for ruling in range(10):
            listener.hear(ruling)
    assert (listener.take(), listener.dropped, controls.listeners) == ([7, 8, 9], 7, ())
