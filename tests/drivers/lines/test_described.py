import math
import pickle

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.lines.checksums import Checksum
from drivers.reading import Quality, TimeSource
from hil.errors import InputError
from hil.inputs.tables import validate
from hil.rig.devices.serial import SerialDevice
from tests.firmware_sim.desk import EPOCH_NS

RMC = {
    "prefix": "$GPRMC,",
    "fields": ["time", "status", "", "", "", "", "knots", "course", "date", "", ""],
    "time_format": "%H%M%S %d%m%y",
    "time_zone": "UTC",
    "good_status": ["A"],
    "checksum": "nmea",
}
# The two sentences that nearly every account of NMEA 0183 quotes.
GGA_SENTENCE = b"$GPGGA,123519,4807.038,N,01131.000,E,1,08,0.9,545.4,M,46.9,M,,*47\r\n"
RMC_SENTENCE = b"$GPRMC,123519,A,4807.038,N,01131.000,E,022.4,084.4,230394,003.1,W*6A\r\n"


def device(line=None, **keys):
    keys = {"driver": "serial", "address": "/dev/ttyUSB0"} | ({"line": line} if line else {}) | keys
    return validate(SerialDevice, keys, "lab.toml", "device.dc")


def read(line, data, **keys):
    decoder = device(line, **keys).decoder()
    return decoder.feed(line.get("ending", "\n").encode() + data, EPOCH_NS), decoder


@pytest.mark.parametrize(
    ("kind", "digits"),
    [("crc16-ccitt", b"29B1"), ("crc16-xmodem", b"31C3"), ("crc16-modbus", b"4B37"), ("crc32", b"CBF43926"),
     ("nmea", b"31"), ("sum8", b"DD"), ("lrc", b"23")],
)  # fmt: skip
def test_checksums_give_their_published_check_values(kind, digits):
    assert Checksum(kind).append(b"123456789") == b"123456789*" + digits


def test_a_gps_receivers_sentence_is_read_and_its_others_are_passed_over():
    (reading,), decoder = read(RMC, GGA_SENTENCE + RMC_SENTENCE)
    assert reading.timestamp_ns == 764_426_119 * 10**9  # date -ud "1994-03-23 12:35:19" +%s
    assert reading.values.tolist() == [22.4, 84.4]
    assert decoder.counts.bad_frames == 0
    assert Checksum("nmea").strip(GGA_SENTENCE.strip())


def test_a_sentence_cut_short_costs_only_itself():
    readings, decoder = read(RMC, RMC_SENTENCE[:30] + RMC_SENTENCE)
    assert (len(readings), decoder.counts.bad_frames) == (1, 1)


@pytest.mark.parametrize(
    ("line", "data"),
    [
        ({"fields": ["time", "v", "i"]}, b"1767225600.02, 1.5,-2e1,\n"),
        ({"fields": ["time", "time_us", "v", "i"], "separator": " "}, b" 1767225600  20000\t1.5 -20\r"),
        ({"fields": ["time", "v", "i"], "separator": ";", "decimal": ","}, b"1767225600,02;1,5;-20\r\n"),
        ({"template": "{time} {time} U={v}V I={i}µA", "time_zone": "+01:00"},
         b"2026-01-01 01:00:00.02   U=  1.5V I=-20\xb5A\n"),
        ({"pattern": r"(?P<time>\d{13})(?P<v>.{4})(?P<i>.{3})", "prefix": "\x02", "ending": "\x03"},
         b"\x021767225600020+1.5-20\x03"),
        ({"fields": ["time", "v", "i"], "checksum": "sum8", "checksum_mark": ","},
         b"1767225600020,1.5,-20,%X\n" % (sum(b"1767225600020,1.5,-20") % 256)),
    ],
)  # fmt: skip
def test_lines_of_many_makes_give_the_same_reading(line, data):
    (reading,), _ = read(line, data)
    assert (reading.timestamp_ns - EPOCH_NS, reading.values.tolist()) == (20_000_000, [1.5, -20])
    assert reading.time_source is TimeSource.DEVICE


def test_a_line_without_a_time_is_dated_back_by_its_time_on_the_wire():
    (first, second), _ = read({"fields": ["v"]}, b"1.2345678\n2.2345678\n", baud=1200, framing="8E2")
    assert (EPOCH_NS - first.timestamp_ns, EPOCH_NS - second.timestamp_ns) == (200_000_000, 100_000_000)
    assert second.time_source is TimeSource.HOST
    assert second.time_error_ns == 116_000_000


def test_the_tail_of_a_line_on_joining_is_not_taken_for_a_number():
    decoder = device({"fields": ["v"]}).decoder()
    assert [each.values[0] for each in decoder.feed(b"3.4\r\n123.4\r\n", EPOCH_NS)] == [123.4]


def test_a_status_that_is_not_good_disowns_the_line_and_an_empty_field_only_itself():
    (reading,), _ = read({"fields": ["time", "status", "v", "i"], "good_status": ["1"]}, b"1767225600,0,,2\n")
    assert reading.quality[0] == Quality.UNSYNCHRONISED
    assert math.isnan(reading.values[0].real)
    assert reading.values[1] == 2


@pytest.mark.parametrize(
    ("line", "data", "why"),
    [
        ({"fields": ["v", "i"]}, b"1;2", "1 field(s), not 2"),
        ({"fields": ["v"], "separator": ";"}, b"1,5", 'set decimal = ","'),
        ({"fields": ["v"], "separator": ";", "decimal": ","}, b"1.500", "not a number"),
        ({"fields": ["v"]}, b"1_0", "not a number"),
        ({"fields": ["time", "v"]}, b"51234,1", "time_format"),
        ({"pattern": r"V=(?P<v>\d+)"}, b"V=12.5", "only a part"),
        ({"template": "V={v}"}, b"U=1", "template"),
        (RMC, RMC_SENTENCE.strip().replace(b"022", b"023"), "checksum is 6A, but nmea gives 6B"),
        (RMC, GGA_SENTENCE.strip(), "does not start with '$GPRMC,'"),
    ],
)
def test_the_diagnosis_shows_a_line_and_why_it_does_not_fit(line, data, why):
    readings, decoder = read(line, data + b"\r\n")
    assert not readings
    assert data.decode() in decoder.diagnosis()
    assert why in decoder.diagnosis()


@pytest.mark.parametrize(
    ("keys", "why"),
    [
        ({"line": {"prefix": "$"}}, "describe the line"),
        ({"line": {"fields": ["v", "v"]}}, "two fields"),
        ({"line": {"fields": ["v", "i"], "decimal": ","}}, "both the separator"),
        ({"line": {"fields": ["v", "status"]}}, "good_status"),
        ({"line": {"fields": ["v", "time_ms"]}}, "beside a field"),
        ({"line": {"fields": ["v"], "checksum": "crc-32"}}, 'did you mean "crc32"'),
        ({"line": {"pattern": "(?P<v>"}}, "not a regular expression"),
        ({"line": {"template": "{v"}}, "malformed"),
        ({"line": {"fields": ["volts"]}, "channels": {"volt": "Vdc:d2"}}, 'did you mean "volts"'),
        ({"framing": "9N1"}, "not a framing"),
        ({"emulator": {"path": "tty", "port": 4001}}, "not both"),
    ],
)
def test_a_wrong_description_is_refused_with_its_place(keys, why):
    with pytest.raises(InputError, match=f"lab.toml: device.dc.*{why}"):
        device(**keys)


@given(
    st.sampled_from([
        (RMC, RMC_SENTENCE),
        ({"template": "T={time} {a} {b} V={v}"}, b"T=1767225600 1 2 V=3\n"),
        ({"fields": ["time", "v"], "ending": "<>"}, b"1767225600,3<>"),
    ]),
    st.data(),
)  # fmt: skip
def test_damage_gives_the_same_however_it_is_cut_and_the_next_line_is_read(case, data):
    line, good = case
    ending = line.get("ending", "\n").encode()
    pieces = st.binary(max_size=20) | st.slices(len(good)).map(good.__getitem__) | st.just(good) | st.just(b" 1" * 900)
    stream = b"".join(data.draw(st.lists(pieces, max_size=12))) + ending + good
    step = data.draw(st.integers(1, 70))
    whole, cut = device(line).decoder(), device(line).decoder()
    at_once = whole.feed(stream, EPOCH_NS)
    in_steps = [each for at in range(0, len(stream), step) for each in cut.feed(stream[at : at + step], EPOCH_NS)]
    assert [each.values.tobytes() for each in in_steps] == [each.values.tobytes() for each in at_once]
    assert cut.counts.bad_frames == whole.counts.bad_frames
    assert at_once[-1].values.tolist() == read(line, good)[0][0].values.tolist()


def test_a_line_that_never_ends_is_not_kept():
    _, decoder = read({"fields": ["v"]}, b"1" * 10**6)
    assert len(pickle.dumps(decoder)) < 5000
    assert "no whole line" in decoder.diagnosis()
    assert [each.values[0] for each in decoder.feed(b"\n2\n", EPOCH_NS)] == [2]


def survey(form):
    table = device()
    decoder = table.decoder()
    lines = b"".join(form(number) + b"\r\n" for number in range(8))
    return decoder.feed(lines, EPOCH_NS), table.learned(decoder), table.particulars(decoder), lines


@pytest.mark.parametrize(
    ("form", "values", "source"),
    [
        (lambda n: b"1.5,-2.%d" % n, [1.5, -2.7], "host"),
        (lambda n: b"1767225600.%d  1.5 OK 3" % n, [1.5, 3], "device"),
        (lambda n: b"1,5;2,%d" % n, [1.5, 2.7], "host"),
        (lambda n: b"1,5 2,%d" % n, [1.5, 2.7], "host"),
        (lambda n: b"t=176722560000%d, U=1.5V, I:%d mA" % (n, n), [1.5, 7], "device"),
        (lambda n: Checksum("crc32").append(b"$PLAB,%d,1.5" % (1000 + n)), [1007, 1.5], "host"),
    ],
)
def test_an_unknown_line_yields_a_description_that_reads_it(form, values, source):
    readings, keys, _, lines = survey(form)
    for reading in readings[-1], read(keys["line"], lines)[0][-1]:
        assert (reading.values.tolist(), reading.time_source) == (values, source)


@pytest.mark.parametrize(
    "form", [lambda n: b"1.5,2*0%d" % n, lambda n: b"1,500\t2,250", lambda n: b"\xaa\x01,2", lambda n: b"1," * n + b"1"]
)
def test_a_line_in_doubt_is_not_guessed_at(form):
    assert survey(form)[:2] == ([], {})


def test_commas_that_may_be_decimal_marks_are_pointed_out():
    assert "decimal" in survey(lambda n: b"12,5")[2]["its commas"]


def test_only_serial_addresses_are_guessed_at():
    assert [guess["baud"] for guess in SerialDevice.guesses("COM3")][:2] == [115200, 9600]
    assert SerialDevice.guesses("socket://192.0.2.1:4001") == [{}]
    assert SerialDevice.guesses("tcp://192.0.2.1") == SerialDevice.guesses("/data/export.csv") == []
