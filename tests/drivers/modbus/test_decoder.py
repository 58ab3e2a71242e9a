import math
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.envelope import wrap
from drivers.modbus import ModbusDecoder, Point, Scan, plan_blocks
from drivers.modbus.registers import locate_number
from drivers.reading import TimeSource
from hil.errors import InputError
from tests.drivers.tables import device, feed_in_pieces

TYPES = ["int16", "uint16", "int32", "uint32", "float32", "float64"]


def scan(*replies, duration_ns=0):
    return wrap(Scan(duration_ns, tuple(bytes.fromhex(reply) for reply in replies)).to_bytes())


def two_blocks():
    return ModbusDecoder([Point("p", "holding", 0), Point("q", "input", 30_775)], Fraction(1), 10**9)


@pytest.mark.parametrize(
    ("kind", "order", "registers", "value"),
    [
        ("int16", "high-first", "fffe", -2),
        ("uint16", "low-first", "fffe", 65534),
        ("int32", "high-first", "fffe 1dc0", -123456),
        ("uint32", "low-first", "5678 1234", 0x12345678),
        ("float32", "high-first", "4366 8000", 230.5),
        ("float32", "low-first", "8000 4366", 230.5),
        ("float64", "high-first", "4009 21fb 5444 2d18", math.pi),
        ("float64", "low-first", "2d18 5444 21fb 4009", math.pi),
        ("uint16", "high-first", "0000", 0),
    ],
)
def test_known_bit_patterns_are_read_and_written(kind, order, registers, value):
    point = Point("x", "holding", 0, kind, order)
    assert point.decode(bytes.fromhex(registers)) == value
    assert point.encode(value) == bytes.fromhex(registers)


@pytest.mark.parametrize(
    ("kind", "registers", "missing"),
    [
        ("int16", "8000", None),
        ("int16", "7fff", None),
        ("uint16", "ffff", None),
        ("int32", "8000 0000", None),
        ("uint32", "ffff ffff", None),
        ("float32", "7fc0 0000", None),
        ("float32", "ff80 0000", None),
        ("int16", "d8f1", -9999),
        ("float32", "c479 f99a", -999.9),
    ],
)
def test_marks_of_no_value_are_missing(kind, registers, missing):
    assert math.isnan(Point("x", "input", 0, kind, missing=missing).decode(bytes.fromhex(registers)))


@given(st.sampled_from(TYPES), st.floats() | st.floats(-70_000, 70_000))
def test_a_value_that_does_not_fit_is_missing_and_never_wraps(kind, value):
    point = Point("x", "input", 0, kind)
    read = point.decode(point.encode(value))
    assert math.isnan(read) or read == pytest.approx(value, abs=0.5, rel=1e-6)
    assert not (0 <= value < 32_000 and math.isnan(read))


def test_manuals_numbers_count_from_one():
    numbers = ["40001", "30010", "400001", "465536", "40000", "465537", "20001", "4001"]
    places = [("holding", 0), ("input", 9), ("holding", 0), ("holding", 65535), None, None, None, None]
    assert list(map(locate_number, numbers)) == places


def test_neighbours_share_a_request_up_to_125_registers_and_no_value_is_split():
    floats = [Point(f"f{n}", "holding", 2 * n, "float32") for n in range(70)]
    blocks = plan_blocks([Point("far", "holding", 141), Point("other", "input", 142), *reversed(floats)])
    assert [(block.table, block.address, block.count) for block in blocks] == [
        ("holding", 0, 124), ("holding", 124, 16), ("holding", 141, 1), ("input", 142, 1),
    ]  # fmt: skip
    assert all(a.end == b.address for block in blocks for a, b in pairwise(block.points))


def test_a_reading_is_stamped_in_mid_scan_with_a_bound_that_covers_the_values_age():
    (reading,) = two_blocks().feed(scan("03 02 0001", "04 02 0002", duration_ns=8_000_000), 10**10)
    assert (reading.timestamp_ns, reading.time_source) == (10**10 - 4_000_000, TimeSource.HOST)
    assert reading.time_error_ns == 1_004_000_000


def test_a_register_that_was_never_served_holds_readings_back_and_is_named():
    decoder = two_blocks()
    assert decoder.feed(scan("03 02 0001", "84 02"), 0) == []
    assert '"q" from input register 30775 (numbered 330776)' in decoder.diagnosis()
    assert "exception 2, illegal data address" in decoder.diagnosis()
    assert "channels.30775" in decoder.diagnosis()


@pytest.mark.parametrize("reply", ["84 06", "04 04 0002 0003", "04 02 00", "03 02 0002", ""])
def test_a_block_that_fails_later_loses_only_its_own_values(reply):
    _, second = two_blocks().feed(scan("03 02 0001", "04 02 0002") + scan("03 02 0005", reply), 0)
    np.testing.assert_equal(second.values.real, [5, math.nan])


@given(st.lists(st.binary(max_size=30).flatmap(lambda data: st.sampled_from([data, wrap(data)]))), st.integers(1, 50))
def test_the_next_good_scan_is_read_after_any_rubbish(pieces, size):
    readings = feed_in_pieces(two_blocks(), b"".join(pieces) + scan("03 02 c0db", "04 02 0002"), size)
    assert readings[-1].values.tolist() == [0xC0DB, 2]


@pytest.mark.parametrize(
    ("channels", "message"),
    [
        ({"p": {"register": 40001}}, 'for a manual\'s 40001 write register = 0, table = "holding"'),
        ({"p": {"register": 7}}, 'add table = "holding" or "input"'),
        ({"p": {"table": "input"}}, '"register" is missing'),
        ({"p": {}}, '"p" needs a register and a table'),
        ({"40001": {"type": "float32"}, "40002": {}}, '"40002" overlaps "40001"'),
        ({"465536": {"type": "int32"}}, "runs past the last register"),
        ({"40001": {"type": "float"}}, "float32"),
        ({"40001": {"missing": -9999}}, "uint16 cannot be -9999"),
        ({"40001": {"type": "int16", "missing": 55537}}, "int16 cannot be 55537"),
        ({"40001": {"type": "int16", "missing": -999.9}}, "before scaling"),
    ],
)
def test_an_unclear_register_is_refused(channels, message):
    with pytest.raises(InputError, match=f"device.dut.channels.*{message}"):
        device("modbus", channels={name: {"measures": "P:5", **keys} for name, keys in channels.items()})
