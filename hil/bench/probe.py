"""Finds the driver that reads an address, and listens to the device for a moment."""

import asyncio
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain, zip_longest
from pathlib import Path
from typing import Any

from drivers.driver import Driver
from drivers.errors import DriverError, LinkError
from drivers.interface import Decoder
from drivers.reading import Reading
from hil.bench.session import NEVER_CONNECTED
from hil.errors import BenchError, InputError, located
from hil.inputs.units import format_duration
from hil.loop.clock import RealClock
from hil.rig.devices.device import CAPTURE, EMULATED, DeviceTable
from hil.rig.devices.registry import BUILT_IN, table_of
from hil.rig.load import read_device
from hil.rig.overrides import override

_POLL_RATE_HZ = Fraction(5)  # for a device that has to be asked
_MOST_READINGS = 20_000
_TRIED_FIRST = {":5025": "scpi"}  # a meter logs another protocol's bytes as errors


@dataclass(frozen=True)
class Hearing:
    keys: dict[str, Any]  # of a rig section that reads the device, but for what its channels measure
    particulars: dict[str, str]
    readings: list[Reading]
    bad_frames: int
    is_live: bool


@dataclass(frozen=True)
class Probe:
    address: str
    driver: str | None
    changes: Mapping[str, Any]
    timeout_ns: int  # for the first reading
    duration_ns: int

    async def hear(self, tell: Callable[[str], None]) -> Hearing:
        """`tell` learns of each attempt. If all fail, the error is that of the ones that got furthest."""
        failures: dict[type[Exception], list[str]] = {InputError: [], BenchError: [], LinkError: []}
        for keys in self._guesses():
            attempt = ", ".join(f"{key} {value}" for key, value in keys.items() if key != "address")
            try:
                device = read_device(keys, self._source, "", Path(), _POLL_RATE_HZ)
                tell(attempt)  # only now is it known to hold no password
                return await self._attempt(device, keys)
            except (InputError, BenchError, LinkError) as error:
                cause = f"with {attempt}, {error}" if isinstance(error, BenchError) else str(error)
                failures[type(error)].append(cause)
        if causes := failures[BenchError] or failures[LinkError]:
            message = "; ".join(list(dict.fromkeys(causes))[:2])
            raise BenchError(message.replace("the device's idcode", "its --idcode"))
        raise InputError(failures[InputError][0])

    @property
    def _source(self) -> str:
        """What errors call the address, which must not repeat a password."""
        return re.sub(r"(?<=//).*(?=@)|(?<=\?).*", "...", self.address)

    def _guesses(self) -> list[dict[str, Any]]:
        address = self.address.strip()
        if address.lower() == EMULATED:
            raise InputError("an emulated device has no address until `hil emulate RIG` serves it")
        address = CAPTURE + address if Path(address).is_file() else address
        first = [name for ending, name in _TRIED_FIRST.items() if address.endswith(ending)]
        names = [self.driver] if self.driver else list(dict.fromkeys([*first, *BUILT_IN]))
        with located(self._source, DriverError):
            ranked = [
                [{"driver": n, "address": address, **each} for each in table_of(n).guesses(address)] for n in names
            ]
        guesses = [each for each in chain(*zip_longest(*ranked)) if each]
        if not guesses and self.driver is None:
            raise InputError(
                f"{self._source}: no driver knows such an address; write one like tcp://HOST:4712, udp://HOST:4713, "
                "/dev/ttyUSB0, mqtt://HOST/TOPIC or a file's name, or give --driver"
            )
        changed = [override(each, self.changes) for each in guesses or [{"driver": self.driver, "address": address}]]
        return [each for number, each in enumerate(changed) if each not in changed[:number]]

    async def _attempt(self, device: DeviceTable, keys: dict[str, Any]) -> Hearing:
        with located(self._source, DriverError):
            decoder = device.decoder()
            if device.is_recorded:
                readings = list(self._play(device, decoder))
            else:
                clock = RealClock.reading()
                ear = _Ear()
                link = device.link(device.address, clock.now_ns)
                driver = Driver(link, decoder, ear, clock.now_ns, is_stream=device.is_stream)
        if not device.is_recorded:
            await self._listen(driver, ear)
            readings = ear.readings
        if not readings:
            if device.is_recorded:
                raise InputError(f"{self._source}: {decoder.diagnosis()}")
            cause = ear.failure or decoder.diagnosis()
            raise BenchError(f"no reading came from {device.address} in {format_duration(self.timeout_ns)}: {cause}")
        keys = {**keys, **device.learned(decoder)}
        return Hearing(keys, device.particulars(decoder), readings, decoder.counts.bad_frames, device.is_real)

    def _play(self, device: DeviceTable, decoder: Decoder) -> Iterator[Reading]:
        recording = device.recording(Path(device.address.removeprefix(CAPTURE).strip()), {})
        for time_ns, data in recording.chunks():
            for reading in decoder.feed(data, time_ns):
                yield reading
                if reading.timestamp_ns - recording.first_timestamp_ns >= self.duration_ns:
                    return

    async def _listen(self, driver: Driver, ear: "_Ear") -> None:
        async def read() -> None:
            await driver.connect()
            await driver.run()

        async def wait() -> None:
            with suppress(TimeoutError):
                await asyncio.wait_for(ear.heard.wait(), self.timeout_ns / 1e9)
                await asyncio.sleep(self.duration_ns / 1e9)

        tasks = [asyncio.create_task(read()), asyncio.create_task(wait())]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)


class _Ear:
    def __init__(self) -> None:
        self.readings: list[Reading] = []
        self.heard = asyncio.Event()
        self.failure: str | None = NEVER_CONNECTED

    def opened(self) -> None:
        self.failure = None

    def received(self, data: bytes, arrival_ns: int, readings: list[Reading]) -> None:
        if readings and len(self.readings) < _MOST_READINGS:
            self.readings += readings
            self.heard.set()

    def closed(self, reason: str) -> None:
        self.failure = reason
