"""Measures every speed target in one run, and prints them as a table.

    python -m benchmarks [GROUP ...]

It exits 1 if an answer is wrong. A target that is not met is only shown, since times depend on the machine.
"""

import os
import platform
import sys
from importlib import import_module
from importlib.metadata import version

from benchmarks.targets.row import WrongAnswerError

GROUPS = ("frames", "tracking", "troubles", "hybrid", "growth", "decoding", "latency", "scale", "start")
LONG_GROUPS = ("memory",)  # only if named


def main(*groups: str) -> None:
    for group in set(groups) - {*GROUPS, *LONG_GROUPS}:
        sys.exit(f'there is no group "{group}"; choose from {", ".join(GROUPS + LONG_GROUPS)}')
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    peer = f"power-grid-model {version('power-grid-model')}"
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, {peer}\n")
    print("| Work | Ours | Beside | Figure | Target | |\n" + "|---" * 6 + "|")
    for group in groups or GROUPS:
        try:
            for row in import_module(f"benchmarks.targets.{group}").rows():
                print(row, flush=True)
        except WrongAnswerError as error:
            sys.exit(f"{group}: {error}")


if __name__ == "__main__":
    main(*sys.argv[1:])
