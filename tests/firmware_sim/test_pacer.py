import asyncio
from contextlib import closing
from dataclasses import replace
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_sim import timer
from firmware_sim.clock import DeviceClock
from firmware_sim.pacer import Pacer, first_index
from tests.firmware_sim.desk import make_front_end, no_leaked_descriptor, now, steady, until
from tests.firmware_sim.simulated_time import freeze, simulate, simulated_now


@given(st.integers(0, 2 * 10**18), st.integers(-(10**13), 10**13), st.sampled_from([50, 60, Fraction(1, 5)]))
def test_the_first_report_is_the_next_to_be_sent(time_ns, offset_ns, rate_hz):
    firmware = make_front_end(rate_hz=rate_hz, clock=DeviceClock(offset_ns))
    index = first_index(firmware, time_ns)
    assert firmware.send_time_ns(index - 1) < time_ns <= firmware.send_time_ns(index)


def test_reports_are_made_ahead_leave_at_their_send_times_and_a_stall_skips_none(monkeypatch):
    monkeypatch.setattr(timer, "_LIBC", None)
    made_ns, sent_ns = [], {}

    def signal(time_ns):
        made_ns.append(simulated_now())
        return steady([1, 2])(time_ns)

    def emit(report, at_ns):
        sent_ns[at_ns] = simulated_now()

    async def play():
        with closing(Pacer(make_front_end(signal), simulated_now, emit)):
            await asyncio.sleep(1)
            freeze(2)
            await asyncio.sleep(1)
        await asyncio.sleep(1)

    simulate(play())
    due_ns = [1_000_000 + 20_000_000 * k for k in range(200)]
    assert list(sent_ns) == due_ns
    assert list(sent_ns.values()) == pytest.approx([3e9 if 1e9 < at_ns < 3e9 else at_ns for at_ns in due_ns], abs=1000)
    assert made_ns[1:50] == pytest.approx([at_ns - 8e6 for at_ns in due_ns[1:50]], abs=1000)


def test_tampered_reports_leave_at_their_own_times_in_order(monkeypatch):
    monkeypatch.setattr(timer, "_LIBC", None)
    firmware, sent_ms = make_front_end(), []
    firmware.tamper = lambda reading: [reading, replace(reading, arrival_ns=reading.arrival_ns + 25_000_000)]

    async def play():
        with closing(Pacer(firmware, simulated_now, lambda *_: sent_ms.append(round(simulated_now() / 1e6)))):
            await asyncio.sleep(0.05)

    simulate(play())
    assert sent_ms == [1, 21, 26, 41, 46]


@pytest.mark.parametrize("speed", [1, 0.5])
async def test_a_report_is_never_early_on_the_benchs_clock(speed):
    start_ns, lateness_ns = now(), []

    def bench_now():
        return start_ns + int((now() - start_ns) * speed)

    def emit(report, due_ns):
        lateness_ns.append(bench_now() - due_ns)

    with no_leaked_descriptor(), closing(Pacer(make_front_end(rate_hz=500, baud=10**6), bench_now, emit)):
        await until(lambda: len(lateness_ns) > 30)
    assert min(lateness_ns) >= 0
