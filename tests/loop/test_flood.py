import numpy as np

from hil.loop.alarms import AlarmBook, AlarmKind, Trouble
from hil.loop.flood import FloodGate

PERIOD_NS = 20_000_000


def alarms(bad_at, instants):
    gate, book = FloodGate(), AlarmBook()
    for index in range(instants):
        troubles = [Trouble(AlarmKind.BAD_DATA, "pdc", str(channel), "", PERIOD_NS) for channel in bad_at(index)]
        book.note(index * PERIOD_NS, gate.thin(index * PERIOD_NS, troubles))
    return [(each.trouble.channel, each.raised_ns // PERIOD_NS) for each in book.take_changed()]


def test_a_spray_of_outliers_is_one_alarm_and_a_lasting_error_within_it_is_still_named():
    rng = np.random.default_rng(0)
    found = alarms(lambda index: [*np.flatnonzero(rng.random(500) < 0.03), *["stuck"] * (index >= 300)], 1000)
    assert len(found) <= 15
    assert [channel for channel, _ in found].count(None) == 1
    assert ("stuck", 304) in found


def test_a_few_channels_are_named_at_once_however_often_they_fail():
    assert alarms(lambda index: ["a"] * (index % 20 == 0), 1000) == [("a", index) for index in range(0, 1000, 20)]


def test_single_values_are_named_again_ten_seconds_after_a_spray():
    assert alarms(lambda index: {0: range(50), 400: ["a"], 501: ["b"]}.get(index, ()), 600)[-2:] == [
        (None, 400),
        ("b", 501),
    ]
