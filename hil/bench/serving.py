"""Puts emulated devices on their wires: for the bench's own drivers, or for other software."""

import asyncio
import gc
import threading
from collections.abc import AsyncIterator, Callable, Collection, Mapping
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import replace
from functools import partial
from typing import Any

from drivers.errors import DriverError
from drivers.interface import Now
from firmware_sim.interface import Firmware, Server
from hil.bench.descriptors import make_room_for_links
from hil.bench.emulators import Emulation, Stage
from hil.bench.stated_start import refuse_passed_start
from hil.errors import BenchError, InputError, suggest
from hil.faults.firmware_script import Script
from hil.faults.injector import Injector
from hil.loop.clock import RealClock
from hil.rig.rig import Rig

_POLL_S = 0.05
_PORTS = 2**16
_SECOND_NS = 10**9


@asynccontextmanager
async def serving(
    emulation: Emulation, firmwares: Mapping[int, Firmware], now: Now, host: str
) -> AsyncIterator[dict[int, str]]:
    """Gives each device's address. A later failure goes to the event loop's handler."""
    rig, scripts = emulation.rig, emulation.scripts(firmwares)
    async with AsyncExitStack() as servers:
        addresses = {}
        for device, firmware in firmwares.items():
            try:
                server = rig.devices[device].server(firmware, now, host)
                addresses[device] = await server.start()
            except (DriverError, OSError) as error:
                raise BenchError(f"{rig.place(device)}: cannot emulate it: {error}") from None
            servers.push_async_callback(server.stop)
            if device in scripts:
                servers.push_async_callback(_cancel, asyncio.create_task(_follow(scripts[device], server, now)))
        yield addresses


def put_faults_on_the_wire(rig: Rig, firmwares: Mapping[int, Firmware], start_ns: int) -> None:
    injector = Injector(rig.settings.faults, rig.feeds, start_ns, rig.settings.seed)
    for device, firmware in firmwares.items():
        firmware.tamper = partial(injector.apply, device)


async def _follow(script: Script, server: Server, now: Now) -> None:
    try:
        while (wake_ns := script.wake_ns(now())) is not None:
            await asyncio.sleep((wake_ns - now()) / 1e9)
            script.advance(now())
            await (server.stop() if script.is_away else server.start())
    except Exception as error:  # such as its port being taken while it was away
        message = "an emulated device could not go away or come back"
        asyncio.get_running_loop().call_exception_handler({"message": message, "exception": error})


async def _cancel(task: asyncio.Task[None]) -> None:
    task.cancel()
    await asyncio.wait([task])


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
    refuse_passed_start(rig)
    make_room_for_links(rig)
    emulation = Emulation(rig, Stage(rig))
    firmwares, clock = emulation.firmwares(chosen), RealClock.reading()
    failures: list[dict[str, Any]] = []
    asyncio.get_running_loop().set_exception_handler(lambda _, context: failures.append(context))
    async with serving(emulation, firmwares, clock.now_ns, host) as addresses:
        gc.freeze()
        next_second_ns = (clock.now_ns() // _SECOND_NS + 1) * _SECOND_NS
        start_ns = emulation.stage.start_ns = rig.settings.plant.start_ns or next_second_ns
        put_faults_on_the_wire(rig, firmwares, start_ns)
        show(addresses, start_ns)
        while not stop.is_set() and (duration_ns is None or clock.now_ns() < start_ns + duration_ns):
            await asyncio.sleep(_POLL_S)
            if failures:  # a broken emulator must not pass for a silent device
                raise BenchError(f"an emulator failed: {failures[0].get('exception') or failures[0]['message']}")


def with_numbered_ports(rig: Rig, first_port: int) -> Rig:
    """Each device's port follows from its place in the rig, whichever process serves it. A stated one stays."""
    if first_port + len(rig.devices) > _PORTS:
        most = _PORTS - len(rig.devices)
        raise InputError(f"--first-port: {rig.source} has {len(rig.devices)} devices; give at most {most}")
    devices = list(rig.devices)
    for number, device in enumerate(devices):
        if (table := getattr(device, "emulator", None)) and not (table.port or getattr(table, "path", None)):
            numbered = table.model_copy(update={"port": first_port + number})
            devices[number] = device.model_copy(update={"emulator": numbered})
    return replace(rig, devices=tuple(devices))


def _choose(rig: Rig, names: Collection[str]) -> set[int]:
    emulated = {feed.name: number for number, feed in enumerate(rig.feeds) if rig.devices[number].is_emulated}
    if not emulated:
        raise InputError(f'{rig.source}: no device has the address "emulated", so there is nothing to serve')
    for name in names:
        if name not in emulated:
            raise InputError(f'--only: {rig.source} has no emulated device "{name}"; {suggest(name, emulated)}')
    return {emulated[name] for name in names or emulated}
