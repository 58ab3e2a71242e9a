"""Runs the `synchrophasor` package as a program: `serve`, or `read PORT`. It prints JSON."""

import collections.abc
import json
import logging
import sys
import time

collections.Sequence = collections.abc.Sequence  # the package predates Python 3.10
logging.disable()

from synchrophasor.frame import ConfigFrame2  # noqa: E402
from synchrophasor.pdc import Pdc  # noqa: E402
from synchrophasor.pmu import Pmu  # noqa: E402


def serve():
    pmu = Pmu(pmu_id=31, port=0)
    pmu.logger.setLevel(logging.CRITICAL)
    polar_floats_and_integer_frequency = (True, True, True, False)
    pmu.set_configuration(
        ConfigFrame2(
            31, 1_000_000, 1, "PEER", 31, polar_floats_and_integer_frequency, 2, 1, 0, ["VA", "IA", "TAP"],
            [(0, "v"), (0, "i")], [(1, "rms")], [], 60, 1, 30,
        )
    )  # fmt: skip
    pmu.run()
    print(pmu.socket.getsockname()[1], flush=True)
    while True:
        pmu.send_data(phasors=[(66_395.0, 0.25), (410.5, -1.5)], analog=[7.5], freq=-50, dfreq=12)
        time.sleep(0.05)


def read(port):
    pdc = Pdc(pdc_id=7, pmu_port=port)
    pdc.run()
    header, configuration = pdc.get_header(), pdc.get_config()
    pdc.start()
    frames = []
    while len(frames) < 3:
        if frame := pdc.get():  # it gives None for frames that share a segment
            frames.append(frame.get_measurements())
    pdc.quit()
    names = [name.strip() for name in configuration.get_channel_names()]
    print(json.dumps({"header": header.get_header(), "names": names, "frames": frames}))


if __name__ == "__main__":
    serve() if sys.argv[1] == "serve" else read(int(sys.argv[2]))
