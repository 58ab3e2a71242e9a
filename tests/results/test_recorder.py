import threading

import pytest

from drivers.interface import FrameCounts
from hil.errors import BenchError
from hil.results.recorder import HURRY_FROM_BYTES, MOST_WAITING_BYTES, Recorder

MEGABYTE = bytes(2**20)


class Disk:
    def __init__(self):
        self.ready = threading.Event()
        self.batches = []

    def write(self, batch):
        self.ready.wait()
        self.batches.append(batch)

    def close(self):
        pass


def fill(recorder, size_bytes):
    for number in range(size_bytes // len(MEGABYTE)):
        recorder.received(0, MEGABYTE, number, [], FrameCounts())
        recorder.flush()


def test_a_slow_disk_never_blocks_the_loop_and_costs_bulk_only_until_it_has_caught_up():
    disk = Disk()
    recorder = Recorder(disk, background=True)
    fill(recorder, HURRY_FROM_BYTES + 50 * len(MEGABYTE))
    disk.ready.set()
    recorder.close()
    hurried = [batch for batch in disk.batches if batch.is_hurried]
    assert 49 <= len(hurried) == recorder.dropped_chunks == hurried[-1].facts["dropped_chunks"] <= 50
    assert [event[1] for batch in disk.batches for event in batch.traffic] == list(range(178))


def test_a_stuck_disk_ends_the_run_before_it_fills_the_memory():
    disk = Disk()
    recorder = Recorder(disk, background=True)
    with pytest.raises(BenchError, match="does not keep up"):
        fill(recorder, MOST_WAITING_BYTES + 3 * len(MEGABYTE))
    disk.ready.set()
    recorder.close()


@pytest.mark.parametrize("background", [True, False])
def test_a_full_disk_is_an_error_of_the_bench(background):
    class FullDisk(Disk):
        def write(self, batch):
            raise OSError(28, "No space left on device")

    with pytest.raises(BenchError, match="No space left"):
        Recorder(FullDisk(), background=background).close()
