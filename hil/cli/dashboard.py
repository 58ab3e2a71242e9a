"""`hil run --dashboard`."""

import sys
import threading
from pathlib import Path

from hil.api import run_blocking
from hil.bench.bookkeeping import RunResult
from hil.bench.progress import Progress
from hil.cli.live import LiveView
from hil.dashboard.process import Dashboard
from hil.errors import InputError
from hil.rig.rig import Rig


def run_with_dashboard(rig: Rig, virtual: bool, out: Path | None, stop: threading.Event, port: int | None) -> RunResult:
    if virtual:
        raise InputError("the live view needs the real clock; leave out --virtual, or read the run's report.html")
    with Dashboard(rig, port) as dashboard:
        print(f"live view: {dashboard.link}", file=sys.stderr, flush=True)
        with LiveView(rig.name) as view:

            def watch(progress: Progress) -> None:
                view.show(progress)
                dashboard.show(progress)

            return run_blocking(rig, False, out, stop, watch, dashboard.controls)
