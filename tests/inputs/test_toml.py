import json
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil.errors import InputError
from hil.grid.file import MOST_EXTENDED, grid_to_table, load_grid
from hil.inputs.bundled import GRIDS
from hil.inputs.text import MOST_DEPTH
from hil.inputs.toml import read_toml
from hil.rig.load import load_rig

RIG = """format = 1
grid = "six-bus-lcc"
rate = "50 Hz"
estimator.method = "linear"
record.keep = "troubles"
[device.pmu]
driver = "c37118"
address = "emulated"
channels.V = { measures = "V:2", scale = 1.5 }
[[fault]]
kind = "delay"
device = "pmu"
delay = "400.5 us"
"""


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8", name="lab.toml"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return save


def test_a_rig_typed_on_windows_is_the_same_rig(saved):
    typed = RIG.replace("\n", "\r\n").replace(" = ", "\u00a0= ").replace("400.5 us", "400,5µs").replace("1.5", '"1,5"')
    for value in ("50 Hz", "linear", "troubles", "c37118", "emulated", "delay"):
        typed = typed.replace(f'"{value}"', f'"{value.upper()}"')
    rig, plain = load_rig(saved(typed.replace("V:2", "v:2"), "cp1252")), load_rig(saved(RIG))
    assert (rig.feeds, rig.settings.faults, rig.method) == (plain.feeds, plain.settings.faults, "linear")
    assert (rig.devices[0].driver, rig.devices[0].is_emulated, rig.devices[0].channels["V"].scale) == ("c37118", 1, 1.5)
    assert (rig.settings.faults[0].delay_ns, rig.settings.record.keep) == (400_500, "troubles")


def test_a_grid_in_other_letter_case_and_with_decimal_commas_is_the_same_grid(saved):
    text = (GRIDS / "wscc9-lcc.toml").read_text("utf-8")
    typed = text.replace('"lcc"', '"LCC"').replace('"rectifier"', '"Rectifier "').replace('"300 kV"', '"300,0 kV"')
    typed = typed.replace("0.975 pu", "0,975 p.u.")
    assert grid_to_table(load_grid(saved(typed, "utf-16-le"))) == grid_to_table(load_grid("wscc9-lcc"))


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (r'a = "C:\temp\new.csv"', "backslash"),
        (r'a = "capture:runs\first.pcap"', "backslash"),
        (r'a = "D:\runs"', "backslash"),
        (r'a = "lab\data"', "backslash"),
        ("a = “six-bus-lcc”", "curly quotes"),
        ('a = "six-bus-lcc”', "closing quote is missing"),
        ('a = "six-bus-lcc\nb = 1', "closing quote is missing"),
        ("a = 1,5", "decimal point"),
        ("a = True", "lower case"),
        ("a = 20 ms", "in quotes"),
        ("a" + ".a" * 5000 + " = 1", "nested too deeply"),
    ],
    ids=lambda text: text[:30],
)
def test_a_habit_that_toml_forbids_is_named(saved, line, cause):
    with pytest.raises(InputError, match=rf"lab\.toml: (line 2: .*{cause}|.*{cause}.*line 2)"):
        read_toml(saved(f'b = "“" # C:\\temp\\a.csv\n{line}\n'))


@pytest.mark.parametrize("text", ["[fault]\n[fault]", "[fault]\n[[fault]]", "[[fault]]\n[fault]"])
def test_a_fault_in_single_brackets_is_named(saved, text):
    with pytest.raises(InputError, match=r"line 2: .*write \[\[fault\]\], in double brackets"):
        read_toml(saved(text))


def test_escapes_that_are_meant_are_kept(saved):
    text = "\n".join([r'a = "\r\n"', r'b = "C:\\temp\\new.csv"', r"c = 'C:\temp\new.csv'", r'd = "V:\t{v}"'])
    path = r"C:\temp\new.csv"
    assert read_toml(saved(text)) == {"a": "\r\n", "b": path, "c": path, "d": "V:\t{v}"}


def test_nesting_is_limited(saved):
    assert read_toml(saved("a = " + "[" * MOST_DEPTH + "]" * MOST_DEPTH))
    for depth in (MOST_DEPTH + 1, 5000):
        with pytest.raises(InputError, match="nested too deeply"):
            read_toml(saved("a = " + "[" * depth + "]" * depth))


def test_a_chain_of_grids_is_limited(saved):
    parent = "wscc9"
    for number in range(MOST_EXTENDED):
        parent = saved(f'format = 1\nextends = "{parent}"', name=f"{number}.toml").name
    last = saved(f'format = 1\nextends = "{parent}"')
    assert len(load_grid(last.with_name(parent)).buses) == 9
    with pytest.raises(InputError, match="the limit is a chain of 16"):
        load_grid(last)


@settings(derandomize=True, max_examples=150, deadline=None)
@given(st.lists(st.text("\"'\\#\n\u00a0[.“ 1", max_size=8), min_size=1, max_size=3), st.sampled_from(["'''", '"""']))
def test_valid_toml_means_what_the_standard_says(tmp_path_factory, texts, quotes):
    text = f"a = {json.dumps(texts, ensure_ascii=False)} # ' \u00a0\nb = {quotes}{texts[0]}{quotes}\n"
    (path := tmp_path_factory.getbasetemp() / "any.toml").write_text(text, "utf-8")
    try:
        expected = tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        with pytest.raises(InputError):
            read_toml(path)
    else:
        assert read_toml(path) == expected
