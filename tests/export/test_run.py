import cmath
import csv
import math
import re
import shutil
import sqlite3
import subprocess
from contextlib import closing
from datetime import datetime
from xml.etree import ElementTree

import pytest

import hil
from hil.cli.estimate import estimate
from hil.cli.export import Format, export
from hil.errors import InputError
from hil.inputs.bundled import RIGS
from tests.bench.runs import rows

INSTANTS = 25


def table(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def phasor(row):
    return cmath.rect(float(row["value"]), math.radians(float(row["angle"] or 0)))


def short_run(folder, **overrides):
    text = (RIGS / "six-bus-lcc.toml").read_text("utf-8").replace("device.pmu4", 'device."=1+1"')
    (folder / "lab.toml").write_text(text, "utf-8")
    overrides = {"warm_up": "100 ms", "plant.event.1.start": "0 s", **overrides}
    return hil.run(folder / "lab.toml", virtual=True, duration="0.5 s", overrides=overrides, out=folder / "run").folder


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = short_run(tmp_path_factory.mktemp("export"))
    export(str(folder), [Format.CSV, Format.PCAPNG])
    return folder


def test_hil_estimate_on_the_exported_measurements_gives_the_runs_estimates(run, tmp_path):
    estimate("six-bus-lcc", run / "export/measurements.csv", method="constrained", out=tmp_path / "again.csv")
    again = {(row["time"], row["quantity"]): row for row in table(tmp_path / "again.csv")}
    exported = table(run / "export/estimates.csv")
    assert len({row["time"] for row in exported}) == INSTANTS
    assert {"V:5", "Vdc:d2", "alpha:rectifier"} <= {row["quantity"] for row in exported}
    for row in exported:
        assert phasor(row) == pytest.approx(phasor(again[row["time"], row["quantity"]]), rel=1e-6)


def test_measurements_are_as_they_arrived_before_any_injected_fault(run, tmp_path):
    faulty = short_run(tmp_path, **{"fault.1.start": "0.1 s", "fault.2.start": "0.2 s"})
    export(str(faulty))
    assert table(faulty / "export/measurements.csv") == table(run / "export/measurements.csv")
    assert table(faulty / "export/estimates.csv") != table(run / "export/estimates.csv")


def test_a_device_named_like_a_formula_stays_text(run):
    for name in ("measurements.csv", "readings.csv"):
        exported = table(run / "export" / name)
        assert "'=1+1" in {row["device"] for row in exported}
        assert not [cell for row in exported for cell in row.values() if cell.startswith("=")]


def test_timings_give_each_instants_stages(run):
    timings = table(run / "export/timings.csv")
    assert [int(row["instant"]) for row in timings] == list(range(INSTANTS))
    for row in timings:
        assert 2 < float(row["arrived_ms"]) <= float(row["finished_ms"]) < float(row["due_ms"]) < 30


def test_parquet_holds_what_csv_does(run, tmp_path):
    parquet = pytest.importorskip("pyarrow.parquet")
    export(str(run), [Format.PARQUET], tmp_path)
    for name in ("measurements", "estimates", "timings"):
        typed, texts = parquet.read_table(tmp_path / f"{name}.parquet").to_pylist(), table(run / f"export/{name}.csv")
        for row, text in zip(typed, texts, strict=True):
            assert row.pop("time") == datetime.fromisoformat(text.pop("time"))
            assert ["" if cell is None else str(cell) for cell in row.values()] == [
                c.lstrip("'") for c in text.values()
            ]


@pytest.mark.skipif(not shutil.which("tshark"), reason="needs tshark, from Wireshark")
def test_tshark_reads_the_frames_with_good_checksums_their_arrival_times_and_the_values_sent(run):
    checks = ["-o", "tcp.check_checksum:TRUE", "-o", "ip.check_checksum:TRUE"]
    words = ["tshark", "-n", *checks, "-r", run / "export/frames.pcapng", "-T", "pdml"]
    packets = ElementTree.fromstring(subprocess.run(words, capture_output=True, check=True).stdout)

    def shown(within, name, key="show"):
        return [field.get(key) for field in within.iterfind(f".//field[@name='{name}']")]

    arrivals_ns = [time_ns for (time_ns,) in rows(run, "SELECT time_ns FROM traffic WHERE event = 'data' ORDER BY id")]
    assert [int(text.replace(".", "")) for text in shown(packets, "frame.time_epoch")] == arrivals_ns
    for layer in ("ip", "tcp", "synphasor"):
        assert set(shown(packets, f"{layer}.checksum.status")) == {"1"}
    assert len(set(shown(packets, "tcp.stream"))) == 8
    assert all(address.startswith("127.") for address in shown(packets, "ip.addr"))
    assert not shown(packets, "_ws.expert.message")

    own = [packet for packet in packets if shown(packet, "frame.interface_name") == ["pmu5"]]
    texts = [text for packet in own for text in shown(packet, "synphasor.phasor", "showname") if "V BUS5" in text]
    seen = [float(number) for text in texts for number in re.search(r",\s*(\S+?)V ∠\s*(\S+?)°", text).groups()]
    sent = [row for row in table(run / "export/readings.csv") if row["channel"] == "V BUS5"]
    assert len(sent) > INSTANTS
    assert seen == pytest.approx([float(row[key]) for row in sent for key in ("value", "angle")], abs=2e-3)


def test_a_killed_run_is_exported_as_far_as_it_got(run, tmp_path):
    live, killed = tmp_path / "live", tmp_path / "killed"
    live.mkdir()
    shutil.copy(run / "run.sqlite", live)
    with closing(sqlite3.connect(live / "run.sqlite")) as database:
        database.execute("PRAGMA journal_mode = WAL")
        database.executescript("DELETE FROM instants WHERE number >= 10; UPDATE kept SET last = 9")
        shutil.copytree(live, killed)  # with its log not yet merged, and no summary
    export(str(killed))
    assert len({row["time"] for row in table(killed / "export/measurements.csv")}) == 10


def test_an_export_overwrites_nothing_and_leaves_no_part_behind(run, tmp_path):
    (tmp_path / "estimates.csv").write_text("mine")
    with pytest.raises(InputError, match=r"estimates\.csv: it exists"):
        export(str(run), out=tmp_path)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("estimates.csv", "mine")]
