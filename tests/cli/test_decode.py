import json
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from drivers.c37118 import DataCodec, decode_configuration
from drivers.capture import open_capture
from hil.cli.decode import decode
from hil.errors import InputError
from tests.drivers.c37118.streams import START_NS, VALUES, cfg2, configuration, data, pmu

app = typer.Typer()
app.command()(decode)

REAL = [
    "C37.118_1PMU_TCP.pcap",
    "C37.118_1PMU_UDP.pcap",
    "C37.118_2PMUsInSync_TCP.pcap",
    "gsf_framecapture_with_cfg2.bin",
    "spec_example_2005.bin",
]


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def lines(*arguments):
    return [json.loads(line, parse_constant=pytest.fail) for line in run(*arguments, "--json").stdout.splitlines()]


@pytest.fixture
def saved(tmp_path):
    def save(*frames, name="lab.bin"):
        (tmp_path / name).write_bytes(b"".join(frames))
        return tmp_path / name

    return save


def assert_same_frame(got, wanted):
    assert (got["idcode"], got["soc"], got["fracsec"]) == (wanted["idcode"], wanted["soc"], wanted["fracsec"])
    for ours, theirs in zip(got["pmus"], wanted["pmus"], strict=True):
        assert [ours[key] for key in ("station", "stat", "digitals")] == [
            theirs[key] for key in ("station", "stat", "digitals")
        ]
        for phasor, (magnitude, angle_deg) in zip(ours["phasors"], theirs["phasors_mag_deg"], strict=True):
            assert phasor["magnitude"] == pytest.approx(magnitude, abs=6e-4)
            assert abs((phasor["angle_deg"] - angle_deg + 180) % 360 - 180) < 6e-4
        assert [ours["frequency_hz"], ours["rocof_hz_s"], *ours["analogs"]] == pytest.approx(
            [theirs["freq_hz"], theirs["rocof_hz_s"], *theirs["analogs"]], abs=6e-4
        )


def assert_same_configuration(got, wanted):
    assert (got.idcode, got.time_base, got.rate_hz) == (wanted["idcode"], wanted["time_base"], wanted["rate"])
    for block, theirs in zip(got.pmus, wanted["pmus"], strict=True):
        ours = {
            "station": block.station,
            "idcode": block.idcode,
            "format": block.format,
            "nominal_hz": block.nominal_hz,
            "cfgcnt": block.change_count,
            "phasor_names": [phasor.name for phasor in block.phasors],
            "phunit": [[round(phasor.scale * 1e5), phasor.unit] for phasor in block.phasors],
            "analog_names": [analog.name for analog in block.analogs],
            "digital_names": [name for word in block.digitals for name in word.names],
        }
        assert ours == {key: theirs[key] for key in ours}


@pytest.mark.parametrize("name", REAL)
def test_real_captures_read_as_tshark_reads_them(shared, name):
    path = shared / "captures" / name
    expected = [s for s in json.loads(path.with_suffix(".expected.json").read_text())["streams"] if "data" in s]
    records = lines(path)
    streams = {stream.idcode: stream for stream in open_capture(path).streams}
    assert len(records) == sum(stream["counts"]["DATA"] for stream in expected)
    for stream in expected:
        idcode = stream["data"]["first"]["idcode"]
        own = [record for record in records if record["idcode"] == idcode]
        stats = Counter(f"{block['station']}:0x{block['stat']:04x}" for r in own for block in r["pmus"])
        assert stats == stream["stat_counts"]
        assert_same_configuration(decode_configuration(streams[idcode].configuration), stream["config"])
        for wanted in stream["data"].values():
            assert_same_frame(own[wanted["index"]], wanted)


def test_a_line_has_the_documented_shape_and_null_for_what_is_missing(saved):
    values = VALUES.copy()
    values[:5] = 100j, np.nan, 50, np.inf, np.nan
    frame = DataCodec(configuration()).encode(START_NS + 20_000_000, values, [0x0800])
    phasors = [
        {"name": "V1", "magnitude": 100, "angle_deg": 90},
        {"name": "I1", "magnitude": None, "angle_deg": None},
    ]
    block = {"station": "Bus 1", "stat": 2048, "phasors": phasors, "frequency_hz": 50, "rocof_hz_s": None}
    assert lines(saved(cfg2(), frame)) == [
        {
            "idcode": 7,
            "soc": 1_700_000_000,
            "fracsec": 20_000,
            "time": "2023-11-14T22:13:20.020000Z",
            "pmus": [block | {"analogs": [None], "digitals": [0x800D]}],
        }
    ]
    assert "I1                    missing" in run(saved(cfg2(), frame)).stdout


def test_streams_stay_in_file_order_and_can_be_filtered(saved):
    other = configuration(idcode=8)
    path = saved(cfg2(), cfg2(other), data(5), data(0, other), data(6), data(1, other))
    assert [record["idcode"] for record in lines(path)] == [7, 8, 7, 8]
    assert [record["fracsec"] for record in lines(path, "--idcode", 8)] == [0, 20_000]
    with pytest.raises(InputError, match="no stream has IDCODE 9; choose from 7, 8"):
        run(path, "--idcode", 9)


def test_frames_around_a_change_of_configuration_keep_their_own_stat(saved):
    bigger = configuration(pmu(), pmu())
    path = saved(cfg2(), data(0), data(1, bigger, 1), data(2, bigger, 2), cfg2(bigger), data(3, bigger, 3))
    assert [[block["stat"] for block in r["pmus"]] for r in lines(path)] == [[0], [1, 1], [2, 2], [3, 3]]


def test_the_summary_counts_gaps_duplicates_and_bad_frames(saved):
    frames = [data(index) for index in (0, 1, 1, 3, 2, 7, 5)]
    text = run(saved(cfg2(), *frames, data(8)[:-1] + b"?", data(9, stat=0x8000))).stdout
    assert f"8 read, 1 bad, {len(data())} bytes skipped" in text
    assert "gaps 3, missing 3, duplicates 1, out of order 2" in text
    assert "1 frames flagged unusable" in text
    assert "230000.00" in text


def test_warnings_go_to_standard_error(saved):
    result = run(saved(cfg2(), data(0)[:-1], data(1), data(2)[:9]), "--json")
    assert json.loads(result.stdout)["fracsec"] == 20_000
    assert "cut short" in result.stderr
    assert "bad frames left out: 1" in result.stderr


def test_data_without_a_configuration_needs_one_from_a_file(shared):
    bare, whole = (shared / "captures" / name for name in ("gsf_framecapture.PmuCapture", REAL[3]))
    with pytest.raises(InputError, match=r"494 data frames but no configuration.*--config FILE"):
        run(bare)
    assert lines(bare, "--config", whole) == lines(whole)


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        (configuration(idcode=8), r"cfg\.bin: .* for IDCODE 7, only for 8"),
        (configuration(pmu(), pmu()), r"lab\.bin: .* the configuration describes"),
    ],
)
def test_the_wrong_configuration_is_refused(saved, config, cause):
    with pytest.raises(InputError, match=cause):
        run(saved(data()), "--config", saved(cfg2(config), name="cfg.bin"))


@pytest.mark.parametrize(("content", "cause"), [(cfg2(), "no data frame"), (b"\0\1\2", "not C37.118")], ids=len)
def test_a_file_with_no_data_is_bad_input(saved, content, cause):
    with pytest.raises(InputError, match=cause):
        run(saved(content))


def test_a_devices_names_cannot_drive_the_terminal(saved):
    block = pmu(station="\x1b[2J[red]\x9b\n\u202ex")
    config = configuration(replace(block, phasors=(replace(block.phasors[0], name="a\rb\x07"), block.phasors[1])))
    path = saved(cfg2(config), data(0, config))
    assert r"\x1b[2J[red]\x9b\n\u202ex" in run(path).stdout
    for options in ([], ["--json"]):
        assert run(path, *options).stdout.replace("\n", "").isprintable()
