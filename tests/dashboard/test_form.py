from typing import get_args

import pytest

from hil.bench.controls import Controls
from hil.dashboard.form import KINDS, fault_of
from hil.faults.catalogue import AnyFault
from hil.faults.firmware import DeviceFault
from hil.rig.load import load_rig

MODELS = {
    get_args(model.model_fields["kind"].annotation)[0]: model
    for model in get_args(get_args(AnyFault)[0])
    if not issubclass(model, DeviceFault)
}


@pytest.fixture(scope="module")
def rig():
    return load_rig("six-bus-lcc")


@pytest.mark.parametrize("name", MODELS)
def test_every_kind_that_can_be_injected_is_offered_with_an_example_that_the_rig_takes(rig, name):
    kind, model = KINDS[name], MODELS[name]
    assert (kind.has_channel, kind.has_device) == ("channel" in model.model_fields, not model.on_bench)
    device = "" if model.on_bench else "dc2" if name == "offset-error" else "pmu1"
    started = Controls(rig).inject(*fault_of({"kind": name, "device": device, "size": kind.example, "length": "1 s"}))
    assert not started.done()
