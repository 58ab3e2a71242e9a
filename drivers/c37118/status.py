"""What STAT and the time flags say of a frame's values and of its timestamp."""

from collections.abc import Sequence
from enum import IntFlag

from drivers.reading import Quality


class Stat(IntFlag):
    """The one-bit fields of STAT."""

    INVALID = 0x8000
    PMU_ERROR = 0x4000
    SYNC_LOST = 0x2000
    SORTED_BY_ARRIVAL = 0x1000
    TRIGGER = 0x0800
    CONFIGURATION_CHANGE = 0x0400
    MODIFIED = 0x0200


LEAP_PENDING, LEAP_OCCURRED, LEAP_DELETED = 0x10, 0x20, 0x40  # among the time flags

_WORST_CLOCK_CODE = 11  # within 10 s; the codes above are reserved, or a clock fault
_UNKNOWN_ERROR_CODE = 7
_USABLE_ERROR_NS = 10_000  # the next code, 100 us, is over the 26.5 us that alone make 1 % TVE
_STAT_OF = {
    Quality.INVALID: Stat.INVALID,
    Quality.SUSPECT: Stat.PMU_ERROR,
    Quality.UNSYNCHRONISED: Stat.SYNC_LOST,
    Quality.MODIFIED: Stat.MODIFIED,
}


def judge(stats: Sequence[int], time_flags: int) -> tuple[bytes, int | None]:
    """One Quality a PMU, and the widest bound on the time error among the PMUs in synchronism."""
    clock_code = time_flags & 15
    verdicts = {stat: _judge_pmu(stat, clock_code) for stat in set(stats)}
    qualities = {stat: int(quality) for stat, (quality, _) in verdicts.items()}
    in_sync = [verdict for verdict in verdicts.values() if Quality.UNSYNCHRONISED not in verdict[0]]
    bounds_ns = [bound_ns for _, bound_ns in in_sync or verdicts.values() if bound_ns is not None]
    return bytes(map(qualities.__getitem__, stats)), max(bounds_ns, default=None)


def stat_of(quality: int) -> int:
    """The STAT word that `judge` reads as this Quality."""
    return sum(stat for flag, stat in _STAT_OF.items() if quality & flag)


def clock_in_words(stats: Sequence[int], time_flags: int) -> str:
    """The worst that any PMU of a frame says of its clock."""
    clock_code = time_flags & 15
    distinct = set(stats)
    error_code = max(stat >> 6 & 7 for stat in distinct)
    unlocked_code = max(stat >> 4 & 3 for stat in distinct)
    lost = sum(stats.count(stat) for stat in distinct if stat & Stat.SYNC_LOST)
    leap = "deleted" if time_flags & LEAP_DELETED else "inserted"
    state = "locked"
    if clock_code:
        state = "faulty" if clock_code > _WORST_CLOCK_CODE else f"unlocked, within {_power_of_ten_ns(clock_code - 1)}"
    error = (
        "over 10 ms, or unknown" if error_code == _UNKNOWN_ERROR_CODE else f"under {_power_of_ten_ns(error_code + 1)}"
    )
    remarks = {
        state: clock_code or not lost,
        "synchronism lost" + (f" at {lost} of {len(stats)} stations" if len(stats) > 1 else ""): lost,
        f"unlocked for over {10**unlocked_code} s": unlocked_code,
        f"time error {error}": error_code,
        "stamped on arrival": any(stat & Stat.SORTED_BY_ARRIVAL for stat in distinct),
        f"a leap second is about to be {leap}": time_flags & LEAP_PENDING,
        f"a leap second was {leap} within a day": time_flags & LEAP_OCCURRED,
    }
    return "; ".join(remark for remark, holds in remarks.items() if holds)


def _power_of_ten_ns(exponent: int) -> str:
    return f"{10 ** (exponent % 3)} {('ns', 'us', 'ms', 's')[exponent // 3]}"


def announces_change(stat: int) -> bool:
    """A PMU in error, or a concentrator's filling of all ones, says nothing of the configuration."""
    return bool(stat & Stat.CONFIGURATION_CHANGE) and not stat & Stat.PMU_ERROR


def _judge_pmu(stat: int, clock_code: int) -> tuple[Quality, int | None]:
    quality = Quality(0)
    if stat & Stat.INVALID:
        quality |= Quality.INVALID
    elif stat & (Stat.PMU_ERROR | Stat.CONFIGURATION_CHANGE):  # while that flag is up, a change makes no edge
        quality |= Quality.SUSPECT
    if stat & Stat.MODIFIED:
        quality |= Quality.MODIFIED
    # 2005 devices leave bits 8-6 at zero, and 2011 devices may still send version 1, so both are read alike.
    error_code = stat >> 6 & 7
    if clock_code > _WORST_CLOCK_CODE or error_code == _UNKNOWN_ERROR_CODE:
        return quality | Quality.UNSYNCHRONISED, None
    bound_ns = max(10 ** (clock_code - 1) if clock_code else 0, 10 ** (error_code + 1) if error_code else 0)
    if stat & (Stat.SYNC_LOST | Stat.SORTED_BY_ARRIVAL) or bound_ns > _USABLE_ERROR_NS:
        quality |= Quality.UNSYNCHRONISED
    return quality, bound_ns or None
