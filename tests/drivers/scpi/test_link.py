"""The link, through pyvisa, against a peer that follows a transcript of commands and replies."""

import asyncio
import os
import threading
from contextlib import ExitStack, asynccontextmanager, closing, contextmanager, suppress
from fractions import Fraction

import pytest

from drivers.driver import Driver
from drivers.errors import AddressError, LinkError
from drivers.reading import Quality, TimeSource
from drivers.scpi import MeterDecoder, MeterLink, Program
from drivers.scpi.link import PollTimes
from drivers.scpi.program import Function, Preset, preset_program
from drivers.scpi.records import Record, Topic
from drivers.scpi.visa import PURE_PYTHON, VisaSession, resource_name
from tests.firmware_sim.desk import Recorder, no_leaked_descriptor, now, running, until

PLAIN = Program(Fraction(100))
OK = (":SYST:ERR?", '+0,"No error"\n')
HELLO = [("*IDN?", "ACME,DMM1,0,1\n"), OK]
HANG_UP = object()


def polls(*answers, query="READ?"):
    return [step for text in answers for step in [(query, f"{text}\n"), OK]]


def accepted(*commands):
    return [step for command in commands for step in [(command, ""), OK]]


class Peer:
    """One transcript a connection. A reply is text, or a list of texts and pauses. After the last it is silent."""

    def __init__(self, transcripts):
        self.transcripts, self.heard, self.wrong, self.tasks = list(transcripts), [], [], []

    async def talk(self, reader, writer):
        self.tasks.append(asyncio.current_task())
        steps = list(self.transcripts.pop(0)) if self.transcripts else []
        with suppress(ConnectionError):
            while line := (await reader.readline()).decode().strip():
                self.heard.append(line)
                expected, reply = steps.pop(0) if steps else (line, "")
                if line != expected:
                    self.wrong.append((expected, line))
                if reply is HANG_UP:
                    break
                for part in reply if isinstance(reply, list) else [reply]:
                    await asyncio.sleep(part) if isinstance(part, float) else writer.write(part.encode("latin-1"))
        writer.close()
        with suppress(ConnectionError):
            await writer.wait_closed()


@contextmanager
def no_leaked_thread():
    before = set(threading.enumerate())
    yield
    assert set(threading.enumerate()) <= before


@asynccontextmanager
async def meter(*transcripts, program=PLAIN, timeout_s=20):
    peer, recorder = Peer(transcripts), Recorder()
    with no_leaked_descriptor(), no_leaked_thread():
        async with await asyncio.start_server(peer.talk, "127.0.0.1", 0) as server:
            link = MeterLink(f"tcp://127.0.0.1:{server.sockets[0].getsockname()[1]}", program, now, timeout_s)
            yield Driver(link, MeterDecoder(program), recorder, now), recorder, peer
            await asyncio.gather(*peer.tasks)
    assert peer.wrong == []


async def values_read(driver, recorder, count):
    async with running(driver):
        await until(lambda: len(recorder.readings) >= count)
    return [reading.values[0].real for reading in recorder.readings]


async def test_a_dmm6500_is_set_up_and_read_with_its_stamps():
    program = preset_program(Preset.KEITHLEY_DMM6500, Fraction(10), Function.DC_AMPS, 0.1)
    transcript = [
        ("*IDN?", "KEITHLEY INSTRUMENTS,MODEL DMM6500,04400000,1.7.12b\n"),
        (":SYST:ERR?", '-113,"Undefined header;1;2025/01/01 10:00:00.000"\n'),
        (":SYST:ERR?", '0,"No error;0;0 0"\n'),
        (":SENS:FUNC?", "VOLT:DC\n"),
        *accepted("*RST", ':SENS:FUNC "CURR:DC"', ":SENS:CURR:DC:RANG 0.1", ":SENS:CURR:DC:NPLC 1"),
        *polls("-6.580474E-05,1735725600,0.123456", query=':READ? "defbuffer1", READ, SEC, FRAC'),
    ]
    async with meter(transcript, program=program) as (driver, recorder, _):
        assert await values_read(driver, recorder, 1) == [-6.580474e-05]
    assert (recorder.readings[0].time_source, recorder.readings[0].quality) == (TimeSource.DEVICE, b"\0")


async def test_a_34465a_is_armed_for_pulses_and_left_ready_for_the_next_program():
    program = preset_program(Preset.KEYSIGHT_34465A, Fraction(50), full_range=10, time_source=TimeSource.PPS)
    transcript = [
        ("*IDN?", "Keysight Technologies,34465A,MY00000000,A.02.17-02.40-02.17-00.52-04-01\n"),
        OK,
        (":SENS:FUNC?", '"VOLT"\n'),
        *accepted("*RST", ':SENS:FUNC "VOLT:DC"', ":SENS:VOLT:DC:RANG 10", ":SENS:VOLT:DC:NPLC 0.2"),
        *accepted(":SENS:VOLT:DC:ZERO:AUTO ONCE", ":TRIG:SOUR EXT", ":TRIG:SLOP POS", ":TRIG:DEL 0", ":TRIG:COUN INF"),
        *accepted(":SAMP:SOUR TIM", ":SAMP:TIM 0.02", ":SAMP:COUN 50", ":ABOR;:INIT"),
        *polls("#10", "#10", query="R?"),
    ]
    async with meter(transcript, program=program) as (driver, _, peer), running(driver):
        await until(lambda: peer.heard.count("R?") == 3)
    assert peer.heard[-1].startswith(":ABOR;:TRIG:SOUR IMM")


async def test_a_refused_set_up_command_is_named():
    program = Program(Fraction(10), ("*RST", "VOLT:NPCL 1"))
    refusal = [("VOLT:NPCL 1", ""), (":SYST:ERR?", '-113,"Undefined header"\n'), OK]
    async with meter([*HELLO, *accepted("*RST"), *refusal], program=program) as (driver, _, _):
        with pytest.raises(LinkError, match="set-up command 'VOLT:NPCL 1': -113,\"Undefined header\""):
            await driver.connect()


async def test_a_query_that_the_meter_cannot_parse_is_explained_from_its_queue():
    transcript = [*HELLO, ("READ?", ""), (":SYST:ERR?", '-113,"Undefined header"\n'), OK]
    async with meter(transcript, timeout_s=0.5) as (driver, recorder, _), running(driver):
        await until(lambda: recorder.reasons)
    assert "to 'READ?'; the meter reports -113" in recorder.reasons[0]


async def test_later_errors_are_drained_and_mark_the_reading():
    errors = [(":SYST:ERR?", '-222,"Data out of range"\n'), (":SYST:ERR?", '+521,"Overflow"\n'), OK]
    async with meter([*HELLO, ("READ?", "1\n"), *errors, *polls(2)]) as (driver, recorder, _):
        assert await values_read(driver, recorder, 2) == [1, 2]
    assert [reading.quality[0] for reading in recorder.readings] == [Quality.SUSPECT, 0]


async def test_a_late_answer_is_never_taken_for_the_next_one():
    late = [*HELLO, *polls(1), ("READ?", ""), (":SYST:ERR?", '666\n+0,"No error"\n')]
    async with meter(late, [*HELLO, *polls(2)], timeout_s=0.5) as (driver, recorder, _):
        assert await values_read(driver, recorder, 2) == [1, 2]
    assert "no answer in 0.5 s to 'READ?'" in recorder.reasons[0]


@pytest.mark.parametrize(
    ("trouble", "reason"),
    [
        ([("READ?", "666\n667\n"), OK], "out of step"),
        ([("READ?", HANG_UP)], "closed the connection"),
        ([("READ?", "6" * 70_000)], "longer than 65536 bytes"),
    ],
    ids=["stray line", "closed peer", "endless answer"],
)
async def test_trouble_ends_the_session_and_the_next_one_reads(trouble, reason):
    async with meter([*HELLO, *polls(1), *trouble], [*HELLO, *polls(2)]) as (driver, recorder, _):
        assert await values_read(driver, recorder, 2) == [1, 2]
    assert reason in recorder.reasons[0]


async def test_rubbish_costs_one_reading_and_an_answer_in_pieces_none():
    transcript = [*HELLO, *polls("\x00\xff\x1e?"), ("READ?", ["+1.2", 0.1, "5E+01\r", 0.1, "\n"]), OK]
    async with meter(transcript) as (driver, recorder, _):
        assert await values_read(driver, recorder, 1) == [12.5]
    assert recorder.reasons == []


async def test_an_empty_answer_costs_one_reading_and_one_of_many_chunks_none():
    async with meter([*HELLO, *polls("", "1".zfill(255), "2".zfill(256), "3".zfill(5000))]) as (driver, recorder, _):
        assert await values_read(driver, recorder, 3) == [1, 2, 3]
    assert recorder.reasons == []


def test_a_meter_on_a_serial_port_is_not_shared():
    ours, theirs = os.openpty()
    with os.fdopen(ours, "wb", buffering=0) as device, os.fdopen(theirs):
        name = f"ASRL{os.ttyname(theirs)}::INSTR"
        first, second = (VisaSession(name, PURE_PYTHON, 20, threading.Event()) for _ in range(2))
        with closing(first), closing(second):
            first.open()
            with pytest.raises(LinkError, match="it is in use"):
                second.open()
            device.write(b"1.5\r\n")
            assert first.read() == "1.5"


@pytest.mark.skipif(os.sysconf("SC_OPEN_MAX") < 1100, reason="needs over 1,024 open files")
async def test_more_open_files_than_select_can_watch_are_named():
    async with meter() as (driver, _, _):
        with ExitStack() as files:
            for _ in range(1024):
                files.callback(os.close, os.open(os.devnull, os.O_RDONLY))
            with pytest.raises(LinkError, match="too many for PyVISA-py"):
                await driver.connect()


async def test_answers_left_from_an_earlier_session_are_passed_over():
    transcript = [("*IDN?", '666\n+0,"No error"\nACME,DMM1,0,1\n'), OK, *polls(1)]
    async with meter(transcript) as (driver, recorder, _):
        assert await values_read(driver, recorder, 1) == [1]


@pytest.mark.parametrize(
    ("transcript", "message"),
    [([("*IDN?", "login:\n")], "'login:' is no answer to \\*IDN"), (HELLO[:1], "its command set is SCPI")],
)
async def test_a_peer_that_does_not_speak_scpi_is_named_as_such(transcript, message):
    async with meter(transcript, timeout_s=0.5) as (driver, _, _):
        with pytest.raises(LinkError, match=message):
            await driver.connect()


@pytest.mark.parametrize(("transcript", "awaited"), [([], "*IDN?"), (HELLO, "READ?")])
async def test_cancelling_does_not_wait_for_a_silent_meter(transcript, awaited):
    async with asyncio.timeout(60), meter(transcript, timeout_s=3600) as (driver, _, peer), running(driver):
        await until(lambda: awaited in peer.heard)


async def test_a_missing_visa_library_is_named(tmp_path):
    link = MeterLink("tcp://127.0.0.1", PLAIN, now, 1, str(tmp_path / "libvisa.so"))
    with no_leaked_thread(), pytest.raises(LinkError, match=r"cannot load the VISA library .*libvisa\.so"):
        await link.open(print)


def test_polls_straddle_the_instants_and_skip_those_that_a_stall_took():
    times, ms = PollTimes(Program(Fraction(10))), 10**6
    for span_ms in (20, 300, 20):
        times.took(Record(Topic.ANSWER, 0, span_ms * ms))
    assert [times.next_ns(now_ms * ms) / ms for now_ms in (1050, 1095, 1560)] == [1090, 1190, 1590]


def test_addresses_become_visa_resources():
    assert resource_name("tcp://dmm.lab") == "TCPIP::dmm.lab::5025::SOCKET"
    assert resource_name("tcpip0::192.0.2.7::5555::socket") == "TCPIP::192.0.2.7::5555::SOCKET"
    for name in ("TCPIP::192.0.2.7::INSTR", "USB0::0x2A8D::0x0101::MY1::INSTR", "GPIB0::22", "ASRL/dev/ttyS0::INSTR"):
        assert resource_name(name) == name
    for address in (
        "ASRLloop://::INSTR",
        "192.0.2.7",
        "tcp://[::1]:5025",
        "tcp://a:0",
        "TCPIP::a::SOCKET",
        "/dev/ttyS0",
        "udp://a:1",
    ):
        with pytest.raises(AddressError, match="not a meter's address"):
            resource_name(address)
