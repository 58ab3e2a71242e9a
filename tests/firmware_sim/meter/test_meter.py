import asyncio
import os
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
import pyvisa
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.driver import Driver
from drivers.reading import TimeSource
from drivers.scpi import MeterDecoder, MeterLink, Program
from drivers.scpi.program import Preset, preset_program
from drivers.scpi.visa import resource_name
from firmware_sim.clock import DeviceClock
from firmware_sim.interface import Sample
from firmware_sim.meter import Meter, MeterServer
from firmware_sim.meter.instrument import Instrument
from firmware_sim.sampler import Acquisition
from firmware_sim.sensor import Sensor
from tests.firmware_sim.desk import EPOCH_NS, Recorder, no_leaked_descriptor, now, running, serving, steady, until

S, MS = 10**9, 10**6
RATE = Fraction(25)
KEYSIGHT, KEITHLEY = Preset
PPS = preset_program(KEYSIGHT, RATE, full_range=10, time_source=TimeSource.PPS)


def sawtooth(time_ns):
    """A volt a second, so that a value tells when it was taken."""
    return Sample(np.array([time_ns % (10 * S) / S], complex), 50, 0)


def make_meter(preset, program=None, signal=sawtooth, offset_ns=0):
    acquisition = Acquisition({"v": Sensor(1)}, signal, RATE, 0, DeviceClock(offset_ns), np.random.default_rng(1))
    return Meter(acquisition, program or preset_program(preset, RATE), ["v"], preset)


def check(meter, transcript):
    instrument = Instrument(meter)
    assert [(sent, instrument.execute(sent, EPOCH_NS)[0]) for sent, _ in transcript] == transcript


def test_short_and_long_forms_and_compounds_mean_what_the_standard_says():
    transcript = [
        ("sense:voltage:dc:nplcycles 1;RANG 1;*OPC?;NPLC?", "1;+1.00000000E+00"),
        ("READ?", "-9.90000000E+37"),
        ("VOLT:RANG 10;:TRIG:SOUR immediate;SOUR?;:SAMP:COUN 2;:READ?", "IMM;-4.25000000E+00,-4.25000000E+00"),
        ("SYST:ERR?", '+0,"No error"'),
        ("VOLTA:NPLC 1;*OPC?", None),
        ("TRIG:SOUR IMM;READ?", None),
        ("VOLT:RANG 5000", None),
        ("SYST:ERR?;ERR:NEXT?", '-113,"Undefined header";-113,"Undefined header"'),
        ("SYSTem:ERRor?;ERR?", '-222,"Data out of range";+0,"No error"'),
    ]
    check(make_meter(KEYSIGHT, signal=steady([-4.25])), transcript)


def test_a_full_error_queue_says_so():
    errors = [("SYST:ERR?", '-113,"Undefined header"')] * 19 + [("SYST:ERR?", '-350,"Error queue overflow"')]
    check(make_meter(KEYSIGHT), [("FOO", None)] * 30 + errors + [("SYST:ERR?", '+0,"No error"')])


def test_a_dmm6500_stamps_by_its_own_clock_and_lacks_keysights_commands():
    transcript = [
        (':READ? "defbuffer1", SEC, FRAC, READ', "1767225607,0.010000,+1.00000000E-02"),
        ("FETC?", "+1.00000000E-02"),
        ("R?", None),
        (":SYST:ERR?;:SYST:ERR?", '-113,"Undefined header;1;0 0";0,"No error;0;0 0"'),
    ]
    check(make_meter(KEITHLEY, offset_ns=7 * S), transcript)


def test_a_rigs_own_commands_are_answered_and_no_others():
    program = Program(RATE, ("ROUT:SCAN (@101)", "CAL:ZERO?"), "MEAS:VOLT? (@101)")
    transcript = [("rout:scan (@101)", None), ("CAL:ZERO?", "1"), (":MEAS:VOLT? (@101)", "+2.00000000E+00")]
    transcript += [("ROUT:OPEN", None), ("SYST:ERR?;ERR?", '-113,"Undefined header";+0,"No error"')]
    check(make_meter(None, program, steady([2])), transcript)


def test_pulses_start_bursts_that_r_takes_out_of_memory():
    instrument = Instrument(make_meter(KEYSIGHT))
    for command in (*PPS.setup, "INIT"):
        instrument.execute(command, EPOCH_NS + 500 * MS)
    answers = [instrument.execute("R?", EPOCH_NS + at_ms * MS)[0] for at_ms in (999, 1050, 1051)]
    assert answers == ["#10", "#231+1.00000000E+00,+1.04000000E+00", "#10"]
    assert instrument.execute("DATA:POIN?;:SYST:ERR?", EPOCH_NS + 3600_020 * MS)[0] == '+1000;+0,"No error"'


WORDS = ["TRIG:", "SAMP:", "VOLT:", "COUN ", "SOUR ", "RANG ", "TIM ", "EXT", "INF", "READ?", "R?", "INIT", "ABOR"]
WORDS += ["FETC?", ";", ";:", ",", '"', " ", "?", "0", "2", "9.91e37", "1e999", "MAX", "MIN", "\x00\xff"]


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.sampled_from(Preset), st.lists(st.lists(st.sampled_from(WORDS), max_size=6).map("".join), max_size=6))
def test_no_jumble_of_commands_upsets_the_meter(preset, messages):
    instrument = Instrument(make_meter(preset, signal=steady([1])))
    for n, message in enumerate(messages):
        instrument.execute(message, EPOCH_NS + n * S)
    assert instrument.execute("*RST;READ?", EPOCH_NS + 10 * S)[0] == "+1.00000000E+00"


async def test_plain_pyvisa_reads_it():
    def use(address):
        manager = pyvisa.ResourceManager("@py")
        with manager.open_resource(resource_name(address), read_termination="\n", timeout=20_000) as dmm:
            dmm.write("VOLT:NPLC 0.02;:SAMP:COUN 3")
            values = dmm.query_ascii_values("READ?")
            dmm.write("R?")
            return dmm.query("*IDN?"), values, dmm.read()

    async with serving(MeterServer(make_meter(KEYSIGHT, signal=steady([1.5])), now)) as address:
        block, values, identity = await asyncio.to_thread(use, address)
    assert values == [1.5] * 3
    assert pyvisa.util.parse_ieee_block_header(block.encode()) == (4, 47)
    assert Preset.of(identity) is KEYSIGHT


def driver_of(meter, address):
    recorder, decoder = Recorder(), MeterDecoder(meter.program)
    return Driver(MeterLink(address, meter.program, now, 20), decoder, recorder, now), recorder, decoder


def time_error_ns(reading):
    return abs((reading.timestamp_ns - round(reading.values[0].real * S) + 5 * S) % (10 * S) - 5 * S)


@pytest.mark.parametrize(
    ("meter", "source"),
    [
        (make_meter(KEYSIGHT), TimeSource.HOST),
        (make_meter(KEITHLEY, offset_ns=-77 * S), TimeSource.DEVICE),
        (make_meter(KEYSIGHT, PPS), TimeSource.PPS),
    ],
)
async def test_each_reading_was_taken_within_its_bound_before_and_after_a_power_cut(meter, source):
    server = MeterServer(meter, now)
    with no_leaked_descriptor():
        async with serving(server) as address:
            driver, recorder, _ = driver_of(meter, address)
            async with running(driver):
                await until(lambda: len(recorder.readings) >= 5)
                await server.stop()
                meter.reboots += 1
                await until(lambda: recorder.reasons)
                before = len(recorder.readings)
                await server.start()
                await until(lambda: len(recorder.readings) >= before + 5)
    timed = [reading for reading in recorder.readings if not reading.quality[0]]
    assert {reading.time_source for reading in timed} == {source}
    assert all(time_error_ns(reading) <= reading.time_error_ns for reading in timed)


async def test_after_a_lost_sample_the_driver_arms_the_meter_and_counts_afresh():
    meter, samples = make_meter(KEYSIGHT, PPS), iter(range(10**6))
    meter.tamper = lambda reading: [] if next(samples) == 10 else [reading]
    async with serving(MeterServer(meter, now)) as address:
        driver, recorder, decoder = driver_of(meter, address)
        async with running(driver):
            await until(lambda: "lost counts" in decoder.particulars())
            recorder.readings.clear()
            await until(lambda: any(reading.time_source is TimeSource.PPS for reading in recorder.readings))
    assert {time_error_ns(reading) for reading in recorder.readings if not reading.quality[0]} == {0}
    assert recorder.reasons == []


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
async def test_the_driver_reads_it_as_a_serial_visa_resource_too():
    meter, loop = make_meter(KEITHLEY, signal=steady([2.5])), asyncio.get_running_loop()
    instrument, (ours, theirs) = Instrument(meter), os.openpty()

    def serve():
        for message in os.read(ours, 4096).decode().splitlines():
            answer, ready_ns = instrument.execute(message, now())
            if answer:
                loop.call_later((ready_ns - now()) / S, os.write, ours, f"{answer}\r\n".encode())

    loop.add_reader(ours, serve)
    try:
        driver, recorder, _ = driver_of(meter, f"ASRL{os.ttyname(theirs)}::INSTR")
        await driver.connect()
        async with running(driver):
            await until(lambda: len(recorder.readings) >= 3)
    finally:
        loop.remove_reader(ours)
        os.close(ours)
        os.close(theirs)
    assert {reading.values[0] for reading in recorder.readings} == {2.5}


def test_faults_change_and_delay_an_answer():
    meter = make_meter(KEITHLEY, signal=steady([1]))
    meter.tamper = lambda reading: [replace(reading, values=reading.values * 2, arrival_ns=reading.arrival_ns + S)]
    assert Instrument(meter).execute("READ?", EPOCH_NS) == ("+2.00000000E+00", EPOCH_NS + S + 20 * MS)
