import re
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.errors import AddressError, FormatError
from drivers.timestamps import TimeFormat

NEW_YEAR_NS = 1_767_225_600 * 10**9  # date -ud 2026-01-01 +%s
HOUR_NS = 3600 * 10**9


@pytest.mark.parametrize(
    ("spelling", "zone", "text", "after_ns"),
    [
        ("unix-s", None, "1767225600.123456789", 123456789),
        ("unix-ms", None, "1767225600123.5", 123500000),
        ("unix-us", None, "1767225600000001", 1000),
        ("unix-ns", None, "1767225600000000001", 1),
        (None, None, "1767225600020", 20_000_000),
        (None, None, "1.7672256005e9", 500_000_000),
        (None, None, "2026-01-01T01:00:00.000000007+01:00", 7),
        (None, "-05:00", "2025-12-31 19:00:00,25", 250_000_000),
        (None, "UTC", "2026/1/1 1:00:00.5 PM", 13 * HOUR_NS + 500_000_000),
        (None, "UTC", "Jan 1, 2026 12:00 am", 0),
        (None, "Asia/Tokyo", "01-JAN-2026\u00a000:00:00 UTC", 0),
        (None, None, "1 January 2026 01:00 GMT+01:00", 0),
        (None, None, "1767225600,25", 250_000_000),
        ("ISO", "Asia/Tokyo", "20260101T000000Z", 0),
        ("%d.%m.%Y %H:%M:%S.%f", "Europe/Oslo", "01.01.2026 01:00:00.1234567", 123456700),
        ("%m/%d/%y %I:%M:%S.%f %p", "UTC", "1/1/26 1:00:00 PM", 13 * HOUR_NS),
    ],
)
def test_a_time_is_read_to_the_nanosecond(spelling, zone, text, after_ns):
    assert TimeFormat(spelling, zone).parse(text) == NEW_YEAR_NS + after_ns


def test_a_time_of_day_takes_the_nearest_date_across_midnight():
    clock = TimeFormat("%H%M%S.%f", "UTC")
    assert clock.parse("235959.98", NEW_YEAR_NS + 10**7) == NEW_YEAR_NS - 20_000_000
    assert clock.parse("000000.02", NEW_YEAR_NS - 10**9) == NEW_YEAR_NS + 20_000_000


def test_the_hour_that_summer_time_repeats_follows_its_neighbour():
    oslo, change_ns = TimeFormat(None, "Europe/Oslo"), 1_761_440_400 * 10**9  # 2025-10-26 01:00 UTC
    assert oslo.parse("2025-10-26 02:59:59", change_ns - 2 * 10**9) == change_ns - 10**9
    assert oslo.parse("2025-10-26 02:00:00", change_ns - 10**9) == change_ns


@pytest.mark.parametrize(
    ("zone", "text", "advice"),
    [
        (None, "2026-01-01 00:00:00", "time_zone"),
        ("UTC", "01/02/2026 00:00:00", "%d/%m/%Y.*%m/%d/%Y"),
        (None, "1 Jan 2026 00:00", "time_zone"),
        ("UTC", "2026/13/01 00:00", "no date and time"),
        (None, "123456", "time_format"),
        (None, "20260101000000", "time_format"),
        ("Europe/Oslo", "2025-10-26 02:30:00", "twice"),
        ("Europe/Oslo", "2025-03-30 02:30:00", "never"),
    ],
)
def test_a_time_in_doubt_names_the_setting_that_settles_it(zone, text, advice):
    with pytest.raises(FormatError, match=advice):
        TimeFormat(None, zone).parse(text)


@pytest.mark.parametrize(
    "text", ["01/01/2026 13:00", "1/1/26 1:00:00 PM", "01.01.2026, 13:00:00,000", "01-Jan-26 14:00:00 +0100"]
)
def test_the_pattern_that_a_message_proposes_reads_the_time(text):
    with pytest.raises(FormatError) as refusal:
        TimeFormat(None, "UTC").parse(text)
    pattern = re.search('time_format to "(.*?)"', str(refusal.value))[1]
    assert TimeFormat(pattern, "UTC").parse(text) == NEW_YEAR_NS + 13 * HOUR_NS


@pytest.mark.parametrize(
    ("spelling", "zone"),
    [("unix", None), ("%H:%M", None), ("%d %H:%M", "UTC"), ("%I:%M", "UTC"), ("%H%M%Q", "UTC"), (None, "../Oslo")],
)
def test_a_wrong_setting_is_refused(spelling, zone):
    with pytest.raises(AddressError):
        TimeFormat(spelling, zone)


SPELLINGS = st.sampled_from([None, "iso", "unix-s", "unix-ms", "unix-us", "unix-ns", "%Y%j %H:%M:%S.%f", "%H%M%S.%f"])


@given(SPELLINGS, st.integers(10**18, 4 * 10**18))
def test_what_is_written_is_read_back(spelling, time_ns):
    clock = TimeFormat(spelling, "America/New_York")
    lost_ns = time_ns % 1000 if "%" in str(spelling) else 0
    assert clock.parse(clock.format(time_ns), time_ns) == time_ns - lost_ns


@given(SPELLINGS, st.text("0123456789-:T .Z+e", max_size=30) | st.datetimes().map(str))
def test_any_text_is_read_or_refused(spelling, text):
    with suppress(FormatError):
        assert TimeFormat(spelling, "Europe/Oslo").parse(text, NEW_YEAR_NS) >= 0
