import cmath
import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.envelope import wrap
from drivers.mqtt import Message
from drivers.mqtt.payload import read_fields, write_fields
from drivers.reading import Kind, TimeSource
from tests.drivers.tables import device, feed_in_pieces

NOW_NS = 1_767_225_600 * 10**9
BROKER = "mqtt://127.0.0.1"
JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["v", "ts", "a.b", "a", "b", ""]), inner)
    ),
)


def decoder_for(channels=None, **keys):
    return device("mqtt", BROKER, topic="lab/dc", channels=channels or {"v": "Vdc:d2"}, **keys).decoder()


def message(payload, topic="lab/dc", **flags):
    return wrap(
        Message(topic, payload if isinstance(payload, bytes) else json.dumps(payload).encode(), **flags).to_bytes()
    )


def test_nested_fields_lists_quoted_numbers_and_phasors_are_read():
    channels = {
        "dc.volts": "Vdc:d2",
        "amps": {"measures": "Idc:d2:d3", "field": "dc.amps.1"},
        "bus": {"measures": "V:2", "magnitude": "m", "angle": "deg"},
        "line": {"measures": "I:2:1", "magnitude": "m", "angle": "rad", "angle_unit": "rad"},
    }
    payload = b'{"t": 1767225600.123456789, "dc": {"volts": 4.5, "amps": [0, "-2e1"]}, "m": 2, "deg": 90, "rad": -1}'
    (reading,) = decoder_for(channels, time_field="t").feed(message(payload), NOW_NS)
    assert reading.values.tolist() == pytest.approx([4.5, -20, 2j, cmath.rect(2, -1)])
    assert [channel.kind for channel in reading.layout.channels] == [Kind.ANALOG] * 2 + [Kind.PHASOR] * 2
    assert (reading.timestamp_ns, reading.time_source) == (NOW_NS + 123_456_789, TimeSource.DEVICE)


@pytest.mark.parametrize("payload", [b"4.5", b" 4.5\r\n", b'"4.5"', b"4.5\0", b"+4.5", b"04.50"])
def test_a_bare_number_is_stamped_by_the_host_and_may_repeat(payload):
    readings = decoder_for().feed(2 * message(payload), NOW_NS)
    assert [(r.values[0], r.timestamp_ns, r.time_source) for r in readings] == 2 * [(4.5, NOW_NS, TimeSource.HOST)]


@pytest.mark.parametrize("value", ["null", "NaN", "-Infinity", "1e999", "9" * 5000, "true", '"off"', '"1_0"'], ids=len)
def test_what_is_no_finite_number_is_missing(value):
    decoder = decoder_for({"v": "Vdc:d2", "i": "Idc:d2:d3"})
    (reading,) = decoder.feed(message(f'{{"v": {value}, "i": 1}}'.encode()), 0)
    np.testing.assert_equal(reading.values.real, [math.nan, 1])


def test_a_misspelt_field_is_named_but_one_that_drops_out_later_is_only_missing():
    decoder = decoder_for({"v": "Vdc:d2", "i": "Idc:d2:d3"})
    assert decoder.feed(message({"v": 1, "amps": 2}), 0) == []
    assert "has no field 'i'; it has 'v', 'amps'" in decoder.diagnosis()
    _, later = decoder.feed(message({"v": 1, "i": 2}) + message({"v": 3}), 0)
    np.testing.assert_equal(later.values.real, [3, math.nan])


def test_retained_and_repeated_messages_are_never_fresh_even_after_a_reconnection():
    decoder = decoder_for(time_field="ts", time_format="unix-s")
    assert decoder.feed(message({"v": 0, "ts": 1}, retained=True), 0) == []
    assert "only a retained message has come" in decoder.diagnosis()
    stamps = []
    for stamp, flags in [(1, {}), (3, {}), (3, {}), (4, {"duplicate": True}), (5, {}), (3, {}), (2, {})]:
        decoder.reset()
        stamps += [each.timestamp_ns // 10**9 for each in decoder.feed(message({"v": 0, "ts": stamp}, **flags), 0)]
    assert stamps == [3, 5, 2]
    assert (decoder.retained, decoder.repeats, decoder.counts.frames, decoder.counts.bad_frames) == (1, 4, 3, 0)


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (b"[" * 60_000, "nested too deeply"),
        (b'{"a":' * 200 + b"1" + b"}" * 200, "path is longer"),
        (b"[" + b"0," * 30_000 + b"0]", "more than 2000 fields"),
        (b" " * 70_000, "larger than 65536 bytes"),
        (b"\xff\xfe", "neither JSON nor a number"),
        (b"", "neither JSON nor a number"),
        (b'{"a.b": 1, "a": {"b": 2}}', "two of its fields"),
        (b'{"v": 1}', "no field 'ts'"),
        (b'{"v": 1, "ts": 1e999999}', "time"),
        (b'{"v": 1, "ts": "2026-01-01T00:00:00"}', "time_zone"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_bad_message_is_counted_and_explained(payload, cause):
    decoder = decoder_for(time_field="ts")
    assert decoder.feed(message(payload), NOW_NS) == []
    assert decoder.counts.bad_frames == 1
    assert cause in decoder.diagnosis()


@given(st.lists(st.binary(max_size=20) | st.binary().map(wrap) | (JSON | st.binary()).map(message)), st.integers(1, 99))
def test_the_next_good_message_is_read_after_any_rubbish_however_it_is_cut(pieces, size):
    stream = b"".join(pieces) + message({"v": 7, "ts": 1_767_225_601})
    cut, whole = decoder_for(time_field="ts"), decoder_for(time_field="ts")
    readings = feed_in_pieces(cut, stream, size)
    assert (readings[-1].values[0], readings[-1].timestamp_ns) == (7, NOW_NS + 10**9)
    assert (len(whole.feed(stream, 0)), whole.counts) == (len(readings), cut.counts)
    device("mqtt", BROKER).decoder().feed(stream, NOW_NS)


def test_written_fields_are_json_that_reads_back():
    fields = [("a.b", "1.5"), ("list.1", "3"), ("list.0", "2"), ("none", "null")]
    assert json.loads(write_fields(fields)) == {"a": {"b": 1.5}, "list": [2, 3], "none": None}
    assert read_fields(write_fields(fields)) == dict(fields) | {"none": None}


@pytest.mark.parametrize(
    ("payload", "time_field", "channels"),
    [
        ({"wh": 1.5e9, "meta": {"when": NOW_NS // 10**6}, "name": "dc", "ok": True}, "meta.when", ["wh"]),
        ({"Time": "2020-01-01T00:00:00Z", "v": [1, 2]}, "Time", ["v.0", "v.1"]),
        ({"wh": 1.5e9, "uptime": 12}, None, ["wh", "uptime"]),
        (4.5, None, ["value"]),
    ],
)
def test_with_no_channels_it_finds_the_topic_the_numbers_and_the_time(payload, time_field, channels):
    table = device("mqtt", BROKER)
    decoder = table.decoder()
    stream = message(1, "old", retained=True) + message(b"online", "status") + message(payload) + message(2, "other")
    (reading,) = decoder.feed(stream, NOW_NS)
    assert [channel.name for channel in reading.layout.channels] == channels
    assert table.learned(decoder) == {"topic": "lab/dc"} | ({"time_field": time_field} if time_field else {})
    assert table.particulars(decoder)["other topics"] == "'old', 'status', 'other'"
    assert ("host" in table.particulars(decoder)["time"]) == (time_field is None)
