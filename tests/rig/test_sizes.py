import subprocess
import sys
from pathlib import Path

import pytest

from hil.errors import InputError
from hil.rig.load import load_rig, rig_from_table

PMU = {"driver": "c37118", "address": "emulated", "channels": {"V": "V:1"}}
LOSS = {"kind": "loss", "probability": "1 %", "device": "*"}
DELAY = {"kind": "delay", "delay": "1 min", "device": "*"}


def pmus(count, channels=1):
    return dict.fromkeys(
        map("p{}".format, range(count)), PMU | {"channels": dict.fromkeys(map(str, range(channels)), "V:1")}
    )


def rig(**keys):
    return rig_from_table(
        {"format": 1, "grid": "six-bus-lcc", "rate": 50, "device": pmus(1), **keys}, "", "lab", Path()
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"device": pmus(10_001)}, "lab: device: there are 10,001 devices, and the most is 10,000"),
        ({"device": pmus(1, 20_001)}, "lab: device.p0.channels: there are 20,001 channels"),
        ({"device": pmus(26, 20_000)}, "there are 520,000 channels in all"),
        ({"fault": [LOSS] * 1001}, "lab: fault: there are 1,001 faults"),
        ({"fault": [LOSS] * 1000, "device": pmus(51)}, "there are 51,000 faults over all the devices"),
        ({"fault": [LOSS | {"end": "1 ns", "repeat": "2 ns"}]}, r"fault\[1\].repeat: it must be one period, 20 ms"),
        ({"fault": [LOSS | {"end": "1 ms", "repeat": "20 ms"}], "duration": "6 h"}, "there are 1,080,000 windows"),
        ({"fault": [DELAY], "device": pmus(108)}, "there are 10,044,000 values held back"),
        ({"plant": {"event": [{}] * 1001}}, "lab: plant.event: there are 1,001 events"),
        ({"warm_up": "61 min"}, "lab: warm_up: it may be 60 min at most"),
        ({"wait": "1 h", "deadline": "2 h"}, "lab: wait: frames would wait for 60 min, and this rig has room for 6.64"),
    ],
)
def test_a_rig_past_a_limit_is_refused_by_name(keys, message):
    with pytest.raises(InputError, match=message):
        rig(**keys)


def test_a_rig_at_the_limits_is_taken():
    assert len(rig(fault=[LOSS] * 1000, warm_up="1 h", wait="6 min", deadline="1 h").faults) == 1000


def test_a_long_delay_of_a_short_window_holds_little():
    assert len(rig(fault=[DELAY | {"end": "1 s"}], device=pmus(108)).faults) == 108


def test_placed_devices_count_too(monkeypatch):
    monkeypatch.setattr("hil.rig.sizes.MOST_DEVICES", 10)
    with pytest.raises(InputError, match="devices, and the most is 10; put PMUs behind concentrators"):
        load_rig("case118", {"placement.per_concentrator": 1})


ROOM = """
import resource, sys
from types import SimpleNamespace as Some
from hil.bench.descriptors import make_room_for_links
resource.setrlimit(resource.RLIMIT_NOFILE, (64, 256))
for count in (50, 60):
    make_room_for_links(Some(source="lab", devices=[Some(driver="c37118", is_recorded=False)] * count))
    print(resource.getrlimit(resource.RLIMIT_NOFILE)[0])
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs resource limits")
def test_the_limit_on_open_files_is_raised_as_far_as_the_system_allows():
    done = subprocess.run([sys.executable, "-c", ROOM], capture_output=True, text=True, check=False)
    assert done.stdout == "250\n"
    assert "BenchError: lab: its 60 devices need up to 280 open files, and the system allows 256" in done.stderr
