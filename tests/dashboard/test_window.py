import hil
from hil.dashboard import window
from hil.results.folder import RunFolder

FAULTS = [
    {"kind": "outage", "device": "pmu1", "start": "0.2 s", "end": "0.4 s"},
    {"kind": "slow-estimator", "delay": "30 ms", "start": "0.5 s", "end": "0.6 s"},
    {"kind": "gross-error", "device": "dc2", "channel": "divider", "size": "40 sigma", "start": "0.8 s"},
]


def test_a_long_run_is_drawn_from_its_latest_part_and_counted_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(window, "WINDOW_S", 1)
    result = hil.run("six-bus-lcc", virtual=True, duration="2 s", overrides={"fault": FAULTS}, out=tmp_path / "run")
    view = window.Window(RunFolder(result.folder))
    view.latest()
    data = view.latest()
    assert (data["span_s"], data["times_s"][0], data["duration_s"]) == ([1, 2], 1, 2)
    assert result.summary["miss_causes"]
    for key in ("instants", "miss_causes"):
        assert data["summary"][key] == result.summary[key]
    assert data["alarm_count"] == len(result.summary["alarms"])
    assert [(fault["kind"], fault["detected"]) for fault in data["summary"]["faults"]] == [("gross-error", True)]
    assert data["summary"]["false_alarms"]["clean_instants"] == 0 < result.summary["false_alarms"]["clean_instants"]
    assert view.final()["summary"]["faults"] == result.summary["faults"]
