import codecs
from fractions import Fraction

import pytest

from hil.errors import InputError
from hil.inputs.bundled import RIGS
from hil.rig.load import load_rig
from hil.rig.overrides import parse_override

TEXT = (RIGS / "six-bus-lcc.toml").read_text(encoding="utf-8")


def edited(tmp_path, old, new):
    assert old in TEXT
    path = tmp_path / "lab.toml"
    path.write_text(TEXT.replace(old, new, 1), encoding="utf-8")
    return path


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("duration =", "duraton =", 'unknown key "duraton"; did you mean "duration"?'),
        ("[device.pmu5.channels]", "[device.PMU5.channels]", 'device.PMU5: it has no "driver"; did you mean "pmu5"?'),
        ("idcode = 5", "id_code = 5", 'device.pmu5: unknown key "id_code"; did you mean "idcode"?'),
        ("idcode = 5", 'idcode = "five"', 'device.pmu5.idcode: expected a whole number, not "five"'),
        ('"400 us"', "400", 'fault[1].offset: 400 needs a unit, as in "20 ms"'),
        ('"400 us"', '"400 kV"', 'fault[1].offset: "400 kV" has the wrong unit'),
        ('"time-skew"', '"time_skew"', 'fault[1]: unknown kind "time_skew"; did you mean "time-skew"?'),
        ('device = "pmu5"', 'device = "pmu7"', 'fault[1]: there is no device "pmu7"'),
        ('channel = "divider"', 'channel = "divder"', 'fault[2]: dc2 has no channel "divder"; did you mean "divider"?'),
        ('"-15 sigma"', '"5 A"', "fault[2]: its size is in A, which does not suit Vdc:d2"),
        ('start = "6 s"\nend = "7 s"', 'start = "12 s"', "fault[2]: it starts at 12 s, but the rig's duration is 10 s"),
        ('end = "5 s"', 'end = "2 s"', "fault[1]: its end must come after its start"),
        ('"V:5"', '"V:9"', 'device.pmu5.channels."V BUS5": '),
        ('"I:5:2"', '"I:5:1"', 'device.pmu5.channels."I LINE2": '),
        ("scale = 44000", "scale = 0", "device.dc2.channels.divider.scale: a scale of zero"),
        ("scale = 44000", 'phase = "a"', "device.dc2.channels.divider: Vdc:d2 is not a phasor"),
        ('driver = "c37118"', 'driver = "c37.118"', 'device.pmu1.driver: unknown driver "c37.118"; did you mean'),
        ('accuracy = "0.1 %"', 'accuracy = "0 %"', "device.pmu1.accuracy: it must be greater than 0"),
        ("rate = 50", "", 'the key "rate" is missing'),
        ("rate = 50", "rate = 0", "rate: a rate runs from"),
        ("rate = 50", 'rate = 50\nfrequency = "60 Hz"', "frequency: the rig says 60 Hz, but its grid 50 Hz"),
        ("rate = 50", 'rate = 50\nwait = "20 ms"', "wait: 20 ms leaves no time to estimate"),
        ("rate = 50", "rate = = 50", "this is not valid TOML: Invalid value (at line 6"),
        ("format = 1", "format = 2", "format 2 is newer than this gridhil reads"),
        ("format = 1", "", "it states no format"),
        ('grid = "six-bus-lcc"', 'grid = "six-bus"', "grid: "),
    ],
)  # fmt: skip
def test_a_mistake_is_named_with_its_file_place_and_cause(tmp_path, old, new, message):
    path = edited(tmp_path, old, new)
    with pytest.raises(InputError) as raised:
        load_rig(path)
    assert str(raised.value).startswith(f"{path}: {message}")


@pytest.mark.parametrize(
    "encode", [lambda t: codecs.BOM_UTF8 + t.encode(), lambda t: t.replace("\n", "\r\n").encode("utf-16")]
)
def test_a_rig_saved_on_windows_reads_the_same(tmp_path, encode):
    (tmp_path / "lab.toml").write_bytes(encode(TEXT))
    assert load_rig(tmp_path / "lab.toml").table == load_rig("six-bus-lcc").table


@pytest.mark.parametrize(
    ("text", "rate_hz"), [('"50 Hz"', 50), ("0.5", Fraction(1, 2)), ('"every 3 s"', Fraction(1, 3))]
)
def test_a_rate_has_several_spellings(tmp_path, text, rate_hz):
    assert load_rig(edited(tmp_path, "rate = 50", f"rate = {text}")).settings.rate_hz == rate_hz


def test_overrides_reach_tables_lists_and_quoted_keys():
    texts = [
        "fault.1.offset=50 us",
        "fault[2].size='5 %'",
        'device.pmu5.channels."V BUS5"=V:2',
        "check={}",
        "seed = 4",
    ]
    rig = load_rig("six-bus-lcc", dict(map(parse_override, texts)))
    assert (rig.settings.faults[0].offset_ns, rig.settings.faults[1].size.value) == (50_000, 0.05)
    assert str(rig.feeds[4].measurements[0].quantity) == "V:2"
    assert (rig.settings.check.missed, rig.settings.seed) == (None, 4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("rate", "expected KEY=VALUE"),
        ("fault.0.offset=1 ms", "numbered from 1"),
        ("rate.x=1", "not a table"),
        ("a..b=1", "with dots"),
    ],
)
def test_a_wrong_override_is_explained(text, message):
    with pytest.raises(InputError, match=message):
        load_rig("six-bus-lcc", dict([parse_override(text)]))


def test_the_floor_of_an_accuracy_does_not_depend_on_the_grids_base_power():
    def floors(base):
        grid = {"base": base, "bus": {"a": {"voltage": "400 kV"}}}
        device = {"driver": "c37118", "address": "emulated", "channels": {"V": "V:a", "I": "I:a", "P": "P:a"}}
        rig = load_rig("six-bus-lcc", {"grid": grid, "device": {"pmu": device}, "fault": [], "plant": {}})
        return [measurement.floor for measurement in rig.feeds[0].measurements]

    assert floors("1 MVA") == pytest.approx(floors("100 MVA"))


@pytest.mark.parametrize(
    ("rig", "overrides", "message"),
    [
        ("cigre-b4", {}, "this is a grid, not a rig"),
        ("case118", {"link": []}, 'write it as "grid.link"'),
        ("six-bus-lcc", {"plant.event.1.start": "20 s", "plant.event.1.end": "21 s"}, r"event\[1\]: it starts at 20 s"),
        ("six-bus-lcc", {"plant.event.1.p": "40 mW"}, "wrong unit"),
    ],
)
def test_a_slip_that_would_change_nothing_is_refused(rig, overrides, message):
    with pytest.raises(InputError, match=message):
        load_rig(rig, overrides)
