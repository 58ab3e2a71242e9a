"""Wireshark's reading of C37.118 frames, as a judge that we did not write."""

import re
import shutil
import subprocess
import tempfile
from datetime import UTC, datetime
from pathlib import Path
from xml.etree import ElementTree

import dpkt
import pytest

_SEGMENT_BYTES = 1400
_PHASOR = re.compile(r",\s*(\S+?)([VA]) ∠\s*(\S+?)°")


def dissect(frames):
    """One dict a frame that tshark finds in `frames`, which are byte strings cut anywhere. Skips without it.

    Every dict has type, version, idcode, soc, fracsec, checksum_good, and `fields`: the texts of every
    field by its name after "synphasor.". A data frame's `pmus` have station, stat, phasors (name, unit,
    magnitude, angle_deg), frequency_hz, rocof_hz_s, analogs and digitals, to about three decimals.
    """
    if shutil.which("tshark") is None:
        pytest.skip("needs tshark, from Wireshark")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "frames.pcap"
        _write_pcap(path, frames)
        pdml = subprocess.run(["tshark", "-n", "-r", path, "-T", "pdml"], capture_output=True, check=True).stdout
    return [_frame(proto) for proto in ElementTree.fromstring(pdml).iterfind(".//proto[@name='synphasor']")]


def _write_pcap(path, frames):
    host, sequence = bytes([127, 0, 0, 1]), 1
    with path.open("wb") as file:
        writer = dpkt.pcap.Writer(file, snaplen=65535)
        for frame in frames:
            for start in range(0, len(frame), _SEGMENT_BYTES):
                data = frame[start : start + _SEGMENT_BYTES]
                tcp = dpkt.tcp.TCP(sport=4712, dport=50000, seq=sequence, flags=dpkt.tcp.TH_ACK, data=data)
                writer.writepkt(dpkt.ethernet.Ethernet(data=dpkt.ip.IP(src=host, dst=host, p=6, data=tcp)), 1)
                sequence += len(data)


def _frame(proto):
    fields = {}
    for field in proto.iter("field"):
        fields.setdefault(field.get("name").removeprefix("synphasor."), []).append(field.get("show"))
    soc = datetime.strptime(fields["soc"][0].partition(".")[0], "%b %d, %Y %H:%M:%S").replace(tzinfo=UTC)
    return {
        "type": int(fields["frtype"][0], 0),
        "version": int(fields["version"][0], 0),
        "idcode": int(fields["idcode_stream_source"][0]),
        "soc": int(soc.timestamp()),
        "fracsec": int(fields["fracsec_raw"][0]),
        "checksum_good": fields.get("checksum.status") == ["1"],
        "fields": fields,
        "pmus": [_pmu(field) for field in proto.iter("field") if field.get("show", "").startswith("Station: ")],
    }


def _pmu(block):
    def named(name):
        return block.findall(f".//field[@name='synphasor.{name}']")

    def number(field, pattern):
        return float(re.search(pattern, field.get("showname"))[1])

    if integer := named("frequency_deviation_from_nominal"):
        frequency_hz = number(integer[0], r"actual frequency: (\S+?)Hz")
    else:
        frequency_hz = float(named("actual_frequency_value")[0].get("show"))
    return {
        "station": block.get("show").removeprefix("Station: ").strip('"').strip(),
        "stat": int(block.find("field[@show='Flags']").get("value"), 16),
        "phasors": [_phasor(field) for field in named("phasor")],
        "frequency_hz": frequency_hz,
        "rocof_hz_s": number(named("rate_change_frequency")[0], r": ([-+.\de]+|nan)"),
        "analogs": [number(field, r'", +([^ ,]+)') for field in named("analog_value")],
        "digitals": [int(field.get("show"), 0) for field in named("digital_status_word")],
    }


def _phasor(field):
    magnitude, unit, angle_deg = _PHASOR.search(field.get("showname")).groups()
    name = field.get("show").strip()
    return {"name": name, "unit": unit, "magnitude": float(magnitude), "angle_deg": float(angle_deg)}
