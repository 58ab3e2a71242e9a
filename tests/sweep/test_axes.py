import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.errors import InputError
from hil.sweep.axes import grid_of, parse_axis


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ("1us:100us:3:log", ["1 us", "10 us", "100 us"]),
        ("500 us:2 ms:4", ["500 us", "1000 us", "1500 us", "2000 us"]),
        ("-1sigma:-4sigma:3:log", ["-1 sigma", "-2 sigma", "-4 sigma"]),
        ("49.99Hz:50.01Hz:3:linear", ["49.99 Hz", "50 Hz", "50.01 Hz"]),
        ("10:50:3", [10, 30, 50]),
        ("1e-6:1e-4:3:log", [1e-6, 1e-5, 1e-4]),
        ("linear, lab:Mine", ["linear", "lab:Mine"]),
        ('["a", "b"], "c"', [["a", "b"], "c"]),
        ("25,50", [25, 50]),
    ],
)
def test_ranges_and_lists_give_values_as_a_rig_would_state_them(values, expected):
    assert list(parse_axis(f"key={values}").values) == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("offset", "expected KEY="), ("k=1us:9us", "how many"), ("k=1us:9us:1", "how many"),
        ("k=0us:9us:3:log", "zero"), ("k=1us:9V:3", "wrong unit"), ("k=1:9us:3", "unit"), ("k=1us:1us:3", "same"),
        ("k=1us:9us:3:cubic", "cubic"), ("k=a,,b", "empty"), ("k=1,1", "twice"), ("seed=1,2", "--seeds"),
    ],
)  # fmt: skip
def test_a_bad_range_is_refused_with_its_cause(text, cause):
    with pytest.raises(InputError, match=f"--vary .*{cause}"):
        parse_axis(text)


@given(st.text('0159.e-:,usm%log "[]', max_size=16))
def test_any_text_gives_values_or_an_input_error(text):
    try:
        values = parse_axis(f"key={text}").values
    except InputError:
        return
    assert values


def test_several_axes_make_a_grid():
    points = grid_of([parse_axis("a=1,2"), parse_axis("b=x,y")])
    assert [(point["a"], point["b"]) for point in points] == [(1, "x"), (1, "y"), (2, "x"), (2, "y")]
