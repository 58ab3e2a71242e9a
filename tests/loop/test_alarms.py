from hil.loop.alarms import AlarmBook, AlarmKind, Trouble

PERIOD_NS = 20_000_000


def episodes(troubled, needed=1):
    book = AlarmBook()
    trouble = Trouble(AlarmKind.SILENT, "pmu", None, "", PERIOD_NS, needed)
    for index in range(100):
        book.note(index * PERIOD_NS, [trouble] * (index in troubled))
    return [(a.start_ns // PERIOD_NS, a.raised_ns // PERIOD_NS, a.end_ns // PERIOD_NS) for a in book.take_changed()]


def test_sightings_close_together_are_one_alarm_and_those_far_apart_are_two():
    assert episodes({10, 11, 15, 60}) == [(10, 10, 16), (60, 60, 61)]


def test_a_trouble_that_must_persist_is_raised_late_but_dated_from_its_start():
    assert episodes({5, 40, 41, 42, 43}, needed=3) == [(40, 42, 44)]
