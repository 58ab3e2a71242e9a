import pytest

import hil

HOSTILE = "</script><script>alert(1)</script><img src=x onerror=alert(2)>"


@pytest.fixture(scope="session")
def hostile():
    return HOSTILE


@pytest.fixture(scope="session")
def faulty_run(tmp_path_factory):
    """A second of six buses: a wrong clock, a gross error on a device with a hostile name, and a few misses."""
    meter = {"driver": "serial", "address": "emulated", "accuracy": "0.3 %", "channels": {"v": "Vdc:d2"}}
    faults = [
        {"kind": "time-skew", "device": "pmu5", "offset": "400 us", "start": "0.2 s", "end": "0.4 s"},
        {"kind": "gross-error", "device": HOSTILE, "channel": "v", "size": "5 %", "start": "0.5 s", "end": "0.7 s"},
        {"kind": "slow-estimator", "delay": "30 ms", "start": "0.8 s", "end": "0.84 s"},
    ]
    overrides = {f'device."{HOSTILE}"': meter, "fault": faults}
    out = tmp_path_factory.mktemp("report") / "run"
    return hil.run("six-bus-lcc", virtual=True, duration="1 s", overrides=overrides, out=out)


@pytest.fixture(scope="session")
def gridless_run(tmp_path_factory):
    return hil.run("validate-pmu", virtual=True, duration="1 s", out=tmp_path_factory.mktemp("report") / "run")
