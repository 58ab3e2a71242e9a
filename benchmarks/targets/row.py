"""One line of the table of targets."""

from dataclasses import dataclass

import psutil


class WrongAnswerError(Exception):
    """A time is worth nothing if what was timed gave the wrong result."""


@dataclass(frozen=True)
class Row:
    work: str
    ours: str
    beside: str
    figure: float
    unit: str
    at_least: float | None = None
    at_most: float | None = None

    @property
    def met(self) -> bool:
        return (self.at_least is None or self.figure >= self.at_least) and (
            self.at_most is None or self.figure <= self.at_most
        )

    def __str__(self) -> str:
        limits = {"≥": self.at_least, "≤": self.at_most}
        target = ", ".join(f"{sign} {limit:g}" for sign, limit in limits.items() if limit is not None)
        verdict = "" if not target else "met" if self.met else "**not met**"
        return f"| {self.work} | {self.ours} | {self.beside} | {self.figure:.3g} {self.unit} | {target} | {verdict} |"


def duration(seconds: float) -> str:
    scale, unit = (1, "s") if seconds >= 0.9995 else (1e3, "ms") if seconds >= 0.9995e-3 else (1e6, "µs")
    return f"{seconds * scale:.3g} {unit}"


class Steal:
    """The share of the cores' time, from now on, for which a virtual machine's host runs something else."""

    def __init__(self) -> None:
        self._before = psutil.cpu_times()

    def __str__(self) -> str:
        now = psutil.cpu_times()
        stolen_s = getattr(now, "steal", 0.0) - getattr(self._before, "steal", 0.0)
        return f"{100 * stolen_s / (sum(now) - sum(self._before)):.1f} % steal"
