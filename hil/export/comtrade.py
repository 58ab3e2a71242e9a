"""Waveforms as COMTRADE: IEEE C37.111-1999, with 16-bit binary data."""

import math
import re
from datetime import UTC, timedelta
from functools import reduce
from pathlib import Path
from typing import BinaryIO

import numpy as np

from hil.export.files import write_new
from hil.export.waveforms import Terminal, Waveforms

_MOST_COUNTS = 32767  # -32768 means missing
_MOST_LETTERS = 64


def export_comtrade(waveforms: Waveforms, station: str, folder: Path) -> list[Path]:
    files, stem = _Files(waveforms, station), re.sub(r"[^\w-]", "_", waveforms.device)
    return write_new(folder, {f"{stem}.cfg": files.write_configuration, f"{stem}.dat": files.write_data})


class _Files:
    def __init__(self, waveforms: Waveforms, station: str) -> None:
        self._waveforms, self._station = waveforms, station
        peaks = reduce(np.maximum, (np.abs(second).max(axis=1) for second in waveforms.seconds()))
        self._steps = [f"{(peak or 1) / (_MOST_COUNTS - 1):.6e}" for peak in peaks.tolist()]
        self._tick_us = math.ceil(waveforms.length_s * 1e6 / 2**31)  # so that a long file's timestamps fit

    def write_configuration(self, file: BinaryIO) -> None:
        waveforms, count = self._waveforms, len(self._steps)
        trigger = waveforms.start.astimezone(UTC)
        lines = [
            f"{_field(self._station)},{_field(waveforms.device)},1999",
            f"{count},{count}A,0D",
            *map(_channel_line, range(1, count + 1), waveforms.terminals, self._steps),
            waveforms.nominal_hz,
            1,
            f"{waveforms.rate_hz},{waveforms.rate_hz * waveforms.length_s}",
            *(f"{time:%d/%m/%Y,%H:%M:%S.%f}" for time in (trigger - timedelta(seconds=waveforms.lead_in_s), trigger)),
            "BINARY",
            self._tick_us,
        ]
        file.writelines(f"{line}\r\n".encode("ascii") for line in lines)

    def write_data(self, file: BinaryIO) -> None:
        rate_hz, steps = self._waveforms.rate_hz, np.array([float(step) for step in self._steps])
        rows = np.zeros(rate_hz, [("number", "<u4"), ("ticks", "<u4"), ("counts", "<i2", (len(steps),))])
        for second, samples in enumerate(self._waveforms.seconds()):
            numbers = second * rate_hz + np.arange(rate_hz)
            rows["number"] = numbers + 1
            rows["ticks"] = np.rint(numbers * 1e6 / rate_hz / self._tick_us)
            rows["counts"] = np.rint(samples.T / steps)
            file.write(rows.tobytes())


def _channel_line(number: int, terminal: Terminal, step: str) -> str:
    ratio = abs(terminal.scale)
    return (
        f"{number},{_field(terminal.name)},{terminal.phase},{_field(terminal.quantity)},{terminal.unit},"
        f"{step},0,0,{-_MOST_COUNTS},{_MOST_COUNTS},{ratio:.10g},1,{'P' if ratio == 1 else 'S'}"
    )


def _field(text: str) -> str:
    """The format has no quoting, and only ASCII."""
    return re.sub(r"[^ -~]|,", "_", text)[:_MOST_LETTERS]
