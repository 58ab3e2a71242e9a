"""How the median `bench` latency changes while a client follows the live view, from alternating runs.

python benchmarks/dashboard.py [RIG] [DURATION] [PAIRS]
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

AIM = 0.10


def follow(link: str) -> int:
    """Reads the states as the page does, to the run's end, and counts those that have charts."""
    address = urlsplit(link)
    with closing(HTTPConnection(address.netloc)) as connection:
        connection.request("GET", f"/states?{address.query}")
        return sum(b'"times_s"' in line for line in connection.getresponse())


def run_bench(rig: str, duration: str, is_watched: bool) -> tuple[float, int]:
    """The median latency in ms, and how many refreshes were read."""
    with tempfile.TemporaryDirectory() as folder:
        words = [sys.executable, "-m", "hil", "run", rig, "--duration", duration, "--out", folder]
        words += ["--dashboard"] * is_watched
        with subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as bench:
            first = bench.stderr.readline() if bench.stderr else ""
            refreshes = follow(first.split()[-1]) if first.startswith("live view:") else 0
            _, rest = bench.communicate()
        if bench.returncode > 1:
            sys.exit(first + rest)
        return json.loads(Path(folder, "summary.json").read_text("utf-8"))["latency_ms"]["bench"]["p50"], refreshes


def main(rig: str = "six-bus-lcc", duration: str = "40 s", pairs: str = "4") -> None:
    medians_ms: dict[bool, list[float]] = {False: [], True: []}
    print(f"{rig} for {duration}; {os.cpu_count()} cores\n{'':10}{'p50 ms':>8}{'refreshes':>11}{'load':>7}")
    for pair in range(int(pairs)):
        for is_watched in (True, False) if pair % 2 else (False, True):  # so that a trend in the load favours neither
            median_ms, refreshes = run_bench(rig, duration, is_watched)
            medians_ms[is_watched].append(median_ms)
            print(f"{'watched' if is_watched else 'plain':10}{median_ms:8.3f}{refreshes:11}{os.getloadavg()[0]:7.1f}")
    plain_ms, watched_ms = (statistics.median(each) for each in medians_ms.values())
    print(
        f"{plain_ms:.3f} ms plain, {watched_ms:.3f} ms watched: {watched_ms / plain_ms - 1:+.1%}; aim: under {AIM:.0%}"
    )
    print(f"the plain runs differ among themselves by {max(medians_ms[False]) / min(medians_ms[False]) - 1:.1%}")


if __name__ == "__main__":
    main(*sys.argv[1:])
