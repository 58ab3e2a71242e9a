import pytest

import hil
from hil.errors import InputError

RIG = """
format = 1
grid = "six-bus-lcc"
rate = 50
check.voltage_error = "0.2 %"

[device.pdc]
driver = "c37118"
address = "emulated"
accuracy = "0.1 %"
emulator = {{ {keys} }}

[device.pdc.channels]
"""
CHANNELS = ["V:1", "V:2", "V:3", "V:4", "V:5", "V:6", "I:2:c2", "I:3:c3", "Vdc:d2", "Vdc:d3", "Idc:d2:d3"]


def run(tmp_path, keys):
    lines = [f'"Station {name.split(":")[1][-1]}/{name}" = "{name}"' for name in CHANNELS]
    (tmp_path / "pdc.toml").write_text(RIG.format(keys=keys) + "\n".join(lines))
    return hil.run(tmp_path / "pdc.toml", virtual=True, duration="0.4 s", out=tmp_path / "run")


@pytest.mark.parametrize(
    "keys", ["version = 2005", 'numbers = "integer", digitals = { "Station 2/OPEN" = true }', "waveform = {}"]
)
def test_one_concentrator_feeds_the_estimator_with_phasors_and_analogs(tmp_path, keys):
    assert run(tmp_path, keys).passed


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ('version = 2005, numbers = "integer"', "too large for an integer analog"),
        ("digitals = { OPEN = true }", "STATION/NAME"),
        ("version = 2024", "2005"),
    ],
)
def test_what_cannot_be_emulated_is_refused(tmp_path, keys, cause):
    with pytest.raises(InputError, match=cause):
        run(tmp_path, keys)
