"""Installs the last commit as a user would, and runs every bundled rig and command from an empty folder.

    python benchmarks/install.py [RIG ...] [--python INTERPRETER] [--only wheel|git]

The wheel is built from the sdist, and gets its extras from `[all]`. The install from a git URL gets them by following
each message's advice. It exits 1 on a wrong outcome. A failed check on the real clock is none: the machine may be busy.
"""

import argparse
import json
import os
import re
import shlex
import subprocess
import sys
import tarfile
import tempfile
import time
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PACKAGES = ("hil/", "drivers/", "firmware_sim/", "pytest_gridhil/")
MOVED_INTO_HIL = ("rigs/", "docs/rig.schema.json")
ADVICE = re.compile(
    r"(?:.*: preparing.*\n)*error: .* needs the extra gridhil\[(\w+)\]; add it with: pip (install .+)\n"
)

MEASUREMENTS = "quantity,value,angle,sigma\n" + "".join(f"V:{bus},1,0,0.001\n" for bus in range(1, 10))
PLUGIN_TEST = 'def test_it(bench):\n    assert bench.run("six-bus-lcc", duration="1 s", virtual=True).passed\n'

# Each command, and words that it must print or a file that it must leave.
COMMANDS = (
    ("hil --version", "gridhil "),
    ("hil new six-bus-lcc lab.toml", Path("lab.toml")),
    ("hil check lab.toml", "pmu5"),
    ("hil schema", '"definitions"'),
    ("hil powerflow case14 --json", '"converged": true'),
    ("hil estimate case9 measured.csv --method linear --json", '"converged": true'),
    ("hil run lab.toml --virtual --duration 1s --out first", Path("first/report.html")),
    ("hil report first --out again.html", Path("again.html")),
    ("hil export first --format csv --format pcapng --out tables", Path("tables/frames.pcapng")),
    ("hil decode tables/frames.pcapng --json", '"phasors"'),
    ("hil export first --format parquet --out columns", Path("columns/estimates.parquet")),
    ("hil replay first --out second", Path("second/summary.json")),
    ("hil sweep lab.toml --vary fault.1.offset=1us,400us --seeds 1 --workers 1 --out swept", Path("swept/report.html")),
)


@dataclass(frozen=True)
class Outcome:
    right: bool
    text: str
    advice: str = ""  # pip's arguments, where an extra is missing


class Install:
    """A fresh venv, and an empty folder to work in."""

    def __init__(self, python: str, folder: Path) -> None:
        subprocess.run([python, "-m", "venv", folder / "venv"], check=True)
        self._programs = folder / "venv" / ("Scripts" if os.name == "nt" else "bin")
        self.work = folder / "work"
        self.work.mkdir()

    def call(self, command: str) -> subprocess.CompletedProcess[str]:
        program, *arguments = shlex.split(command)
        environment = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")}
        words = [self._programs / program, *arguments]
        return subprocess.run(words, cwd=self.work, env=environment, capture_output=True, text=True, timeout=900)

    def must(self, command: str) -> str:
        if (done := self.call(command)).returncode:
            sys.exit(f"{command}\n{done.stdout}{done.stderr}")
        return done.stdout

    def size(self) -> str:
        names = {each["name"] for each in json.loads(self.must("pip list --format json"))} - {"pip", "setuptools"}
        size_bytes = sum(file.lstat().st_size for file in self._programs.parent.rglob("*"))
        return f"{len(names)} packages; the venv takes {size_bytes / 1e6:.0f} MB"

    def attempt(self, command: str, sign: str | Path) -> Outcome:
        done = self.call(command)
        if done.returncode == 3 and (advice := ADVICE.fullmatch(done.stderr)):
            return Outcome(True, f"needs the extra {advice[1]}", advice[2])
        shown = sign in done.stdout if isinstance(sign, str) else (self.work / sign).is_file()
        may_fail = command.startswith("hil run") and "--virtual" not in command
        if shown and done.returncode <= may_fail and "Traceback" not in done.stderr:
            return Outcome(True, "ran, and failed a check" if done.returncode else "ran")
        return Outcome(False, f"exit status {done.returncode}: {(done.stderr or done.stdout).strip()[-300:]!r}")


def build(python: str, source: Path, folder: Path) -> tuple[Path, Path]:
    builder = Install(python, folder)
    builder.must("pip install --no-compile build")
    builder.must(shlex.join(["python", "-m", "build", "--outdir", ".", str(source)]))
    return next(builder.work.glob("*.tar.gz")), next(builder.work.glob("*.whl"))


def contents(source: Path, sdist: Path, wheel: Path) -> Iterator[tuple[str, Outcome]]:
    tracked = set(subprocess.check_output(["git", "ls-files"], cwd=source, text=True).splitlines())
    shipped = {name for name in tracked if name.startswith(PACKAGES)}
    shipped |= {f"hil/{name}" for name in tracked if name.startswith(MOVED_INTO_HIL)}
    with tarfile.open(sdist) as tar, zipfile.ZipFile(wheel) as archive:
        in_sdist = {name.partition("/")[2] for name in tar.getnames()} - {"PKG-INFO"}
        in_wheel = {name for name in archive.namelist() if ".dist-info/" not in name}
    for file, held, due in ((sdist, in_sdist, tracked), (wheel, in_wheel, shipped)):
        wrong = f"; missing {sorted(due - held)}, stray {sorted(held - due)}" if held != due else ""
        yield file.name, Outcome(not wrong, f"{len(held)} files, {file.stat().st_size / 1e6:.1f} MB{wrong}")


def trials(install: Install, rigs: list[str], everything: str | None) -> Iterator[tuple[str, Outcome]]:
    """`everything` is the requirement that brings all extras. Without it, each message's advice is followed."""
    rigs = rigs or [each["name"] for each in json.loads(install.must("hil rigs --json"))]
    yield "hil rigs", Outcome(bool(rigs), f"{len(rigs)} rigs")
    (install.work / "measured.csv").write_text(MEASUREMENTS)
    runs = [(f"hil run {rig} --duration 1s{clock} --json", '"verdict"') for rig in rigs for clock in (" --virtual", "")]
    waiting = []
    for command, sign in (*runs, *COMMANDS):
        yield command, (outcome := install.attempt(command, sign))
        if outcome.advice:
            waiting.append((command, sign, outcome.advice))
    for advice in {f"install {shlex.quote(everything)}"} if everything else {advice for *_, advice in waiting}:
        install.must(f"pip {advice} --no-compile")
    for command, sign, _ in waiting:
        outcome = install.attempt(command, sign)
        yield f"{command}, with extras", Outcome(outcome.right and not outcome.advice, outcome.text)
    install.must("pip install --no-compile pytest")
    (install.work / "test_plugin.py").write_text(PLUGIN_TEST)
    yield "pytest", install.attempt("pytest test_plugin.py", "1 passed")


def rows(python: str, rigs: list[str], only: str | None, folder: Path) -> Iterator[tuple[str, str, Outcome]]:
    source = folder / "source"
    subprocess.run(["git", "clone", "--quiet", ROOT, source], check=True)
    sdist, wheel = build(python, source, folder / "build")
    yield from (("build", *row) for row in contents(source, sdist, wheel))
    ways = {"wheel": (str(wheel), f"{wheel}[all]"), "git": (f"git+{source.as_uri()}", None)}
    for way in [only] if only else ways:
        requirement, everything = ways[way]
        install = Install(python, folder / way)
        install.must(f"pip install --no-compile {shlex.quote(requirement)}")
        yield way, "pip install", Outcome(True, f"{install.must('python --version').strip()}: {install.size()}")
        yield from ((way, *row) for row in trials(install, rigs, everything))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("rigs", nargs="*", metavar="RIG", help="every bundled one by default")
    parser.add_argument("--python", default=sys.executable, metavar="INTERPRETER")
    parser.add_argument("--only", choices=("wheel", "git"))
    options = parser.parse_args()
    print("| Install | Step | Outcome | s | |\n" + "|---" * 5 + "|")
    wrong, last_s = 0, time.monotonic()
    with tempfile.TemporaryDirectory() as folder:
        for way, step, outcome in rows(options.python, options.rigs, options.only, Path(folder)):
            took_s, last_s = time.monotonic() - last_s, time.monotonic()
            print(
                f"| {way} | {step} | {outcome.text} | {took_s:.0f} | {'' if outcome.right else 'WRONG'} |", flush=True
            )
            wrong += not outcome.right
    if wrong:
        sys.exit(f"{wrong} wrong")


if __name__ == "__main__":
    main()
