"""The size of the report of a one-hour run, and how long it takes to make. The hour is a short run, repeated.

python benchmarks/report.py [RIG]
"""

import argparse
import json
import platform
import sqlite3
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import hil
from hil.report.run_report import report_again

HOUR_S, SHORT_S = 3600, 10
MOST_MB, MOST_S = 10, 30
REPEATED = ("instants", "states", "traces", "clock_offsets", "comparisons", "counts", "alarms")


def lengthen(folder: Path, times: int) -> None:
    """It is left as a killed real-time run, so that the summary and the latencies are worked out as well."""
    with closing(sqlite3.connect(folder / "run.sqlite")) as database, database:
        (instants,) = database.execute("SELECT count(*) FROM instants").fetchone()
        for table in REPEATED:
            columns = [row[1] for row in database.execute(f"PRAGMA table_info({table})")]
            moved = {name: f"{name} + :turn * {SHORT_S * 10**9}" for name in columns if name.endswith("_ns")}
            moved |= {"number": f"number + :turn * {instants}", "id": "NULL"}
            database.execute(f"CREATE TEMP TABLE short_{table} AS SELECT * FROM {table}")
            copy = f"INSERT OR IGNORE INTO {table} SELECT {', '.join(moved.get(c, c) for c in columns)}"
            database.executemany(f"{copy} FROM short_{table}", ({"turn": turn} for turn in range(1, times)))
        database.execute("UPDATE kept SET last = (SELECT max(number) FROM instants)")
        database.execute("UPDATE instants SET finished_ns = finished_ns + 200000 + number * 7919 % 300000")
        database.execute("UPDATE run SET value = ? WHERE key = 'clock'", (json.dumps("real"),))
    (folder / "summary.json").unlink()


def timed(name: str, folder: Path) -> tuple[float, float]:
    began_s, began_cpu_s = time.perf_counter(), time.process_time()
    size_mb = report_again(folder, None).stat().st_size / 1e6
    took_s, cpu_s = time.perf_counter() - began_s, time.process_time() - began_cpu_s
    instants = json.loads((folder / "summary.json").read_text("utf-8"))["instants"]["total"]
    print(f"{name}: {instants} instants, {size_mb:.2f} MB in {took_s:.2f} s ({cpu_s:.2f} s of processor time)")
    return size_mb, took_s


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rig", nargs="?", default="six-bus-lcc")
    rig = parser.parse_args().rig
    print(f"{rig} on {platform.platform()}; an hour's limits are {MOST_MB} MB and {MOST_S} s")
    with tempfile.TemporaryDirectory() as scratch:
        folder = hil.run(rig, virtual=True, duration=f"{SHORT_S} s", out=scratch).folder
        timed(f"{SHORT_S} s", folder)
        lengthen(folder, HOUR_S // SHORT_S)
        size_mb, took_s = timed("one hour", folder)
    return 0 if size_mb < MOST_MB and took_s < MOST_S else 1


if __name__ == "__main__":
    sys.exit(main())
