"""Tries each failure on the real `hil` command, and prints a table.

    python -m benchmarks.failures [GROUP | TRIAL ...]

It exits 1 if an outcome is wrong, and keeps the files of that trial.
"""

import inspect
import shutil
import signal
import sys
import tempfile
from collections.abc import Callable
from importlib import import_module
from pathlib import Path

from benchmarks.failures.trial import WrongOutcomeError

GROUPS = ("kills", "disk", "processes", "neighbours", "clock")
LONG_GROUPS = ("soak",)  # only if named


def trials_of(group: str) -> dict[str, Callable[[Path], str]]:
    """A trial is a public function whose one argument is the `place` to work in. It says what happened."""
    module = import_module(f"benchmarks.failures.{group}")
    return {
        name: each
        for name, each in vars(module).items()
        if inspect.isfunction(each) and name[0] != "_" and list(inspect.signature(each).parameters) == ["place"]
    }


def main(*names: str) -> None:
    groups = {group: trials_of(group) for group in GROUPS + LONG_GROUPS}
    choices = groups | {name: {name: trial} for trials in groups.values() for name, trial in trials.items()}
    for name in set(names) - set(choices):
        sys.exit(f'there is no group or trial "{name}"; the groups are {", ".join(groups)}')
    if signal.getsignal(signal.SIGHUP) is signal.SIG_IGN:  # under nohup, which the trials must not inherit
        signal.signal(signal.SIGHUP, lambda *_: None)
    print("| Failure | Outcome | |\n|---|---|---|")
    wrong = 0
    for name, trial in (each for chosen in names or GROUPS for each in choices[chosen].items()):
        place = Path(tempfile.mkdtemp(prefix="gridhil-failure-"))
        try:
            outcome = f"{trial(place)} | right".replace(f"{place}/", "")
            shutil.rmtree(place)
        except WrongOutcomeError as error:
            outcome, wrong = f"{error}; see {place} | WRONG", wrong + 1
        print(f"| {name.replace('_', ' ')} | {outcome} |", flush=True)
    sys.exit(1 if wrong else 0)


if __name__ == "__main__":
    main(*sys.argv[1:])
