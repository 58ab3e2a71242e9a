"""Processor time for one report of an emulated PMU with four phasors, from the plant to the encoded frame.

OPENBLAS_NUM_THREADS=1 python benchmarks/waveform_cost.py
"""

import time

from hil.bench.emulators import Emulation
from hil.rig.load import load_rig

REPORTS = 1000
DISTORTED = {"harmonics": {"3": "2 %", "5": "4 %", "7": "3 %"}, "unbalance": "1 %"}


def cost_us(rate_hz: int, waveform: object) -> float:
    changes: dict[str, object] = {"device.pmu2.rate": rate_hz}
    if waveform:
        changes["device.pmu2.emulator.waveform"] = waveform
    emulation = Emulation.of(load_rig("six-bus-lcc", changes))
    assert emulation
    emulation.stage.start_ns = -(10**9)  # so that the load ramps from the first report on
    firmware = emulation.firmwares()[1]
    firmware.report(0)
    started_s = time.process_time()
    for index in range(1, REPORTS + 1):
        firmware.report(index)
    return 1e6 * (time.process_time() - started_s) / REPORTS


def main() -> None:
    kinds = {"No waveform": None, "P": {"class": "P"}, "M": {"class": "M"}, "M, distorted": {"class": "M", **DISTORTED}}
    for kind, waveform in kinds.items():
        print(f"{kind:14}", *(f"{rate_hz}/s: {cost_us(rate_hz, waveform):4.0f} µs  " for rate_hz in (10, 50, 200)))


if __name__ == "__main__":
    main()
