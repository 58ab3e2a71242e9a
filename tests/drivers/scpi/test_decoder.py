import contextlib
import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.errors import FormatError
from drivers.reading import Quality, TimeSource
from drivers.scpi import MeterDecoder, Program
from drivers.scpi.program import Preset, preset_program
from drivers.scpi.records import MOST_RECORD_BYTES, Record, Topic
from drivers.scpi.syntax import parse_numbers

S, MS = 10**9, 10**6
T0 = 1_767_225_600 * S
HOST = Program(Fraction(10))
DEVICE = preset_program(Preset.KEITHLEY_DMM6500, Fraction(10))
PPS = preset_program(Preset.KEYSIGHT_34465A, Fraction(50), full_range=10, time_source=TimeSource.PPS)
seeded = settings(derandomize=True, max_examples=150, deadline=None)


def answer(text, asked_ns=T0, span_ns=2 * MS):
    return Record(Topic.ANSWER, asked_ns, asked_ns + span_ns, text).encode()


def block(values):
    text = ",".join(f"{value:+.8E}" for value in values)
    return f"#{len(str(len(text)))}{len(text)}{text}"


def test_the_block_in_keysights_manual_is_read():
    assert parse_numbers("#247-4.98748741E-01,-4.35163427E-01,-7.41859188E-01") == [
        -0.498748741,
        -0.435163427,
        -0.741859188,
    ]
    assert parse_numbers("#10") == []


@pytest.mark.parametrize("text", ["", "1.5 mV", "nan", "inf", "1_0", "1,,2", "#215+1.0", "0x10", '0,"No error"'])
def test_what_is_not_plainly_numbers_is_a_bad_frame(text):
    decoder = MeterDecoder(HOST)
    assert decoder.feed(answer(text), T0) == []
    assert decoder.counts.bad_frames == 1
    assert repr(text) in decoder.diagnosis()


def test_host_time_is_the_middle_of_the_poll_and_its_bound_half_the_span():
    [reading] = MeterDecoder(HOST, ["v", "i"]).feed(answer("+4.9E+00;-1.5", T0 - 3 * MS, 8 * MS), T0 + 6 * MS)
    assert (reading.timestamp_ns, reading.time_error_ns, reading.time_source) == (T0 + MS, 4 * MS, TimeSource.HOST)
    assert reading.values.tolist() == [4.9, -1.5]


def test_an_overload_is_a_missing_value_and_is_told():
    decoder = MeterDecoder(HOST, "abcd")
    [reading] = decoder.feed(answer("+9.90000000E+37,-9.9e37,9.91E37,1"), T0)
    assert np.isnan(reading.values).tolist() == [True, True, True, False]
    assert decoder.particulars() == {"overloads": '2; the last: "b" is beyond the range'}


def test_an_answer_with_a_value_too_many_is_refused():
    decoder = MeterDecoder(HOST, ["v"])
    assert decoder.feed(answer("1,2"), T0) == []
    assert "it has 2 values, not 1" in decoder.diagnosis()


def test_a_later_error_marks_one_reading_and_is_told():
    decoder = MeterDecoder(HOST)
    error = Record(Topic.ERROR, T0, T0, '+521,"Input buffer overflow"').encode()
    readings = decoder.feed(error + answer("1") + answer("2"), T0)
    assert [reading.quality[0] for reading in readings] == [Quality.SUSPECT, 0]
    assert "Input buffer overflow" in decoder.particulars()["errors"]


def stamped(meter_ns, asked_ns, span_ns):
    return answer(f"1.0,{meter_ns // S},{meter_ns % S / S:.9f}", asked_ns, span_ns)


@pytest.mark.parametrize("drift", [0, 100e-6, -100e-6])
def test_a_meters_clock_holds_its_bound_through_drift_and_late_answers(drift):
    decoder, rng = MeterDecoder(DEVICE), np.random.default_rng(1)
    for n in range(1000):
        true_ns = T0 + n * 100 * MS
        before_ns, after_ns = (2 * MS + int(rng.exponential(10 * MS)) * (n % 10 > 0) for _ in range(2))
        meter_ns = true_ns + 3600 * S + round(drift * (true_ns - T0))
        [reading] = decoder.feed(stamped(meter_ns, true_ns - before_ns, before_ns + after_ns), T0)
        assert reading.time_source is TimeSource.DEVICE
        assert abs(reading.timestamp_ns - true_ns) <= reading.time_error_ns < 2.3 * MS
    assert float(decoder.particulars()["clock"].split()[0]) == pytest.approx(3600 + 100 * drift, abs=0.003)


@pytest.mark.parametrize("behind_ns", [100 * MS, 50 * MS])
def test_a_stale_stamp_gives_no_reading(behind_ns):
    decoder = MeterDecoder(DEVICE)
    assert decoder.feed(stamped(T0, T0, MS), T0)
    assert decoder.feed(stamped(T0 + 100 * MS - behind_ns, T0 + 100 * MS, MS), T0) == []
    assert "stale" in decoder.diagnosis()
    assert decoder.feed(stamped(T0 + 200 * MS, T0 + 200 * MS, MS), T0)


def poll_a_pulsed_meter(decoder, times_ns, host_offset_ns=0):
    """Each sample's value is its true time in milliseconds."""
    readings, waiting = [], list(times_ns)
    for true_ns in range(-100 * MS, 3 * S + 100 * MS, 12_360_000):
        ready = [time_ns for time_ns in waiting if time_ns + 4 * MS <= true_ns]
        waiting = waiting[len(ready) :]
        if true_ns < times_ns[-1] + 20 * MS:
            readings += decoder.feed(answer(block(t / MS for t in ready), T0 + true_ns + host_offset_ns, MS), T0)
    return readings


def shifted(readings):
    counted = [reading for reading in readings if reading.time_source is TimeSource.PPS]
    return [reading for reading in counted if reading.timestamp_ns != T0 + round(reading.values[0].real) * MS]


EVERY_SAMPLE = list(range(0, 3 * S, 20 * MS))


@pytest.mark.parametrize("host_offset_ms", [0, 7, 200, -200])
def test_counted_samples_get_their_true_time_whatever_the_hosts_small_error(host_offset_ms):
    decoder = MeterDecoder(PPS)
    readings = poll_a_pulsed_meter(decoder, EVERY_SAMPLE, host_offset_ms * MS)
    assert [reading.timestamp_ns - T0 for reading in readings] == EVERY_SAMPLE
    assert {(r.time_source, r.time_error_ns, r.quality) for r in readings} == {(TimeSource.PPS, 4_200_000, b"\0")}
    assert decoder.requests(T0) == []


@pytest.mark.parametrize(
    "times_ns",
    [
        pytest.param(EVERY_SAMPLE[:50] + EVERY_SAMPLE[100:], id="missed pulse"),
        pytest.param(EVERY_SAMPLE[:50] + [t + 300 * MS for t in EVERY_SAMPLE[50:100]], id="false pulse"),
        *(pytest.param(EVERY_SAMPLE[:n] + EVERY_SAMPLE[n + 1 :], id=f"lost sample {n}") for n in range(60, 68)),
    ],
)
def test_a_lost_count_is_flagged_within_two_samples_and_asks_for_arming(times_ns):
    decoder = MeterDecoder(PPS)
    readings = poll_a_pulsed_meter(decoder, times_ns)
    assert len(shifted(readings)) <= 2
    assert readings[-1].quality[0] == Quality.UNSYNCHRONISED
    assert decoder.particulars()["lost counts"].startswith("1;")
    assert [decoder.requests(T0), decoder.requests(T0)] == [[b":ABOR;:INIT"], []]
    decoder.feed(Record(Topic.ARMED, T0, T0).encode(), T0)
    [again] = decoder.feed(answer(block([1]), T0 + 5 * S + 9 * MS), T0)
    assert (again.timestamp_ns, again.quality) == (T0 + 5 * S, b"\0")


@pytest.mark.parametrize("damaged", [answer("#215+2.0E+0"), answer(block([20])).replace(b"+2.", b"+3.")])
def test_a_damaged_answer_loses_the_count_at_once(damaged):
    decoder = MeterDecoder(PPS)
    readings = decoder.feed(answer(block([0])) + damaged + answer(block([40]), T0 + 40 * MS), T0)
    assert [reading.time_source for reading in readings] == [TimeSource.PPS, TimeSource.HOST]


def test_a_host_too_far_off_to_name_the_second_is_not_trusted():
    decoder = MeterDecoder(PPS)
    readings = poll_a_pulsed_meter(decoder, EVERY_SAMPLE, 400 * MS)
    assert {reading.quality[0] for reading in readings} == {Quality.UNSYNCHRONISED}
    assert "synchronise the host's clock" in decoder.diagnosis()


def test_a_stall_at_the_first_answer_does_not_shift_the_count_by_a_second():
    [reading] = MeterDecoder(PPS).feed(answer(block([0]), T0 + 5 * MS, S), T0)
    assert reading.quality[0] == Quality.UNSYNCHRONISED


STREAM = b"".join(answer(str(n), T0 + n * 100 * MS) for n in range(6))


@seeded
@given(
    st.lists(st.tuples(st.integers(0, len(STREAM)), st.integers(0, 60), st.binary(max_size=8)), max_size=4),
    st.integers(1, 100),
)
def test_cut_joined_and_corrupted_records_are_never_misread_and_the_next_is_read(damage, size):
    data = STREAM
    for at, removed, inserted in damage:
        data = data[:at] + inserted + data[at + removed :]
    data += answer("7", T0 + 700 * MS)
    whole, pieces = MeterDecoder(HOST), MeterDecoder(HOST)
    expected = [(r.timestamp_ns, r.values[0]) for r in whole.feed(data, T0)]
    cut = [r for at in range(0, len(data), size) for r in pieces.feed(data[at : at + size], T0)]
    assert [(r.timestamp_ns, r.values[0]) for r in cut] == expected
    assert pieces.counts == whole.counts
    assert all(time_ns == T0 + MS + int(value.real) * 100 * MS for time_ns, value in expected)
    assert expected[-1][1] == 7


@seeded
@given(st.sampled_from([HOST, DEVICE, PPS]), st.lists(st.text("0123456789+-.,;#eE \x1e\n²", max_size=24), max_size=4))
def test_no_answer_of_a_meter_upsets_the_decoder(program, texts):
    decoder = MeterDecoder(program, ["v"])
    for text in texts:
        assert not any(np.isinf(reading.values).any() for reading in decoder.feed(answer(text), T0))
        with contextlib.suppress(FormatError):
            parse_numbers(text)
    good = stamped(T0, T0, MS) if program is DEVICE else answer("1.0")
    decoder.feed(stamped(T0 - S, T0 - S, MS) * (program is DEVICE), T0)  # a false stamp costs the one after it
    assert math.isclose(decoder.feed(good, T0)[-1].values[0].real, 1)


def test_a_record_without_end_does_not_grow_the_buffer():
    decoder = MeterDecoder(HOST)
    for _ in range(20):
        decoder.feed(b"1" * 50_000, T0)
    assert len(pickle.dumps(decoder)) < 3 * MOST_RECORD_BYTES  # an envelope may be twice its content
    assert len(decoder.feed(answer("1"), T0)) == 1
