import threading

import pytest

from hil.errors import BenchError
from hil.results.recorder import DATA, Recorder


class Disk:
    def __init__(self):
        self.ready = threading.Event()
        self.batches = []

    def write(self, batch):
        self.ready.wait()
        self.batches.append(batch)

    def close(self):
        pass


def test_a_stuck_disk_never_blocks_the_loop_and_costs_frames_but_no_instant():
    disk = Disk()
    recorder = Recorder(disk, background=True)
    for number in range(200):
        recorder.batch.traffic += [(0, number, DATA, b"x"), (0, number, "opened", None)]
        recorder.batch.rulings.append(number)
        recorder.flush()
    disk.ready.set()
    recorder.close()
    events = [event[2] for batch in disk.batches for event in batch.traffic]
    assert [ruling for batch in disk.batches for ruling in batch.rulings] == list(range(200))
    assert events.count("opened") == 200
    assert 200 - events.count(DATA) == recorder.dropped_chunks == disk.batches[-1].facts["dropped_chunks"] > 100


@pytest.mark.parametrize("background", [True, False])
def test_a_full_disk_is_an_error_of_the_bench(background):
    class FullDisk(Disk):
        def write(self, batch):
            raise OSError(28, "No space left on device")

    with pytest.raises(BenchError, match="No space left"):
        Recorder(FullDisk(), background=background).close()
