"""One result of a paper, beside ours."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Figure:
    """Where the paper's figure cannot be met, `reason` says why, and `holds` tests what can be expected instead."""

    study: str
    paper: str
    ours: str
    holds: bool | None  # None for a figure that is only shown, such as a time
    reason: str | None = None
