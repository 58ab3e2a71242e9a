import math
from datetime import datetime

import numpy as np
import pytest

from hil.bench.emulators import Stage
from hil.cli.export import Format, export
from hil.errors import InputError
from hil.rig.load import load_rig
from hil.rig.overrides import parse_override

comtrade = pytest.importorskip("comtrade")

CHANGES = [
    "connect_timeout=0.5 s",
    'plant.event=[{kind="voltage-dip", bus="1", depth="15 %", start="0.4 s", end="0.7 s"}]',
    'device.pmu5.channels={VB={measures="V:5", phase="b", scale=2000}, "I, LINE2"="I:5:2"}',
]


def exported(folder, *changes):
    export("six-bus-lcc", [Format.COMTRADE], folder, "pmu5", "1 s", [*CHANGES, *changes])
    return comtrade.load(str(folder / "pmu5.cfg"), use_numpy_arrays=True, use_double_precision=True)


def test_a_dft_of_the_file_gives_the_plants_phasors_through_a_dip_at_any_stated_start(tmp_path):
    file = exported(tmp_path)
    changes = dict(map(parse_override, [*CHANGES, "plant.start=2031-07-09T03:14:17Z"]))
    rig = load_rig("six-bus-lcc", changes)
    stage, feed = Stage(rig), rig.feeds[4]
    lead_in_s, rate_hz = (file.trigger_timestamp - file.start_timestamp).total_seconds(), file.cfg.sample_rates[0][0]
    waves, magnitudes = np.array(file.analog), []
    for centre_s in (-1.5, 0.0, 0.35, 0.45, 0.6, 0.8, 0.98):
        numbers = round((lead_in_s + centre_s) * rate_hz) + np.arange(-48, 48)
        phases = waves[:, numbers] @ np.exp(-2j * math.pi * 50 * numbers / rate_hz) * math.sqrt(2) / len(numbers)
        sequences = phases.reshape(2, 3) @ np.exp(2j * math.pi / 3 * np.arange(3)) / 3
        time_ns = rig.settings.plant.start_ns + round((centre_s - 0.5 / rate_hz) * 1e9)
        truths = [stage.truth(feed, each)(time_ns).values[0] for each in feed.measurements]
        assert sequences * [2000, 1] == pytest.approx(truths, rel=5e-4)
        magnitudes.append(abs(sequences[0]))
    assert min(magnitudes) < 0.95 * magnitudes[0]


def test_the_file_names_its_terminals_and_says_when_to_play_it(tmp_path, capsys):
    file = exported(tmp_path, "plant.start=2026-03-01T13:00:00+01:00")
    assert (file.rev_year, file.frequency, file.total_samples) == ("1999", 50, 4 * 4800)
    assert file.trigger_timestamp == datetime(2026, 3, 1, 12)
    assert [(each.name, each.ph, each.uu, each.primary, each.pors) for each in file.cfg.analog_channels[1:4]] == [
        ("VB", "B", "V", 2000, "S"),
        ("VB C", "C", "V", 2000, "S"),
        ("I_ LINE2 A", "A", "A", 1, "P"),
    ]
    assert "2 s before plant.start, at 2026-03-01T11:59:58Z" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("rig", "device", "message"),
    [
        ("six-bus-lcc", None, 'with --device; choose from "pmu1"'),
        ("six-bus-lcc", "dc2", 'no device "dc2" measures a phasor'),
        ("validate-pmu", "pmu", "needs a grid"),
    ],
)
def test_waveforms_that_cannot_be_made_are_refused(rig, device, message, tmp_path):
    with pytest.raises(InputError, match=message):
        export(rig, [Format.COMTRADE], tmp_path, device)
