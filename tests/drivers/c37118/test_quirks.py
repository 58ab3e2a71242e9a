"""What real devices do that the standard does not lead one to expect. The numbers group kindred quirks."""

import struct
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from drivers.c37118 import (
    AnalogChannel,
    DigitalWord,
    FrameParser,
    PhasorChannel,
    PmuDecoder,
    decode_frame,
    encode_command,
)
from drivers.capture import open_capture
from drivers.capture.transcript import Tally, Transcript
from drivers.reading import UNUSABLE
from firmware_sim.pmu_conversation import PmuConversation
from hil.loop.channel_map import ChannelIndex
from hil.loop.schedule import Cadence
from tests.drivers.c37118.streams import (
    ASK,
    START,
    START_NS,
    STOP,
    VALUES,
    Client,
    cfg2,
    configuration,
    cut,
    data,
    indices,
    patched,
    pmu,
    resealed,
    with_phasors,
)
from tests.firmware_sim.desk import make_pmu


def recorded(shared, name):
    return PmuDecoder().feed((shared / "captures" / name).read_bytes(), 0)


def test_1_frames_share_segments_and_straddle_them():
    frames = [cfg2(), *map(data, range(6))]
    stream = b"".join(frames)
    for size in (1, 7, 100, len(stream)):
        parser = FrameParser()
        assert [frame for chunk in cut(stream, range(0, len(stream), size)) for frame in parser.feed(chunk)] == frames


def test_2_the_streams_idcode_is_not_the_pmus(shared):
    decoder = PmuDecoder(60)
    readings = decoder.feed((shared / "captures/C37.118_1PMU_UDP.pmu60.bin").read_bytes(), 0)
    assert (len(readings), readings[0].layout.stations[0].idcode) == (356, 61)


def test_2_a_cfg2_with_idcode_0_describes_data_with_another(shared):
    assert len(recorded(shared, "gsf_framecapture_with_cfg2.bin")) == 494


def test_2_a_command_with_soc_0_is_obeyed():
    conversation = PmuConversation(make_pmu())
    conversation.feed(encode_command(7, START, 0), START_NS)
    assert conversation.wants_data


@pytest.mark.parametrize("to_count", [round, int])
def test_3_a_time_base_that_the_rate_does_not_divide_gives_every_instant_once(to_count):
    config = replace(configuration(), time_base=0xFFFFFF)
    frames = (patched(data(0, config), 11, to_count(Fraction(n * 0xFFFFFF, 50)).to_bytes(3)) for n in range(51))
    readings = PmuDecoder().feed(cfg2(config) + b"".join(frames), 0)
    cadence = Cadence(Fraction(50))
    assert [cadence.nearest(each.timestamp_ns) - cadence.nearest(START_NS) for each in readings] == list(range(51))


@pytest.mark.parametrize("phunit", [0, 1, 1220])
def test_4_phunit_is_not_applied_to_floats(phunit):
    config = with_phasors(*(PhasorChannel(name, "V", phunit / 1e5) for name in "ab"), form=14)
    (reading,) = PmuDecoder().feed(cfg2(config) + data(), 0)
    np.testing.assert_allclose(reading.values, VALUES, rtol=1e-6)


@pytest.mark.parametrize(("kind", "normal_mask", "valid_mask"), [(0x42, 0x8000, 0xFFFF), (0x46, 0, 0)])
def test_4_odd_analog_kinds_and_digital_masks_change_no_value(kind, normal_mask, valid_mask):
    word = replace(pmu().digitals[0], normal_mask=normal_mask, valid_mask=valid_mask)
    config = configuration(replace(pmu(), analogs=(AnalogChannel("P", kind, 1000),), digitals=(word,)))
    (reading,) = PmuDecoder().feed(cfg2(config) + data(), 0)
    np.testing.assert_allclose(reading.values, VALUES, rtol=1e-6)


@pytest.mark.parametrize(
    ("field", "name"),
    [(b"Bus 1".ljust(16), "Bus 1"), (b"Bus 1".ljust(16, b"\0"), "Bus 1"), (b"Sixteen bytes ok", "Sixteen bytes ok")],
)
def test_5_names_are_padded_with_spaces_or_nuls_or_not_at_all(field, name):
    (reading,) = PmuDecoder().feed(patched(cfg2(), 20, field) + data(), 0)
    assert reading.layout.stations[0].name == name


def test_5_a_name_that_stations_share_is_told_apart_by_station():
    config = configuration(pmu(), pmu(station="Bus 2"))
    (reading,) = PmuDecoder().feed(cfg2(config) + data(0, config), 0)
    index = ChannelIndex(reading.layout)
    assert (index.place("Bus 1/V1"), index.place("Bus 2/V1")) == (0, len(VALUES))


def test_6_a_trigger_on_every_frame_is_good_data(shared):
    assert {each.quality for each in recorded(shared, "C37.118_1PMU_TCP.pmu241.bin")} == {b"\0"}


def test_6_idle_channels_are_read_as_sent():
    (reading,) = PmuDecoder().feed(cfg2() + patched(data(), 16, struct.pack(">5f", 0, 0, 0, 0, 65.536)), 0)
    assert (list(reading.values[:3]), reading.quality) == ([0, 0, pytest.approx(65.536)], b"\0")


def test_7_duplicate_missing_and_disordered_frames_all_come_through_and_are_counted(tmp_path):
    order = [0, 1, 1, 4, 3, 5]
    (tmp_path / "raw").write_bytes(cfg2() + b"".join(map(data, order)))
    capture, tally = open_capture(tmp_path / "raw"), Tally()
    entries = [entry for _, entry in Transcript(capture, capture.streams)]
    for entry in entries:
        tally.add(entry)
    assert indices(entry.reading for entry in entries) == order
    assert (tally.duplicates, tally.missing, tally.out_of_order) == (1, 1, 1)


def test_7_a_cfg2_amid_data_costs_no_frame():
    assert indices(PmuDecoder().feed(data(0) + cfg2() + data(1) + cfg2() + data(2), 0)) == [0, 1, 2]


def test_7_a_recording_with_no_cfg2_takes_one_from_another(shared):
    bare = open_capture(shared / "captures/gsf_framecapture.PmuCapture")
    assert not bare.streams[0].has_configuration
    stream = open_capture(shared / "captures/gsf_framecapture_with_cfg2.bin").describe(bare.streams[0])
    assert len(list(Transcript(bare, [stream]))) == 494


def test_8_spare_bytes_are_padding_only_straight_after_a_configuration():
    padded = resealed(data(1) + bytes(2))
    assert indices(PmuDecoder().feed(resealed(cfg2() + bytes(2)) + padded + padded, 0)) == [1, 1]
    assert indices(PmuDecoder().feed(cfg2() + data() + padded + padded, 0)) == [0]


def test_8_a_device_that_answers_only_when_stopped_is_stopped_once():
    commands = Client().streaming().wait(10, data(stat=0x0400))
    assert commands[:4] == [ASK, STOP, ASK, START]
    assert STOP not in commands[4:]


@pytest.mark.parametrize("count", [1, 3])
def test_8_draft_6_has_no_cfgcnt_and_one_name_a_digital_word(count):
    block = replace(pmu(), digitals=(DigitalWord(("WORD", *["~" * 16] * 15)),), change_count=0x7E7E)
    config = configuration(*[block] * count)
    frame = cfg2(config)[:-2].replace(b"~", b"")
    (reading,) = PmuDecoder().feed(resealed(frame + bytes(2)) + data(0, config), 0)
    np.testing.assert_allclose(reading.values, np.tile(VALUES, count), rtol=1e-6)
    assert reading.layout.channels[-1].name == "WORD 15"


def test_9_no_answer_for_header_holds_nothing_up():
    assert Client().streaming().wait(10, data()) == []


@pytest.mark.parametrize("error_us", [7_000, 1800 * 10**6])
def test_9_uneven_stamps_and_a_wrong_clock_that_claims_lock_reach_the_loop_as_sent(error_us):
    soc, fracsec = divmod(decode_frame(data()).soc * 10**6 + error_us, 10**6)
    _, reading = PmuDecoder().feed(cfg2() + data() + patched(data(), 6, struct.pack(">II", soc, fracsec)), START_NS)
    assert (reading.timestamp_ns - START_NS, reading.quality[0] & UNUSABLE) == (1000 * error_us, 0)
