"""Takes leap seconds out of a stream's timestamps, because the bench's clock never steps."""

from drivers.c37118.status import LEAP_DELETED, LEAP_OCCURRED, LEAP_PENDING

_SECOND_NS = 10**9
_DAY_S = 86_400
_SAME_LEAP_NS = 120 * _SECOND_NS
_LEAST_REPEAT_NS = 900_000_000


class SteadyTime:
    """After an inserted second, times are one second more than SOC says; after a deleted one, one less.

    A leap counts only if it was seen to happen: the "occurred" flag stays up for a day.
    """

    def __init__(self) -> None:
        self._shift_ns = 0
        self._last_ns = 0
        self._last_flags = LEAP_OCCURRED
        self._period_ns = 0
        self._leap_ns = -_SAME_LEAP_NS
        self._flagged_step_ns = 0

    def of(self, stamp_ns: int, time_flags: int) -> int:
        """Call it for each data frame, in order of arrival."""
        shift_ns = self._shift_ns
        if (time_flags | self._last_flags) & (LEAP_PENDING | LEAP_OCCURRED):
            shift_ns = self._shift_near_leap_ns(stamp_ns, time_flags)
        self._last_ns, self._last_flags = stamp_ns, time_flags
        return stamp_ns + shift_ns

    def _shift_near_leap_ns(self, stamp_ns: int, flags: int) -> int:
        if abs(stamp_ns - self._leap_ns) < _SAME_LEAP_NS:
            is_straggler = flags & (LEAP_PENDING | LEAP_OCCURRED) == LEAP_PENDING
            return self._shift_ns - self._flagged_step_ns * is_straggler
        was_pending = self._last_flags & LEAP_PENDING
        is_new_day = stamp_ns // _SECOND_NS // _DAY_S != self._last_ns // _SECOND_NS // _DAY_S
        if flags & ~self._last_flags & LEAP_OCCURRED and (was_pending or is_new_day):
            self._flagged_step_ns = -_SECOND_NS if flags & LEAP_DELETED else _SECOND_NS
            self._leap_ns, self._shift_ns = stamp_ns, self._shift_ns + self._flagged_step_ns
        elif was_pending and self._repeats_midnight(stamp_ns):
            self._flagged_step_ns = 0
            self._leap_ns, self._shift_ns = stamp_ns, self._shift_ns + _SECOND_NS
        elif self._last_ns and stamp_ns > self._last_ns:
            self._period_ns = stamp_ns - self._last_ns
        return self._shift_ns

    def _repeats_midnight(self, stamp_ns: int) -> bool:
        """Some clocks repeat the day's last SOC, a second before they say that the leap has occurred."""
        is_midnight = stamp_ns // _SECOND_NS % _DAY_S in (0, _DAY_S - 1)
        back_ns = self._last_ns - stamp_ns
        return is_midnight and back_ns >= 0 and back_ns + self._period_ns >= _LEAST_REPEAT_NS
