"""Sends each instant's estimate to other software as it is settled. No reader is ever waited for."""

import asyncio
import json
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from typing import TYPE_CHECKING

from drivers.errors import DriverError
from drivers.interface import Now
from firmware_sim.pmu_server import Connections
from firmware_sim.tcp_port import TcpPort
from hil.bench.estimate_pmu import EstimatePmu
from hil.errors import BenchError, InputError, located
from hil.grid.state import state_values
from hil.loop.deadline import Ruling
from hil.results.misses import utc_text
from hil.rig.publish import PublishedStream, PublishedTopic
from hil.rig.rig import Rig

if TYPE_CHECKING:
    from drivers.mqtt.outlet import MqttOutlet

Publish = Callable[[Ruling], None]


def check_publishing(rig: Rig) -> None:
    """It opens nothing."""
    table = rig.settings.publish
    if (table.c37118 or table.mqtt) and not rig.estimates:
        raise InputError(f"{rig.source}: publish: this rig makes no estimate; it needs a grid, and a device to feed it")
    if table.c37118:
        _pmu(rig, table.c37118)
    if table.mqtt:
        _outlet(rig, table.mqtt)


@asynccontextmanager
async def publishing(rig: Rig, now: Now, note: Callable[[str], None]) -> AsyncIterator[list[Publish]]:
    """`note` is told, at the end, what could not be sent."""
    table, outputs = rig.settings.publish, []
    async with AsyncExitStack() as stack:
        if table.c37118:
            outputs.append(await stack.enter_async_context(_stream(rig, table.c37118, now)))
        if table.mqtt:
            outputs.append(await stack.enter_async_context(_topic(rig, table.mqtt, note)))
        yield outputs


@asynccontextmanager
async def _stream(rig: Rig, table: PublishedStream, now: Now) -> AsyncIterator[Publish]:
    pmu, port = _pmu(rig, table), TcpPort(table.host, table.port)
    readers = Connections(pmu, now)

    def publish(ruling: Ruling) -> None:
        if len(readers):
            reading = pmu.measure(ruling.measured.index, ruling.estimate.state if ruling.estimate else None)
            readers.send_report(pmu.encode(reading), ruling.finished_ns)

    try:
        await port.open(readers.protocol)
    except DriverError as error:
        raise BenchError(f"{rig.source}: publish.c37118: {error}") from None
    try:
        yield publish
    finally:
        await port.close()


@asynccontextmanager
async def _topic(rig: Rig, table: PublishedTopic, note: Callable[[str], None]) -> AsyncIterator[Publish]:
    outlet, dropped, why = _outlet(rig, table), 0, ""

    def publish(ruling: Ruling) -> None:
        nonlocal dropped, why
        if outlet.is_ready:
            outlet.send(_message(rig, ruling))
        else:
            dropped, why = dropped + 1, outlet.trouble

    connection = asyncio.create_task(outlet.run())
    try:
        yield publish
    finally:
        if dropped:
            note(f"{dropped} of the instants could not be published over MQTT: {why}.")
        connection.cancel()
        await asyncio.wait([connection])


def _message(rig: Rig, ruling: Ruling) -> bytes:
    assert rig.grid is not None
    values = state_values(rig.grid, ruling.estimate.state) if ruling.estimate else None
    message = {"time": utc_text(ruling.measured.instant_ns), "outcome": ruling.outcome.value, "values": values}
    return json.dumps(message, separators=(",", ":")).encode()


def _pmu(rig: Rig, table: PublishedStream) -> EstimatePmu:
    assert rig.grid is not None
    with located(f"{rig.source}: publish.c37118", DriverError):
        if rig.nominal_hz not in (50, 60):
            raise InputError('a stream states its nominal frequency; set the rig\'s frequency to "50 Hz" or "60 Hz"')
        return EstimatePmu(rig.grid, table.idcode, rig.settings.rate_hz, int(rig.nominal_hz or 0))


def _outlet(rig: Rig, table: PublishedTopic) -> "MqttOutlet":
    from drivers.mqtt.outlet import MqttOutlet

    broker = table.broker
    with located(f"{rig.source}: publish.mqtt", DriverError):
        return MqttOutlet(broker.endpoint, str(broker.topic), table.access(broker), int)
