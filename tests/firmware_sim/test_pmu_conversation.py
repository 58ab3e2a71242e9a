import pytest

from drivers.c37118 import Command, FrameType, decode_frame, encode_command, encode_frame
from firmware_sim.pmu_conversation import PmuConversation
from tests.firmware_sim.desk import EPOCH_NS, make_pmu


def commands(*numbers, idcode=7):
    return b"".join(encode_command(idcode, number, 0) for number in numbers)


@pytest.mark.parametrize(
    ("settings", "kinds", "version"),
    [
        ({}, ["HEADER", "CFG1", "CFG2", "CFG3"], 2),
        ({"version": 2005}, ["HEADER", "CFG1", "CFG2"], 1),
        ({"optional_frames": False}, ["CFG1", "CFG2"], 2),
    ],
)
def test_the_version_decides_what_is_answered(settings, kinds, version):
    asked = commands(Command.SEND_HEADER, Command.SEND_CFG1, Command.SEND_CFG2, Command.SEND_CFG3)
    replies = map(decode_frame, PmuConversation(make_pmu(**settings)).feed(asked, EPOCH_NS))
    assert [(reply.type.name, reply.version) for reply in replies] == [(kind, version) for kind in kinds]


def test_another_idcode_rubbish_and_unknown_commands_are_ignored():
    conversation = PmuConversation(make_pmu())
    ignored = commands(Command.SEND_CFG2, Command.START, idcode=8) + b"\xaa\x41\xff\xffhello"
    ignored += commands(0x0123) + encode_frame(FrameType.COMMAND, 7, 0, b"")
    assert conversation.feed(ignored, EPOCH_NS) == []
    assert not conversation.wants_data
    for byte in commands(Command.START):
        conversation.feed(bytes([byte]), EPOCH_NS)
    assert conversation.wants_data
