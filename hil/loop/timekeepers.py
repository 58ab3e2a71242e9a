"""Whose clock each measurement has, and the troubles of those clocks."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

from hil.errors import quoted
from hil.loop.alarms import AlarmKind, Trouble
from hil.loop.channels import Feed, Measurement
from hil.loop.lane import Lane

if TYPE_CHECKING:
    from hil.estimation import Estimate

_SIGNIFICANT = 5.0  # σ of a bias state, which noise reaches less than once in a million frames
_REVERSED_DEG = 175
_WIDE_DEG = 45


class Timekeeper(NamedTuple):
    """A device, or one station of a concentrator."""

    device: str
    station: str | None

    @property
    def name(self) -> str:
        return self.device if self.station is None else f"{self.device}/{self.station}"


def timekeeper_of(feed: Feed, measurement: Measurement) -> Timekeeper | None:
    """None unless it is a phasor: nothing else shows its clock."""
    station, _, own = measurement.taps[0].channel.partition("/")
    return Timekeeper(feed.name, station if station and own else None) if measurement.quantity.is_phasor else None


def timekeepers(feeds: Sequence[Feed]) -> list[Timekeeper | None]:
    """One for each row of a measurement set."""
    return [timekeeper_of(feed, each) for feed in feeds if not feed.monitored for each in feed.measurements]


def offset_us(turn_rad: float, nominal_hz: float | None) -> float:
    """A clock that runs ahead samples early, so its phasors lag."""
    return 0.0 - turn_rad / math.tau / nominal_hz * 1e6 if nominal_hz else math.nan


class ClockWatch:
    def __init__(self, lanes: Sequence[Lane], period_ns: int, nominal_hz: float | None) -> None:
        self._lanes, self._period_ns, self._nominal_hz = {lane.feed.name: lane for lane in lanes}, period_ns, nominal_hz
        feeds = [lane.feed for lane in lanes if not lane.feed.monitored]
        rows = zip(timekeepers(feeds), (each for feed in feeds for each in feed.measurements), strict=True)
        phasors = [(keeper, each) for keeper, each in rows if keeper is not None]
        self._named = {keeper.name: keeper for keeper, _ in phasors}
        self._channels = {str(each.quantity): (keeper, each.label) for keeper, each in phasors}
        self._counts = Counter(keeper for keeper, _ in phasors)
        self._bias_sigmas_deg: dict[str, float] = {}

    def troubles(self, estimate: "Estimate") -> Iterator[Trouble]:
        if (report := estimate.clock_report) is not None and report.states:
            for name, turn_rad in report.wrong_rad.items():
                yield self._wrong_clock(self._named[name], turn_rad)
            for names, turn_rad in report.disputes[:1]:
                detail = f"phasors among those of {quoted(names, 6)} disagree by {math.degrees(turn_rad):.2f}°"
                detail += f", as if clocks were {abs(offset_us(turn_rad, self._nominal_hz)):.0f} µs apart"
                detail += "; nothing tells which is right, unless estimator.clock_reference names it"
                yield Trouble(AlarmKind.INCONSISTENT, None, None, detail, self._period_ns)
        if estimate.biases:
            yield from self._from_biases(estimate)

    def _from_biases(self, estimate: "Estimate") -> Iterator[Trouble]:
        """Their σ costs a factorisation, so it is worked out afresh only if a bias looks significant by the last."""
        if self._significant(estimate):
            self._bias_sigmas_deg = estimate.bias_sigmas
        biased: dict[Timekeeper, dict[str, float]] = defaultdict(dict)
        for name, bias_deg in self._significant(estimate).items():
            biased[self._channels[name][0]][name] = bias_deg
        for keeper, biases in biased.items():
            best = min(biases, key=self._bias_sigmas_deg.__getitem__)
            apart = (abs(math.remainder(biases[k] - biases[best], 360)) / self._bias_sigmas_deg[k] for k in biases)
            # One phasor cannot tell a wrong clock from a wrong transformer.
            if 1 < len(biases) == self._counts[keeper] and max(apart) < 2 * _SIGNIFICANT:
                yield self._wrong_clock(keeper, math.radians(biases[best]))
                continue
            for name, bias_deg in biases.items():
                detail = f"{name} is turned {bias_deg:+.2f}°, which its bias state takes up"
                yield self._blame(keeper, AlarmKind.BAD_DATA, detail, self._channels[name][1])

    def _significant(self, estimate: "Estimate") -> dict[str, float]:
        sigmas = self._bias_sigmas_deg
        return {name: bias for name, bias in estimate.biases.items() if abs(bias) > _SIGNIFICANT * sigmas.get(name, 0)}

    def _wrong_clock(self, keeper: Timekeeper, turn_rad: float) -> Trouble:
        turn_deg = math.degrees(turn_rad)
        detail = f"its phasors are turned {turn_deg:+.2f}°"
        detail += f", as by a clock {offset_us(turn_rad, self._nominal_hz):+.0f} µs off"
        detail += ", give or take whole cycles" * (abs(turn_deg) > _WIDE_DEG)
        detail += ", or by reversed polarity" * (abs(turn_deg) > _REVERSED_DEG)
        return self._blame(keeper, AlarmKind.CLOCK_OFFSET, detail)

    def _blame(self, keeper: Timekeeper, kind: AlarmKind, detail: str, channel: str | None = None) -> Trouble:
        period_ns = max(self._lanes[keeper.device].cadence.period_ns, self._period_ns)
        return Trouble(kind, keeper.device, channel, detail, period_ns, station=keeper.station)
