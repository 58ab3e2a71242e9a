import pytest

from drivers.links.arrival import ArrivalClock

MS = 10**6


class Host:
    bench_ns = 0
    lead_ns = 10**18

    def now(self):
        return self.bench_ns + self.lead_ns


@pytest.mark.parametrize("step_ns", [5 * MS, -5 * MS, 3600_000 * MS])
def test_a_step_of_the_hosts_clock_cannot_date_bytes_early(step_ns):
    host = Host()
    clock = ArrivalClock(lambda: host.bench_ns, host.now)

    def read_3_ms_late(at_ns, step_ns=0):
        host.bench_ns = at_ns
        stamp_ns = host.now()
        host.bench_ns += 3 * MS
        host.lead_ns += step_ns
        return clock.arrival_ns(stamp_ns)

    assert read_3_ms_late(20 * MS) == 20 * MS
    assert read_3_ms_late(40 * MS, step_ns) == 43 * MS
    assert read_3_ms_late(60 * MS) == 60 * MS


def test_being_held_up_between_reading_the_two_clocks_adds_nothing_to_a_devices_delay():
    host, holdups_ns = Host(), [0, 4 * MS, 0]

    def now():
        host.bench_ns += holdups_ns.pop(0)
        return host.bench_ns

    clock = ArrivalClock(now, host.now)
    host.bench_ns = 20 * MS
    assert clock.arrival_ns(host.now()) == 20 * MS


def test_without_a_stamp_bytes_arrive_when_they_are_read():
    assert ArrivalClock(lambda: 5).arrival_ns(None) == 5
