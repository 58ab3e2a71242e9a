"""The process that serves a rig's emulated devices. `emulator_process` starts it and talks to it."""

import asyncio
import gc
import os
import pickle
import sys
import threading
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any, BinaryIO

from firmware_sim.interface import Firmware
from firmware_sim.timer import watching_timers
from hil.bench.backlog import Backlog, grace_ns
from hil.bench.emulators import Emulation
from hil.bench.serving import put_faults_on_the_wire, serving
from hil.errors import BenchError, HilError
from hil.loop.clock import RealClock
from hil.rig.fields import LOOPBACK


def main() -> None:
    with os.fdopen(os.dup(1), "wb", buffering=0) as answers, suppress(EOFError, BrokenPipeError):
        os.dup2(2, 1)  # a stray print must not get among the answers
        gc.disable()  # all that is built now stays, so collecting would only slow the start
        emulation: Emulation = _hear()
        try:
            firmwares = emulation.firmwares()
        except HilError as error:
            pickle.dump(error, answers)
            return
        gc.freeze()
        gc.enable()
        pickle.dump({}, answers)
        asyncio.run(_serve(emulation, firmwares, _hear(), answers))


def _hear() -> Any:
    try:
        return pickle.load(sys.stdin.buffer)
    except pickle.UnpicklingError:  # the bench died in mid-sentence
        raise EOFError from None


async def _serve(emulation: Emulation, firmwares: Mapping[int, Firmware], clock: RealClock, answers: BinaryIO) -> None:
    loop = asyncio.get_running_loop()
    loop.set_exception_handler(_give_up)
    bench_gone, rig = asyncio.Event(), emulation.rig
    served = {device: firmware for device, firmware in firmwares.items() if device in rig.served}
    private = {device: firmware for device, firmware in firmwares.items() if device not in rig.served}

    def listen() -> None:
        with suppress(EOFError):
            while True:
                start_ns = emulation.stage.start_ns = _hear()
                if served:
                    loop.call_soon_threadsafe(put_faults_on_the_wire, rig, served, start_ns)
        loop.call_soon_threadsafe(bench_gone.set)

    try:
        async with (
            serving(emulation, served, clock.now_ns, rig.settings.emulator.host) as served_at,
            serving(emulation, private, clock.now_ns, LOOPBACK) as private_at,
        ):
            gc.freeze()
            pickle.dump(private_at | served_at, answers)
            threading.Thread(target=listen, daemon=True).start()
            with watching_timers(clock.now_ns, partial(Backlog(int(sys.argv[1])).note_turn, grace_ns(rig))):
                await bench_gone.wait()
    except BenchError as error:
        pickle.dump(error, answers)


def _give_up(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """A broken emulator must stop the run, not pass for a silent device."""
    loop.default_exception_handler(context)
    os._exit(1)


if __name__ == "__main__":
    main()
