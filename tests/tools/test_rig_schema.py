import ast
import json
import re
import tomllib
from contextlib import suppress
from pathlib import Path

import pytest
from jsonschema import Draft4Validator
from typer.testing import CliRunner

from hil.cli.main import app
from hil.errors import InputError
from hil.inputs.bundled import RIG_SCHEMA, RIGS
from hil.rig.load import load_rig
from tools.rig_schema.manual import PLACES, rows_at
from tools.rig_schema.tables import schema_text

ROOT = Path(__file__).resolve().parents[2]
SCHEMA = json.loads(RIG_SCHEMA.read_text("utf-8"))

TOP = 'format = 1\ngrid = "six-bus-lcc"\nrate = 50\n'
PMU = '[device.pmu]\ndriver = "c37118"\naddress = "emulated"\nchannels.V = "V:2"\n'
RIG = TOP + PMU
PLACED = TOP + '[placement]\npmus = "all"\n'
INLINE = 'format = 1\nrate = 50\n[placement]\npmus = "all"\n[grid]\nextends = "six-bus-lcc"\n'
OWN = TOP + '[device.meter]\ndriver = "meter:Meter"\naddress = "emulated"\nchannels.V = "Vdc:d2"\n'


def flagged(text):
    """As an editor sees it, to which a TOML date is a string."""
    table = json.loads(json.dumps(tomllib.loads(text), default=str))
    return [error.message for error in Draft4Validator(SCHEMA).iter_errors(table)]


def load(text, folder):
    (folder / "lab.toml").write_text(text, "utf-8")
    return load_rig(folder / "lab.toml")


def rigs_among(texts):
    for text in texts:
        with suppress(tomllib.TOMLDecodeError):
            if text.lstrip().startswith(("format", "#")) and {"format", "rate"} < tomllib.loads(text).keys():
                yield text


def help_on(model, key):
    return SCHEMA["definitions"][model]["properties"][key]


def test_the_published_schema_is_current():
    current = schema_text() == RIG_SCHEMA.read_text("utf-8")
    assert current, "a model or a table of the manual has changed; run: python -m tools.rig_schema"


def test_hil_schema_prints_a_valid_schema_of_draft_4():
    printed = json.loads(CliRunner().invoke(app, ["schema"]).stdout)
    Draft4Validator.check_schema(printed)
    assert printed == SCHEMA


def test_every_rig_file_is_valid():
    files = [*RIGS.glob("*.toml"), *(ROOT / "tests").rglob("*.toml")]
    rigs = list(rigs_among(file.read_text("utf-8-sig") for file in files))
    assert len(rigs) >= len(list(RIGS.glob("*.toml")))
    assert [rig for rig in rigs if flagged(rig)] == []


def test_every_rig_in_the_manual_is_valid():
    manual = "".join(page.read_text("utf-8") for page in (ROOT / "README.md", *(ROOT / "docs").rglob("*.md")))
    rigs = list(rigs_among(re.findall(r"```toml\n(.*?)```", manual, re.DOTALL)))
    assert len(rigs) > 5
    assert [rig for rig in rigs if flagged(rig)] == []


def test_a_rig_in_a_test_is_flagged_only_if_the_bench_refuses_it(tmp_path):
    sources = [file.read_text("utf-8") for file in (ROOT / "tests").rglob("*.py")]
    nodes = (node for source in sources if "format = 1" in source for node in ast.walk(ast.parse(source)))
    rigs = list(rigs_among(node.value for node in nodes if isinstance(node, ast.Constant) and type(node.value) is str))
    assert len(rigs) > 5
    for rig in filter(flagged, rigs):
        with pytest.raises(InputError):
            load(rig, tmp_path)


@pytest.mark.parametrize(
    "rig",
    [
        "#:schema rig.schema.json\n" + RIG,
        RIG.replace("50", '"every 20 ms"'),
        RIG.replace("50", '"50"'),
        RIG.replace("c37118", "C37118") + "idcode = 1",
        'duration = "1e6µs"\nseed = 3.0\n' + RIG,
        RIG + 'idcode = "7"\nestimate = "Yes"\ncheck.class = " p"',
        RIG + 'channels.I = { measures = "I:2:1", phase = "A", scale = -1 }',
        RIG + 'emulator.clock_offset = { pmu = "5 us" }',
        RIG + '[[fault]]\nkind = "outage"\ndevice = ["pmu"]',
        RIG
        + '[plant]\nstart = 2026-03-01T12:00:00Z\nevent = [{ kind = "load-step", bus = 2, p = "1MW", start = "1s" }]',
        RIG + '[[fault]]\nkind = "Time-Skew"\ndevice = "pmu"\noffset = "0,5 us"',
        RIG + 'emulator.phasors = "POLAR"\nchannels.I = { measures = "I:2:1", scale = "-0,5" }',
        RIG + "[check]\nfalse_alarms = 0",
        PLACED + 'front_end.line = { fields = ["V", "I1"], separator = ";", decimal = " , " }',
        OWN + "options = { anything = [1, 2] }",
        PLACED + 'pmu.accuracy = "0.1 %"\n[device.pmu2]\nemulator.latency = "10 ms"\n[device.dc-d2]\nframing = "7E1"',
        PLACED.replace('"all"', '[2, "3"]') + '[device.pmu2]\ndriver = "c37118"',
        INLINE + 'load = [{ bus = 2, p = "0.1 pu" }]',
    ],
)
def test_what_the_bench_accepts_is_not_flagged(rig, tmp_path):
    load(rig, tmp_path)
    assert flagged(rig) == []


@pytest.mark.parametrize(
    "rig",
    [
        TOP,
        RIG.replace("format = 1", "format = 2"),
        RIG.replace("rate = 50", ""),
        RIG.replace('"six-bus-lcc"', "6"),
        RIG.replace('driver = "c37118"', ""),
        RIG.replace('address = "emulated"', ""),
        RIG.replace("[device.pmu]", "[[device]]"),
        RIG.replace("c37118", "c37188") + "idcode = 1",
        'duraton = "1 s"\n' + RIG,
        "duration = 10\n" + RIG,
        'duration = "10"\n' + RIG,
        "seed = -1\n" + RIG,
        RIG + "idcode = 70000",
        RIG + "idcode = 1.5",
        RIG + 'idcode = "five"',
        RIG + 'estimate = "maybe"',
        RIG + "accuracy = 0.1",
        RIG + 'topic = "of/another/driver"',
        RIG + 'emulator.phasors = "round"',
        RIG + "channels.I = { scale = -1 }",
        RIG + 'channels.I = { measures = "I:2:1", phase = "d" }',
        RIG + '[fault]\nkind = "outage"\ndevice = "pmu"',
        RIG + '[[fault]]\ndevice = "pmu"',
        RIG + '[[fault]]\nkind = "time-skw"\ndevice = "pmu"\noffset = "1 us"',
        RIG + '[[fault]]\nkind = "time-skew"\ndevice = "pmu"',
        RIG + '[[fault]]\nkind = "outage"\ndevice = "pmu"\noffset = "1 us"',
        RIG + '[[plant.event]]\nkind = "load-ramp"\nbus = 2\np = "1 MW"\nstart = "1 s"',
        RIG + '[check]\nlatency.estimate.p95 = "1 ms"',
        RIG + '[record]\nkeep = "some"',
        OWN + "gain = 2",
        PLACED + "pmu.acuracy = '1 %'",
        PLACED + "per_concentrator = 0",
        INLINE + "load = [{ bus = 2, p = 100 }]",
        INLINE + 'converter.c = { kind = "lcc", bus = 2, dc_bus = "d2" }',
    ],
)
def test_a_typical_mistake_is_flagged(rig, tmp_path):
    with pytest.raises(InputError):
        load(rig, tmp_path)
    assert flagged(rig)


def test_every_place_in_the_manual_has_a_table_of_keys():
    assert [place for places in PLACES.values() for place in places if not rows_at(place)] == []


def test_a_key_has_the_help_and_the_examples_of_its_own_table():
    assert "docs/devices/modbus.md" in help_on("modbus.ModbusDevice", "rate")["description"]
    assert "docs/rig-file.md" in help_on("c37118.PmuDevice", "rate")["description"]
    assert help_on("timing.TimeDrift", "rate")["examples"] == ["20 ppm"]
    assert "examples" not in help_on("settings.FrequencyRamp", "bus")
