"""Three ways to tell when a meter took a reading, each with a bound on its error."""

import math
from typing import NamedTuple

from drivers.errors import FormatError
from drivers.reading import TimeSource
from drivers.scpi.program import Program
from drivers.scpi.records import Record

_DRIFT = 200e-6  # between two crystals, at worst
_HOST_TOLERANCE_NS = 250_000_000  # within which the host's clock can say which second a pulse began
_MOST_JITTER_NS = 20_000_000  # in when a sample turns up in the meter's memory


class Stamp(NamedTuple):
    time_ns: int
    source: TimeSource
    error_ns: int | None


def host_stamp(answer: Record) -> Stamp:
    """The reading was taken somewhere between query and answer."""
    half_ns = (answer.answered_ns - answer.asked_ns + 1) // 2
    return Stamp(answer.asked_ns + half_ns, TimeSource.HOST, half_ns)


class Lag(NamedTuple):
    """How far a meter's time is behind the host's, as known at `at_ns`."""

    least_ns: int
    most_ns: int
    at_ns: int

    @property
    def middle_ns(self) -> int:
        return (self.least_ns + self.most_ns) // 2

    def narrow(self, earlier: "Lag | None") -> "Lag":
        """What both allow. If they contradict each other, `least_ns` exceeds `most_ns`."""
        if earlier is None:
            return self
        drift_ns = math.ceil(_DRIFT * abs(self.at_ns - earlier.at_ns))
        least_ns, most_ns = earlier.least_ns - drift_ns, earlier.most_ns + drift_ns
        return Lag(max(self.least_ns, least_ns), min(self.most_ns, most_ns), self.at_ns)


class MeterClock:
    """A meter's clock is set by hand and runs free. The quickest recent polls tell its offset from the host's."""

    def __init__(self) -> None:
        self.lag: Lag | None = None
        self._last_ns: int | None = None

    def stamp(self, answer: Record, seconds: float, fraction: float) -> Stamp:
        """Raises FormatError for a stamp that cannot be of this poll."""
        if not (0 <= seconds < 2**33 and 0 <= fraction <= 1):
            raise FormatError("its timestamp is no time")
        meter_ns = int(seconds) * 10**9 + round(fraction * 1e9)
        if meter_ns == self._last_ns:
            raise FormatError("it is stale: it has the timestamp of the one before")
        self._last_ns = meter_ns
        lag = Lag(answer.asked_ns - meter_ns, answer.answered_ns - meter_ns, answer.answered_ns).narrow(self.lag)
        if lag.least_ns > lag.most_ns:
            self.lag = None
            raise FormatError("it is stale, or the meter's clock has been set")
        self.lag = lag
        return Stamp(meter_ns + lag.middle_ns, TimeSource.DEVICE, lag.most_ns - lag.middle_ns)


class PulseCount:
    """Counts the samples of a meter that takes a burst at each pulse, and holds the count to the host's clock."""

    def __init__(self, program: Program) -> None:
        self.lag: Lag | None = None
        self._a_second = int(program.rate_hz)
        self._error_ns = program.aperture_ns + round(_DRIFT * 1e9)
        self._jitter_ns = min(program.period_ns // 2, _MOST_JITTER_NS)
        self._first_pulse_ns = 0
        self._counted = 0

    def stamps(self, answer: Record, samples: int) -> list[Stamp]:
        """Raises FormatError once the count is lost."""
        first, self._counted = self._counted, self._counted + samples
        if not self._counted:
            return []
        if not first:
            self._first_pulse_ns = (answer.answered_ns - self._time_ns(samples - 1) + 10**9 // 2) // 10**9 * 10**9
        # The newest sample was there by the answer, and the next one was not yet there at the query.
        newest_ns, next_ns = self._time_ns(self._counted - 1), self._time_ns(self._counted)
        lag = Lag(answer.asked_ns - next_ns, answer.answered_ns - newest_ns, answer.answered_ns).narrow(self.lag)
        if not first and answer.answered_ns - answer.asked_ns > _HOST_TOLERANCE_NS:
            raise FormatError("the first samples took too long to come to tell which second they are of")
        if not first and abs(lag.most_ns) > _HOST_TOLERANCE_NS + self._error_ns:
            raise FormatError(
                f"the pulse came {lag.most_ns / 1e9:+.2f} s from the host's second; synchronise the host's clock"
            )
        if lag.least_ns > lag.most_ns + self._jitter_ns:
            raise FormatError("a pulse or a sample is missing, or there was one too many; check the PPS cable")
        self.lag = lag
        return [Stamp(self._time_ns(n), TimeSource.PPS, self._error_ns) for n in range(first, self._counted)]

    def _time_ns(self, sample: int) -> int:
        return self._first_pulse_ns + (sample * 10**9 + self._a_second // 2) // self._a_second
