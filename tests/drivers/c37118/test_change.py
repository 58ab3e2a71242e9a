"""A configuration that changes in mid-run."""

from dataclasses import replace

import numpy as np
import pytest

from drivers.c37118 import Format, PhasorChannel, PmuDecoder
from drivers.errors import AddressError
from drivers.reading import Quality
from firmware_sim.pmu_conversation import PmuConversation
from tests.drivers.c37118.streams import (
    ASK,
    PERIOD_NS,
    START_NS,
    STOP,
    Client,
    cfg2,
    configuration,
    data,
    indices,
    pmu,
    with_phasors,
)
from tests.firmware_sim.desk import PHASORS, make_pmu, steady

FLAG = 0x0400
BIGGER = configuration(pmu(), pmu(station="Bus 2"))
POLAR = configuration(pmu(15))  # of the same size
CHANGES = {
    "swapped": lambda block: replace(block, phasors=block.phasors[::-1]),
    "polar": lambda block: replace(block, format=block.format | Format.POLAR),
    "rescaled": lambda block: replace(block, phasors=tuple(replace(p, scale=p.scale * 1.01) for p in block.phasors)),
    "smaller": lambda block: replace(block, phasors=block.phasors[1:]),
}


@pytest.mark.parametrize("version", [2005, 2011])
@pytest.mark.parametrize(("warns", "announces"), [(False, False), (True, False), (False, True), (True, True)])
@pytest.mark.parametrize("change", CHANGES)
def test_no_value_is_misread_and_no_frame_is_lost(change, warns, announces, version):
    device = make_pmu(steady(PHASORS, 50, 0), rate_hz=2, floats=False, polar=False, version=version)
    changed = replace(device.configuration, pmus=(CHANGES[change](device.configuration.pmus[0]),))
    device.reconfigure(changed, START_NS + 62 * 10**9, warns=warns, announces=announces)
    client, conversation = Client(), PmuConversation(device)
    client.wait(0.2, device=conversation.feed)
    commands = []
    for index in range(250):
        client.hear(device.report(START_NS * 2 // 10**9 + index))
        commands += client.wait(0.1, device=conversation.feed)
    assert STOP not in commands
    assert indices(client.readings) == [25 * index for index in range(250)]
    true = {"V BUS5": PHASORS[0], "I LINE2": PHASORS[1], "FREQ": 50, "DFREQ": 0}
    got = np.concatenate([reading.values for reading in client.readings])
    np.testing.assert_allclose(got, [true[c.name] for r in client.readings for c in r.layout.channels], rtol=2e-4)
    assert device.configuration.pmus[0].change_count == 1


def test_the_emulator_cannot_change_to_a_channel_that_it_lacks():
    device = make_pmu()
    with pytest.raises(AddressError, match='does not measure "BUS 5/X"'):
        device.reconfigure(with_phasors(PhasorChannel("X"), station="BUS 5"), 0)


def test_both_edges_of_the_flag_fetch_the_configuration_and_frames_wait_only_for_that():
    client = Client().streaming()
    for stat in (FLAG, 0):
        assert client.wait(0.1, data(stat=stat)) == [ASK]
        assert client.readings == []
        client.hear(cfg2() + data(stat=stat))
        assert len(client.readings) == 11
        client.readings.clear()
    assert client.wait(1, data(stat=0xFFFF)) == []


def test_while_the_flag_is_up_values_are_suspect_and_the_configuration_is_polled():
    client = Client().streaming()
    assert client.wait(3.5, data(stat=FLAG), device=lambda *_: [cfg2()]) == [ASK] * 4
    assert {reading.quality[0] for reading in client.readings} == {Quality.SUSPECT}


def test_a_new_frame_size_fetches_the_configuration_and_loses_no_frame():
    client = Client().streaming()
    assert client.decoder.feed(data(1, BIGGER), 5) == []
    assert client.wait(0.5) == [ASK]
    assert "the configuration describes" in client.decoder.diagnosis()
    (reading,) = client.decoder.feed(cfg2(BIGGER), 9)
    assert (len(reading.layout.stations), reading.arrival_ns, client.decoder.counts.bad_frames) == (2, 5, 0)


@pytest.mark.parametrize(("commands", "held"), [(True, 10**9 // PERIOD_NS), (False, 0)])
def test_with_no_new_configuration_values_that_carry_on_are_read_as_suspect(commands, held):
    decoder = PmuDecoder(commands=commands)
    decoder.feed(cfg2() + data(), 0)
    batches = [decoder.feed(data(index, stat=FLAG * (index < 100)), 0) for index in range(1, 200)]
    assert not any(batches[:held])
    assert indices(batches[held]) == list(range(1, held + 2))
    assert [reading.quality[0] for batch in batches for reading in batch] == [Quality.SUSPECT] * 199
    assert decoder.feed(cfg2() + data(200), 0)[0].quality == b"\0"


@pytest.mark.parametrize("commands", [True, False])
def test_with_no_new_configuration_values_that_jump_are_not_read(commands):
    decoder = PmuDecoder(commands=commands)
    stream = cfg2() + data() + b"".join(data(index, POLAR, FLAG * (index < 100)) for index in range(1, 200))
    assert indices(decoder.feed(stream, 0)) == [0]
    assert "its values have jumped" in decoder.diagnosis()
    assert indices(decoder.feed(cfg2(POLAR), 0)) == list(range(136, 200))
    assert decoder.counts.bad_frames == 135


def test_frames_that_may_be_of_either_configuration_are_dropped():
    decoder = PmuDecoder()
    assert indices(decoder.feed(cfg2() + data(0) + data(1, stat=FLAG) + data(2, POLAR) + cfg2(POLAR), 0)) == [0, 2]
    assert decoder.counts.bad_frames == 1
