"""A meter's trigger model and reading memory. Samples are worked out when they are asked for, so it needs no timer."""

import math
from collections import deque
from dataclasses import dataclass

from drivers.reading import Reading
from firmware_sim.meter.firmware import Meter
from firmware_sim.meter.grammar import NO_DATA, SETTINGS_CONFLICT, CommandError

MEMORY_READINGS = 1000

_PULSE_WIDTH_NS = 100_000_000


@dataclass(slots=True)
class Trigger:
    source: str = "IMM"  # or "EXT", where a pulse comes each second
    slope: str = "NEG"
    delay_s: float = 0.0
    count: float = 1
    sample_source: str = "IMM"  # or "TIM"
    sample_timer_s: float = 1.0
    sample_count: int = 1


class Measurement:
    """What one INIT starts. When the memory is full, the oldest reading goes."""

    def __init__(self, meter: Meter, trigger: Trigger, aperture_ns: int, now_ns: int) -> None:
        self._meter = meter
        self._memory: deque[Reading] = deque(maxlen=MEMORY_READINGS)
        self._taken = 0
        self._total = trigger.count * trigger.sample_count
        self._a_burst = trigger.sample_count
        self._delay_ns = meter.delay_ns(aperture_ns)
        timer_ns = trigger.sample_timer_s * 1e9 if trigger.sample_source == "TIM" else 2 * self._delay_ns
        self._step_ns = max(timer_ns, aperture_ns)
        if trigger.source == "EXT":  # a pulse during a burst is missed
            edge_ns = (_PULSE_WIDTH_NS if trigger.slope == "NEG" else 0) - meter.clock_offset_ns
            self._first_ns = now_ns + (edge_ns - now_ns) % 10**9
            self._burst_ns = (int((self._a_burst - 1) * self._step_ns + aperture_ns) // 10**9 + 1) * 10**9
        else:
            self._first_ns = now_ns + self._delay_ns
            self._burst_ns = round(self._a_burst * self._step_ns)
        self._first_ns += round(trigger.delay_s * 1e9)

    def is_running(self, now_ns: int) -> bool:
        return self._due(now_ns) < self._total

    def abort(self, now_ns: int) -> None:
        self._total = self._due(now_ns)

    def points(self, now_ns: int) -> int:
        self._take_until(self._due(now_ns))
        return next((n for n, reading in enumerate(self._memory) if reading.arrival_ns > now_ns), len(self._memory))

    def remove(self, now_ns: int, most: int) -> list[Reading]:
        return [self._memory.popleft() for _ in range(min(most, self.points(now_ns)))]

    def fetch(self) -> list[Reading]:
        """All readings, those still to be taken included."""
        if self._total > MEMORY_READINGS:
            raise CommandError(*SETTINGS_CONFLICT)
        self._take_until(int(self._total))
        if not self._memory:
            raise CommandError(*NO_DATA)
        return list(self._memory)

    def _due(self, now_ns: int) -> int:
        if now_ns < self._first_ns:
            return 0
        bursts, into_ns = divmod(now_ns - self._first_ns, self._burst_ns)
        return int(min(self._total, bursts * self._a_burst + min(self._a_burst, into_ns // self._step_ns + 1)))

    def _take_until(self, end: int) -> None:
        for sample in range(max(self._taken, end - MEMORY_READINGS), end):
            burst, place = divmod(sample, self._a_burst)
            true_ns = self._first_ns + burst * self._burst_ns + math.floor(place * self._step_ns)
            self._memory += self._meter.take(true_ns, self._delay_ns)
        self._taken = max(self._taken, end)
