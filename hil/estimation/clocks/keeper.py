"""The estimator's one handle on its clocks."""

from collections.abc import Callable, Sequence

from hil.estimation.bad_data import Finding
from hil.estimation.clocks.alignment import Account, Alignment, Frame
from hil.estimation.clocks.groups import Clocks
from hil.estimation.clocks.offsets import ClockReport, Gauge
from hil.estimation.clocks.search import ClockSearch, Verdict
from hil.estimation.compiled import Complexes, Floats
from hil.estimation.fit import Fitter
from hil.estimation.residuals import Limits
from hil.estimation.topology import Topology


class ClockKeeper:
    def __init__(
        self, topology: Topology, fitter: Fitter, limits: Limits, names: Sequence[str | None], reference: str | None,
        frequency_hz: float | None,
    ) -> None:  # fmt: skip
        alignment = Alignment(Clocks(topology.model.measured, fitter.rows, names, reference), fitter, limits)
        self._topology, self._search, self._gauge = topology, ClockSearch(alignment), Gauge(alignment, frequency_hz)

    def explain(
        self, values: Complexes, sigma: Floats, most: int, clean: Callable[[Complexes], Finding]
    ) -> tuple[Finding, ClockReport]:
        """What `clean` finds once the phasors of wrong clocks are turned back. It removes `most` at most."""
        verdict = self._search.judge(Frame(values, sigma, most, lambda turned, _: clean(turned)))
        verdict.account.finding.keeps_bad_data |= bool(verdict.disputed)
        return verdict.account.finding, ClockReport(self._gauge, self._topology.model.fitter, verdict)

    def report_of_clean(self, fitter: Fitter, finding: Finding) -> ClockReport:
        """For a frame with no wrong clock, and none tracked. Any thread may ask."""
        return ClockReport(self._gauge, fitter, Verdict(Account({}, finding)))
