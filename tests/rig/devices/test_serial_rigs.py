import pytest

import hil
from tests.bench.runs import PATIENT


def run(tmp_path, line, **options):
    """The bundled rig, with one front end's format changed."""
    overrides = {"device.dc2.line": line, "device.dc2.framing": "7E1"} | options.pop("overrides", {})
    return hil.run("six-bus-lcc", duration="0.5 s", out=tmp_path / "run", overrides=overrides, **options)


@pytest.mark.parametrize(
    "line",
    [
        {"fields": ["divider", "", "current"], "separator": ";", "decimal": ","},
        {"fields": ["date", "time", "divider", "current"], "separator": " ", "checksum": "crc16-modbus"},
        {"fields": ["time", "time_ms", "status", "divider", "current"], "time_format": "unix-s", "good_status": ["1"]},
        {"pattern": r"(?P<divider>.{8})(?: (?P<current>.+))?", "template": "{divider:08.4f} {current}", "ending": "|"},
    ],
)
def test_the_emulator_sends_what_the_rig_describes(line, tmp_path):
    summary = run(tmp_path, line, virtual=True).summary
    assert summary["devices"]["dc2"]["frames"] >= 24
    assert summary["devices"]["dc2"]["bad_frames"] == 0
    assert summary["voltage_error_pu"]["max"] < 0.01


def test_a_described_line_with_a_parity_is_read_from_another_process(tmp_path):
    summary = run(tmp_path, {"template": "T={time} U={divider} I={current}"}, overrides=PATIENT).summary
    assert summary["devices"]["dc2"]["frames"] >= 24


@pytest.mark.parametrize(
    ("line", "why"),
    [
        ({"pattern": "(?P<divider>.+),(?P<current>.+)"}, "give the line a template"),
        ({"pattern": "(?P<divider>.+),(?P<current>.+)", "template": "{divider};{current}"}, "would send"),
        ({"fields": ["time", "divider", "current"], "time_format": "%H:%M:%S", "time_zone": "UTC"}, "too coarse"),
    ],
)
def test_a_line_that_cannot_be_emulated_is_refused(line, why, tmp_path):
    with pytest.raises(hil.InputError, match=f"device.dc2.*{why}"):
        run(tmp_path, line, virtual=True)
