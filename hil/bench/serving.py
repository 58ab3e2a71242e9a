"""Puts emulated devices on their wires: for the bench's own drivers, or for other software."""

import asyncio
import gc
import threading
from collections.abc import AsyncIterator, Callable, Collection, Mapping
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial
from typing import Any

from drivers.errors import DriverError
from drivers.interface import Now
from firmware_sim.interface import Firmware
from hil.bench.emulators import Emulation
from hil.errors import BenchError, InputError, suggest
from hil.faults.injector import Injector
from hil.loop.clock import RealClock
from hil.rig.rig import Rig

_POLL_S = 0.05
_SECOND_NS = 10**9


@asynccontextmanager
async def serving(rig: Rig, firmwares: Mapping[int, Firmware], now: Now, host: str) -> AsyncIterator[dict[int, str]]:
    """Gives each device's address."""
    async with AsyncExitStack() as servers:
        addresses = {}
        for device, firmware in firmwares.items():
            try:
                server = rig.devices[device].server(firmware, now, host)
                addresses[device] = await server.start()
            except (DriverError, OSError) as error:
                raise BenchError(f"{rig.place(device)}: cannot emulate it: {error}") from None
            servers.push_async_callback(server.stop)
        yield addresses


async def serve_to_others(
    rig: Rig,
    names: Collection[str],
    host: str,
    duration_ns: int | None,
    stop: threading.Event,
    show: Callable[[dict[int, str], int], None],
) -> None:
    """No bench stands behind these devices, so the faults go in before encoding. `show` gets addresses and start."""
    chosen = _choose(rig, names)
    emulation, clock = Emulation.of(rig), RealClock.reading()
    firmwares = {device: firmware for device, firmware in emulation.firmwares().items() if device in chosen}
    failures: list[dict[str, Any]] = []
    asyncio.get_running_loop().set_exception_handler(lambda _, context: failures.append(context))
    async with serving(rig, firmwares, clock.now_ns, host) as addresses:
        gc.freeze()
        start_ns = emulation.stage.start_ns = (clock.now_ns() // _SECOND_NS + 1) * _SECOND_NS
        injector = Injector(rig.settings.faults, rig.feeds, start_ns, rig.settings.seed)
        for device, firmware in firmwares.items():
            firmware.tamper = partial(injector.apply, device)
        show(addresses, start_ns)
        while not stop.is_set() and (duration_ns is None or clock.now_ns() < start_ns + duration_ns):
            await asyncio.sleep(_POLL_S)
            if failures:  # a broken emulator must not pass for a silent device
                raise BenchError(f"an emulator failed: {failures[0].get('exception') or failures[0]['message']}")


def _choose(rig: Rig, names: Collection[str]) -> set[int]:
    emulated = {feed.name: number for number, feed in enumerate(rig.feeds) if rig.devices[number].is_emulated}
    if not emulated:
        raise InputError(f'{rig.source}: no device has the address "emulated", so there is nothing to serve')
    for name in names:
        if name not in emulated:
            raise InputError(f'--only: {rig.source} has no emulated device "{name}"; {suggest(name, emulated)}')
    return {emulated[name] for name in names or emulated}
