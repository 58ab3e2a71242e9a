import cmath
import math
from fractions import Fraction

import numpy as np
import pytest

from drivers.reading import Channel, Kind, Layout, Quality, Reading, Station
from hil.loop.channel_map import ChannelMap
from hil.loop.channels import Feed, Sigmas, Tap
from tests.loop.readings import EPOCH_NS, measurement, pmu_feed, pmu_layout, reading

A = cmath.rect(1, 2 * math.pi / 3)


def feed(*measurements):
    return Feed("pmu", measurements, 0, Fraction(50))


def test_three_phases_combine_to_the_positive_sequence():
    layout = pmu_layout(names="ABC")
    channels = ChannelMap(feed(measurement("V:1", *(Tap(name, 2, name.lower()) for name in "ABC"))), layout)
    positive, negative, zero = 50j, 7, 3 - 1j
    phases = [zero + positive * A**-n + negative * A**n for n in range(3)]
    assert channels.measure(reading(layout, 0, *phases, 50), EPOCH_NS) == pytest.approx([1j])


def test_one_absent_channel_leaves_the_others():
    layout = pmu_layout(names="AB")
    channels = ChannelMap(feed(measurement("V:1", Tap("A")), measurement("V:2", Tap("B", -1))), layout)
    values = channels.measure(reading(layout, 0, np.nan, 100, 50), EPOCH_NS)
    assert np.isnan(values[0])
    assert values[1] == -1


def test_stations_of_a_concentrator_have_their_own_names_and_quality():
    layout = Layout(tuple(Channel("V", Kind.PHASOR, "V", n) for n in (0, 1)), (Station("EAST"), Station("WEST")))
    assert ChannelMap(pmu_feed(), layout).problems == ['"V" names several channels: "EAST/V", "WEST/V"']
    channels = ChannelMap(feed(measurement("V:1", Tap("EAST/V")), measurement("V:2", Tap("WEST/V"))), layout)
    values = channels.measure(Reading(0, 0, np.array([100, 200j]), bytes([Quality.INVALID, 0]), layout), 0)
    assert np.isnan(values[0])
    assert values[1] == 2j


@pytest.mark.parametrize(
    ("quantity", "channel", "problem"),
    [
        ("V:1", "V BUS5", 'the device has no channel "V BUS5"; it has "V"'),
        ("I:1:2", "V", '"V" is in V, but I:1:2 is in A'),
        ("Vdc:d", "V", '"V" is a phasor, but Vdc:d needs a plain value'),
        ("V:1", "FREQ", '"FREQ" is not a phasor, but V:1 needs one'),
    ],
)
def test_a_channel_that_does_not_fit_is_named_and_gives_no_value(quantity, channel, problem):
    layout = pmu_layout()
    channels = ChannelMap(feed(measurement(quantity, Tap(channel))), layout)
    assert channels.problems == [problem]
    assert np.isnan(channels.measure(reading(layout, 0, 100, 50), EPOCH_NS)[0])


def test_accuracy_is_three_sigma_of_the_reading_with_a_floor_near_zero():
    sigmas = Sigmas([pmu_feed(), pmu_feed(), pmu_feed()]).of(np.array([2j, 0, np.nan]))
    assert sigmas == pytest.approx([0.02, 0.001, 0.001])


def test_a_held_sigma_follows_its_reading_only_beyond_the_slack():
    sigmas = Sigmas([pmu_feed(), pmu_feed(), pmu_feed()])
    first = sigmas.held(np.array([2j, 2, 2]))
    assert first.tolist() == sigmas.of(np.array([2, 2, 2])).tolist()
    assert sigmas.held(np.array([2.01, 2.2, np.nan])).tolist() == sigmas.of(np.array([2, 2.2, 2])).tolist()
    assert first[1] == first[0]
