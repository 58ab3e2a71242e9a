import numpy as np
import pytest
from scipy import stats

from hil.errors import InputError
from hil.faults.injector import Injector
from hil.rig.load import load_rig
from tests.faults.injecting import FAULT, LAYOUT, injector, numbers, skew, stream, through, volts
from tests.loop.readings import EPOCH_NS, MS, pmu_feed, reading

NOISE = {"kind": "noise", "size": "1 V"}
LOSS = {"kind": "loss", "probability": "30 %"}


def test_a_fault_acts_from_its_start_until_before_its_end():
    stage = injector(pmu_feed(), skew("1 ms", start="20 ms", end="60 ms"))
    stamps_ms = (0, 19.99994, 40, 59.99994)  # as a TIME_BASE of 16777215 truncates them
    assert [through(stage, reading(LAYOUT, ms, 100, 50)).values[0] != 100 for ms in stamps_ms] == [0, 1, 1, 0]


def test_a_gross_error_on_a_phasor_keeps_its_angle_and_faults_combine():
    error = {"kind": "gross-error", "channel": "V", "size": "20 V"}
    out = through(injector(pmu_feed(), error, skew("5 ms")), reading(LAYOUT, 0, 100j, 50))
    assert out.values[0] == pytest.approx(120)


def test_a_window_comes_again_at_its_period():
    window = {"kind": "outage", "start": "20 ms", "end": "60 ms", "repeat": "100 ms"}
    assert numbers(stream(injector(pmu_feed(), window), 12)) == [0, 3, 4, 5, 8, 9, 10]
    windows = FAULT.validate_python({"device": "pmu", **window}).windows(220 * MS)
    assert list(windows) == [(20 * MS, 60 * MS), (120 * MS, 160 * MS)]


def test_a_probability_is_that_of_each_frame():
    hit = volts(stream(injector(pmu_feed(), {"kind": "reversed-polarity", "probability": "20 %"}), 2000)).real < 0
    assert stats.binomtest(hit.sum(), 2000, 0.2).pvalue > 0.01
    assert abs(np.corrcoef(hit[1:], hit[:-1])[0, 1]) < 0.07


def test_a_seed_gives_one_run_and_a_faults_own_overrides_the_rigs():
    def run(rig_seed, **own):
        return list(volts(stream(injector(pmu_feed(), NOISE | own, seed=rig_seed), 5)))

    assert run(1) == run(1) != run(2)
    assert run(1, seed=7) == run(2, seed=7) != run(1, seed=8)


def test_a_fault_put_ahead_of_another_leaves_its_draws_even_by_losing_frames():
    alone, both = stream(injector(pmu_feed(), NOISE), 100), stream(injector(pmu_feed(), LOSS, NOISE), 100)
    assert 50 < len(both) < 90
    assert list(volts(both)) == list(volts(alone)[numbers(both)])


def test_two_faults_that_are_alike_draw_apart():
    assert stats.binomtest(len(stream(injector(pmu_feed(), LOSS, LOSS), 2000)), 2000, 0.7**2).pvalue > 0.01


@pytest.mark.parametrize("devices", ["*", ["a", "b"]])
def test_each_of_several_devices_has_a_stream_of_its_own(devices):
    stage = Injector([FAULT.validate_python({"device": devices, **LOSS})], [pmu_feed("a"), pmu_feed("b")], EPOCH_NS, 0)
    a, b = (numbers(stream(stage, 100, device)) for device in (0, 1))
    assert a != b == numbers(stream(injector(pmu_feed("b"), LOSS), 100))


def test_a_star_names_the_devices_that_the_fault_suits():
    rig = load_rig("six-bus-lcc", {"fault": [{"kind": "offset-error", "device": "*", "size": "1 kV"}]})
    assert [fault.device for fault in rig.faults] == ["dc2", "dc3"]


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"kind": "outage"}, 'the key "device" is missing'),
        ({"kind": "outage", "device": ["pmu1", "pmu9"]}, 'there is no device "pmu9"'),
        ({"kind": "outage", "device": "pdc", "station": "BUS5"}, 'pdc has no station "BUS5"'),
        ({"kind": "outage", "device": "pmu1", "station": "BUS4"}, "none of its channels is named STATION/name"),
        ({"kind": "outage", "device": "pmu1", "start": "10 s"}, "the rig's duration is 10 s"),
        ({"kind": "outage", "device": "pmu1", "repeat": "1 s"}, "to repeat, it needs an end"),
        ({"kind": "loss", "device": "pmu1"}, 'the key "probability" is missing'),
        ({"kind": "loss", "device": "pmu1", "probability": "120 %"}, "from 0 % to 100 %"),
        ({"kind": "duplicates", "device": "pdc", "station": "BUS4"}, "acts on whole frames"),
        ({"kind": "delay", "device": "pmu1", "delay": "1 h"}, "a minute at most"),
        ({"kind": "frozen", "device": "pdc", "station": "BUS4", "channel": "X"}, 'no channel "BUS4/X"'),
        ({"kind": "frozen", "device": "*", "channel": "X"}, "it suits no device"),
        ({"kind": "angle-bias", "device": "meter", "size": "1 deg"}, "it needs a phasor"),
        ({"kind": "swapped-phases", "device": "meter"}, "it needs a phasor"),
        ({"kind": "offset-error", "device": "pmu1", "size": "1 V"}, "whose filter takes out an offset"),
        ({"kind": "saturation", "device": "meter", "limit": "1 kA"}, "its limit is in A"),
        ({"kind": "saturation", "device": "meter", "limit": "0 V"}, "above zero"),
        ({"kind": "time-jump", "device": "pmu1", "offset": "1.5 s"}, "whole seconds"),
        ({"kind": "time-drift", "device": "pmu1", "rate": "-100 %"}, "within 1 %"),
        ({"kind": "leap-second", "device": "pmu1", "end": "0.5 s"}, "a second at least"),
        ({"kind": "slow-estimator", "device": "pmu1", "delay": "1 ms"}, "takes no device"),
    ],
)
def test_a_fault_that_cannot_be_made_is_refused_with_its_place(fault, message):
    with pytest.raises(InputError, match=rf"fault\[1\].*{message}"):
        load_rig("mixed-lab", {"fault": [fault]})
