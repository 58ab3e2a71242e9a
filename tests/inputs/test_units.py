import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.errors import InputError
from hil.inputs.units import format_duration, parse_amount, parse_duration_ns


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("50Hz", "Hz", 50), ("50 hz", "Hz", 50), ("173.205 kV", "V", 173205), ("400 KV", "V", 4e5),
        ("0.3 mV", "V", 3e-4), ("2 MV", "V", 2e6), ("50 MVAr", "var", 5e7), ("1.13 Ω", "ohm", 1.13),
        ("50 Ohms", "ohm", 50), (" 0.1 % ", "%", 1e-3), ("20 ppm", "%", 2e-5), ("−15 σ", "sigma", -15),
        ("180 Degrees", "rad", math.pi), ("1,02 p.u.", "pu", 1.02), ("2 MIN", "s", 120),
        ("180°", "rad", math.pi), ("1e-3 pu", "pu", 1e-3),
    ],
)  # fmt: skip
def test_values_are_read_as_people_write_them(text, unit, value):
    assert parse_amount(text, unit).value == pytest.approx(value, rel=1e-15)


@pytest.mark.parametrize(
    "text", ["400 us", "400 µs", "400μs", "0.4 ms", "0.0004 s", "4e5 ns", "0,4 ms", "0,400\u00a0msec", "0.0004 S"]
)
def test_durations_are_exact_nanoseconds(text):
    assert parse_duration_ns(text) == 400_000


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (10, "needs a unit"),
        ("10 kV", "wrong unit"),
        ("1,500 ms", 'decimals or thousands; write "1.500 ms" or "1500 ms"'),
        ("1.234,5 ms", "no thousands separator"),
        ("1 500 ms", "no thousands separator"),
        ("soon", "not a number"),
        ("nan s", "not a number"),
    ],
)
def test_a_wrong_value_gets_its_cause(given, cause):
    with pytest.raises(InputError, match=cause):
        parse_duration_ns(given)


@pytest.mark.parametrize(("text", "cause"), [("10 MS", "wrong unit"), ("10 Ms", "wrong unit"), ("1e30 s", "too long")])
def test_a_duration_that_cannot_be_meant_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_duration_ns(text)


@pytest.mark.parametrize("text", ["100 mw", "100 mva"])
def test_a_power_in_lower_case_is_not_taken_for_a_thousandth(text):
    with pytest.raises(InputError, match="wrong unit"):
        parse_amount(text, "W", "VA")


@given(st.text(alphabet="0123456789.eE+- msukMV%,µ", max_size=12))
def test_any_text_is_a_finite_value_or_an_input_error(text):
    try:
        value = parse_amount(text, "s", "V", "%").value
    except InputError:
        return
    assert math.isfinite(value)


def test_durations_print_in_a_fitting_unit():
    shown = [format_duration(ns) for ns in (31_800, 2_500_000, 999_900_000, -1800 * 10**9)]
    assert shown == ["31.8 µs", "2.5 ms", "1000 ms", "-30 min"]
