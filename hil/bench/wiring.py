"""The parts of a pipeline that take time to make for every channel of the rig."""

from collections.abc import Sequence

from hil.loop.ageing import Ageing
from hil.loop.channels import Sigmas
from hil.loop.lane import Lane
from hil.loop.statuses import Statuses
from hil.loop.timekeepers import ClockWatch
from hil.rig.rig import Rig


class Wiring:
    """Made as the warm-up begins: a large rig's takes many periods, which the first instants could not spare."""

    def __init__(self, rig: Rig, lanes: Sequence[Lane], nominal_hz: float | None) -> None:
        self.lanes = lanes
        self.sigmas = Sigmas(rig.set_feeds)
        self.ageing = Ageing(lanes)
        self.clocks = ClockWatch(lanes, rig.cadence.period_ns, nominal_hz)
        self.statuses = Statuses(lanes, rig.cadence.period_ns)
