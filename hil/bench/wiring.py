"""The parts of a pipeline that take time to make for every channel of the rig."""

from collections.abc import Sequence
from statistics import median_low

import numpy as np

from drivers.reading import Reading
from hil.estimation.estimator import Estimator, rehearse
from hil.loop.ageing import Ageing
from hil.loop.channels import Sigmas
from hil.loop.lane import Lane
from hil.loop.statuses import Statuses
from hil.loop.timekeepers import ClockWatch
from hil.rig.rig import Rig

_LARGE = 500  # measurements, from which a new factor takes a good part of a period


class Wiring:
    """Made as the warm-up begins: a large rig's takes many periods, which the first instants could not spare."""

    def __init__(self, rig: Rig, lanes: Sequence[Lane], nominal_hz: float | None) -> None:
        self.lanes = lanes
        self._is_large = sum(len(feed.measurements) for feed in rig.set_feeds) >= _LARGE
        sigmas = Sigmas(rig.set_feeds)
        self.sigmas_of = sigmas.held if self._is_large else sigmas.of
        self.ageing = Ageing(lanes)
        self.clocks = ClockWatch(lanes, rig.cadence.period_ns, nominal_hz)
        self.statuses = Statuses(lanes, rig.cadence.period_ns)

    def rehearse(self, estimator: Estimator, readings: Sequence[Reading]) -> None:
        """One estimate that nobody sees, so that the first instant finds a factor for sigmas like its own."""
        if not self._is_large:
            return
        instant_ns = median_low(reading.timestamp_ns for reading in readings)
        served = ((lane, each) for lane, each in zip(self.lanes, readings, strict=True) if not lane.feed.monitored)
        values = np.concatenate([lane.channels.measure(reading, instant_ns) for lane, reading in served])
        rehearse(estimator, values, self.sigmas_of(values))
