from drivers.c37118 import Command, FrameType, decode_frame, encode_command, encode_frame
from firmware_sim.pmu_conversation import PmuConversation
from tests.firmware_sim.desk import EPOCH_NS, make_pmu


def commands(*numbers, idcode=7):
    return b"".join(encode_command(idcode, number, 0) for number in numbers)


def test_commands_in_one_write_are_all_obeyed():
    conversation = PmuConversation(make_pmu())
    asked = commands(Command.SEND_HEADER, Command.SEND_CFG1, Command.SEND_CFG2, Command.START)
    kinds = [decode_frame(reply).type for reply in conversation.feed(asked, EPOCH_NS)]
    assert kinds == [FrameType.HEADER, FrameType.CFG1, FrameType.CFG2]
    assert conversation.wants_data
    conversation.feed(commands(Command.STOP), EPOCH_NS)
    assert not conversation.wants_data


def test_another_idcode_rubbish_and_unknown_commands_are_ignored():
    conversation = PmuConversation(make_pmu())
    ignored = commands(Command.SEND_CFG2, Command.START, idcode=8) + b"\xaa\x41\xff\xffhello"
    ignored += commands(0x0123) + encode_frame(FrameType.COMMAND, 7, 0, b"")
    assert conversation.feed(ignored, EPOCH_NS) == []
    assert not conversation.wants_data
    for byte in commands(Command.START):
        conversation.feed(bytes([byte]), EPOCH_NS)
    assert conversation.wants_data
