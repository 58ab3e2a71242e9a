"""The view of a run while it goes on: redrawn in place on a terminal, and plain lines elsewhere."""

import sys
import threading
from contextlib import suppress
from typing import Self

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from hil.bench.progress import Progress
from hil.cli.text import printable
from hil.inputs.units import format_duration
from hil.loop.alarms import Alarm
from hil.loop.deadline import Outcome

_STAGES = ("estimate", "bench")
_SHOWN_ALARMS = 6
_LINES_A_RUN = 10
_LONGEST_SILENCE_NS = 60 * 10**9
_PATIENCE_S = 2


class LiveView:
    """Draws on standard error from a thread of its own. A slow terminal only ever misses updates."""

    def __init__(self, title: str) -> None:
        self._title = printable(title)
        self._console = Console(stderr=True, highlight=False, emoji=False)  # its table would be imported in mid-run
        self._latest = Progress("starting")
        self._fresh = threading.Event()
        self._closing = False
        self._thread = threading.Thread(target=self._work, name="view", daemon=True)

    def show(self, progress: Progress) -> None:
        self._latest = progress
        self._fresh.set()

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing = True
        self._fresh.set()
        self._thread.join(_PATIENCE_S)

    def _work(self) -> None:
        with suppress(OSError):  # a closed pipe ends the view, not the run
            if self._console.is_interactive:
                self._redraw()
            else:
                self._print_lines()

    def _next(self) -> Progress | None:
        self._fresh.wait()
        self._fresh.clear()
        return None if self._closing else self._latest

    def _redraw(self) -> None:
        with Live(console=self._console, auto_refresh=False, transient=True, redirect_stdout=False) as live:
            while progress := self._next():
                live.update(_panel(self._title, progress), refresh=True)

    def _print_lines(self) -> None:
        stage, next_line_ns, told = "", 10**9, -1
        while progress := self._next():
            lines = []
            if progress.stage != stage:
                stage = progress.stage
                lines.append(f"{self._title}: {stage}")
            for alarm in progress.alarms:
                if alarm.number is not None and alarm.number > told:
                    told = alarm.number
                    lines.append(f"{(alarm.start_ns - progress.start_ns) / 1e9:7.2f} s  alarm: {_alarm(alarm)}")
            if progress.elapsed_ns >= next_line_ns:
                step_ns = (progress.duration_ns or progress.elapsed_ns) // _LINES_A_RUN
                next_line_ns += min(max(step_ns, 10**9), _LONGEST_SILENCE_NS)
                figures = [_misses(progress), *(f"{name} {text}" for name, text in _latencies(progress))]
                lines.append(f"{progress.elapsed_ns / 1e9:7.2f} s  {'; '.join(figures)}")
            if lines:
                print("\n".join(lines), file=sys.stderr, flush=True)


def _panel(title: str, progress: Progress) -> RenderableType:
    if not progress.running:
        return Text.assemble((title, "bold"), f"  {progress.stage}...")
    elapsed = f"{progress.elapsed_ns / 1e9:.1f} s"
    head = Table.grid(padding=(0, 2))
    if progress.duration_ns:
        bar = ProgressBar(progress.duration_ns, progress.elapsed_ns, width=30)
        head.add_row(Text(title, "bold"), bar, f"{elapsed} of {format_duration(progress.duration_ns)}")
    else:
        head.add_row(Text(title, "bold"), f"{elapsed}; Ctrl-C ends the run")
    body = Table.grid(padding=(0, 2))
    body.add_column(style="dim", no_wrap=True)
    body.add_row("instants", Text(_misses(progress), "yellow" if progress.causes else "green"))
    for name, text in _latencies(progress):
        body.add_row(name, text)
    for alarm in progress.alarms[-_SHOWN_ALARMS:]:
        start_s, end_s = ((time_ns - progress.start_ns) / 1e9 for time_ns in (alarm.start_ns, alarm.end_ns))
        style = "red" if end_s >= progress.elapsed_ns / 1e9 - 0.1 else "dim"
        body.add_row("alarm", Text(f"{start_s:.2f} to {end_s:.2f} s  {_alarm(alarm)}", style))
    return Group(head, body)


def _misses(progress: Progress) -> str:
    text = f"{progress.outcomes.get(Outcome.ON_TIME, 0)} on time, {sum(progress.causes.values())} missed"
    if progress.causes:
        text += f" ({', '.join(f'{count} {cause}' for cause, count in progress.causes.items())})"
    if progress.overload is not None:
        text += f"; the bench is the bottleneck, at a load of {100 * progress.overload:.0f} %"
    if progress.dropped_chunks:
        text += f"; the disk is behind, {progress.dropped_chunks} reads not recorded"
    return text


def _latencies(progress: Progress) -> list[tuple[str, str]]:
    rows = []
    for name, samples_ns in zip(_STAGES, zip(*progress.latencies_ns, strict=True), strict=False):
        if name != "estimate" or progress.estimates:
            ordered = sorted(samples_ns)
            rows.append((name, f"p50 {ordered[len(ordered) // 2] / 1e6:.2f} ms, max {ordered[-1] / 1e6:.2f} ms"))
    return rows


def _alarm(alarm: Alarm) -> str:
    trouble = alarm.trouble
    return printable(f"{' '.join(filter(None, (trouble.kind, trouble.device, trouble.channel)))}: {trouble.detail}")
