"""How a C37.118 data frame states the condition of a clock."""

from firmware_sim.clock import ClockState

_CLOCK_FAULT = 15
_UNKNOWN_ERROR = 7


def time_quality(state: ClockState) -> int:
    """For FRACSEC. Zero when locked; else the least n from 1 to 11 for which the error is within 10^(n-1) ns."""
    if state.unlocked_ns is None:
        return 0
    return next((code for code in range(1, 12) if state.bound_ns <= 10 ** (code - 1)), _CLOCK_FAULT)


def clock_bits(state: ClockState, version: int) -> int:
    """For STAT: the unlocked time in bits 5-4 and, from the 2011 standard on, the time error in bits 8-6."""
    if state.unlocked_ns is None:
        return 0
    unlocked = sum(state.unlocked_ns >= seconds * 10**9 for seconds in (10, 100, 1000))
    error = next((code for code in range(1, 7) if state.bound_ns < 10 ** (code + 1)), _UNKNOWN_ERROR)
    return unlocked << 4 | (error << 6 if version > 1 else 0)
