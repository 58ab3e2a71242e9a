"""How the median `bench` latency changes while a client follows the live view.

    python benchmarks/dashboard.py [RIG] [SECONDS]

The client comes and goes every few seconds within one run, since a machine's speed drifts too much between runs.
With no client the server reads nothing.
"""

import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np

AIM = 0.10
REFRESHES_A_VISIT = 3
SETTLING_NS = 10**9  # the server learns that a client has gone at its next refresh
AWAY_S = 4


def visit(link: str) -> tuple[int, int]:
    """Reads some states as the page does. Returns when it began and ended."""
    address, began_ns, refreshes = urlsplit(link), time.time_ns(), 0
    with closing(HTTPConnection(address.netloc)) as connection:
        connection.request("GET", f"/states?{address.query}")
        with connection.getresponse() as states:
            while refreshes <= REFRESHES_A_VISIT and (line := states.readline()):
                refreshes += b'"times_s"' in line
    return began_ns, time.time_ns()


def main(rig: str = "six-bus-lcc", seconds: str = "90") -> int:
    with tempfile.TemporaryDirectory() as folder:
        words = [sys.executable, "-m", "hil", "run", rig, "--duration", f"{seconds} s", "--out", folder, "--dashboard"]
        with subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as bench:
            link, visits, end_s = bench.stderr.readline().split()[-1], [], time.monotonic() + float(seconds)
            while time.monotonic() < end_s - AWAY_S:
                visits.append(visit(link))
                time.sleep(AWAY_S)
            bench.communicate()
        with closing(sqlite3.connect(Path(folder, "run.sqlite"))) as record:
            query = "SELECT instant_ns, finished_ns - arrived_ns FROM instants WHERE iterations NOT NULL"
            instants_ns, latencies_ns = np.array(record.execute(query).fetchall()).T

    def median_ms(first_ns: int, last_ns: int) -> float:
        return float(np.median(latencies_ns[(first_ns <= instants_ns) & (instants_ns < last_ns)])) / 1e6

    pairs_ms = np.array(
        [(median_ms(came, left), median_ms(left + SETTLING_NS, left + AWAY_S * 10**9)) for came, left in visits[1:]]
    )
    changes = pairs_ms[:, 0] / pairs_ms[:, 1] - 1
    watched_ms, plain_ms = np.median(pairs_ms, axis=0)
    print(f"{rig}, {len(changes)} visits: {watched_ms:.3f} ms watched, {plain_ms:.3f} ms in between")
    print(f"median change {np.median(changes):+.1%}, from {changes.min():+.0%} to {changes.max():+.0%}; aim {AIM:.0%}")
    return int(np.median(changes) >= AIM)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
