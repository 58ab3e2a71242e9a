"""docs/limits.md states the limits that the code has."""

import inspect
import re
from importlib import import_module
from pathlib import Path

from hil.bench.controls import Controls

PAGE = Path(__file__).resolve().parents[1] / "docs" / "limits.md"
UNITS = {"": 1, " KiB": 2**10, " MiB": 2**20}


def constant(path):
    module, _, name = path.rpartition(".")
    return getattr(import_module(module), name)


def test_every_limit_on_the_page_is_the_codes():
    rows = re.findall(r"^\| ([^|]+) \| ([\d,]+)( [KM]iB)? \|", PAGE.read_text("utf-8").split("## Measured")[0], re.M)
    assert {size: int(number.replace(",", "")) * UNITS[unit] for size, number, unit in rows} == {
        "Devices": constant("hil.rig.sizes.MOST_DEVICES"),
        "Channels of one device": constant("hil.rig.sizes.MOST_CHANNELS_A_DEVICE"),
        "Channels in all": constant("hil.rig.sizes.MOST_CHANNELS"),
        "Rate, in reports a second": constant("hil.rig.fields.MOST_RATE_HZ"),
        "Any duration, in days": constant("hil.inputs.units._LONGEST_S") / 86400,
        "`warm_up`, in minutes": constant("hil.rig.sizes.LONGEST_WARM_UP_NS") / 60e9,
        "Plant events": constant("hil.rig.sizes.MOST_EVENTS"),
        "Faults, stated and injected": constant("hil.rig.sizes.MOST_FAULTS"),
        "Faults, counted once for each device that they name": constant("hil.rig.sizes.MOST_STRUCK"),
        "Windows of the faults that repeat, within the duration": constant("hil.rig.sizes.MOST_WINDOWS"),
        "A fault's `delay`, in seconds": constant("hil.faults.delivery._LONGEST_DELAY_NS") / 1e9,
        "Values that wait in sets, and values that faults hold back, each": constant(
            "hil.rig.sizes.MOST_WAITING_VALUES"
        ),
        "Points of a sweep": constant("hil.sweep.axes._MOST_POINTS"),
        "Trials of a sweep": constant("hil.sweep.plan.MOST_TRIALS"),
        "Frames a second that any device may send, whatever its rate": constant("drivers.allowance.LEAST_FRAMES_HZ"),
        "Frames at once, beyond that": constant("drivers.allowance.BURST_FRAMES"),
        "Bytes before a device's first reading": constant("drivers.allowance.MOST_OPENING_BYTES"),
        "A C37.118 frame, in bytes": constant("drivers.c37118.frame.MAX_FRAME_BYTES"),
        "A CFG-3 in pieces": constant("drivers.c37118.pieces._MOST_JOINED_BYTES"),
        "Frames that wait for a configuration": constant("drivers.c37118.sequence._MOST_HELD_FRAMES"),
        "A serial line, in bytes": constant("drivers.lines.codec.MOST_LINE_BYTES"),
        "An MQTT payload": constant("drivers.mqtt.message.MOST_PAYLOAD_BYTES"),
        "An MQTT packet": constant("drivers.mqtt.wire._MOST_PACKET_BYTES"),
        "Fields of an MQTT message": constant("drivers.mqtt.payload._MOST_FIELDS"),
        "An SCPI answer": constant("drivers.scpi.syntax.MOST_ANSWER_BYTES"),
        "Channels of your own driver": constant("drivers.records.MOST_CHANNELS"),
        "A packet in a capture": constant("drivers.capture.packets._MOST_RECORD_BYTES"),
        "TCP flows of a capture at once": constant("drivers.capture.reassembly.MOST_FLOWS"),
        "Bytes of a flow behind a lost segment": constant("drivers.capture.reassembly._MOST_WAITING_BYTES"),
        "Flows that wait behind a lost segment": constant("drivers.capture.reassembly._MOST_STALLED"),
        "Seconds by which a stamp may lead the fastest device's": constant("hil.loop.align.MOST_LEAD_NS") / 1e9,
        "Readings kept of a slow device": constant("hil.loop.lane._MOST_KEPT"),
        "Copies that faults make of one frame": constant("hil.faults.injector.MOST_COPIES"),
        "Estimates that `hil.running` holds for its reader": inspect.signature(Controls.listen)
        .parameters["most"]
        .default,
        "Bytes that wait for the disk, before frames are left out": constant("hil.results.recorder.HURRY_FROM_BYTES"),
        "Bytes that wait for the disk at most": constant("hil.results.recorder.MOST_WAITING_BYTES"),
        "Alarms listed in `summary.json`": constant("hil.results.summary.MOST_ALARMS"),
    }
