"""What waits behind holes is bounded, however the segments are cut and however many flows there are."""

from drivers.capture.network import Endpoint, Flow, Segment
from drivers.capture.reassembly import Reassembly


def segment(port, sequence):
    flow = Flow(Endpoint(bytes([192, 0, 2, 1]), port), Endpoint(bytes([192, 0, 2, 2]), 4712), True)
    return Segment(0, flow, b"x", sequence=sequence)


def most_waiting(segments):
    sent = 0

    def counted():
        nonlocal sent
        for each in segments:
            sent += 1
            yield each

    waiting = [sent - given for given, _ in enumerate(Reassembly(lambda _: None).in_order(counted()))]
    assert len(waiting) == len(segments)
    return max(waiting)


def test_tiny_segments_behind_a_hole_count_for_the_memory_that_they_take():
    assert most_waiting([segment(1, 0), *(segment(1, 2 + n) for n in range(30_000))]) < 11_000


def test_only_so_many_flows_wait_at_once():
    assert most_waiting([segment(port, sequence) for port in range(400) for sequence in (0, 2)]) <= 258
