"""The least that any asyncio program could do with a rig's streams: read them, and note the time."""

import asyncio
import gc
import json
import os
import socket
import subprocess
import sys
import tty
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from drivers.c37118 import Command, encode_command
from drivers.links.arrival import StampedReceiver
from hil.api import load
from hil.loop.clock import RealClock
from hil.loop.delay import assess
from hil.loop.schedule import Schedule
from hil.rig.rig import Rig

_READ_BYTES = 65536
_SETTLING_NS = 300_000_000


class Read(NamedTuple):
    device: int
    data: bytes
    arrival_ns: int  # the kernel's stamp; on a serial port the time of the read, as in the bench
    noted_ns: int


@dataclass(frozen=True)
class Outcome:
    latencies_ns: list[int]  # from the arrival of an instant's last frame
    instants: int
    misses: int


def read_bare(name: str, changes: dict[str, int], duration_s: float) -> Outcome:
    """Serves the rig with `hil emulate`, and reads it for that long after a warm-up."""
    rig = load(name, None, None, changes)
    words = [sys.executable, "-m", "hil", "emulate", name, *set_options(changes), "--duration", "1 h", "--json"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as emulators:
        assert emulators.stdout is not None
        try:
            served = json.loads(emulators.stdout.readline())["devices"]
            listening = listen([served[feed.name] for feed in rig.feeds], duration_s + rig.settings.warm_up_ns / 1e9)
            reads = asyncio.run(listening)
        finally:
            emulators.terminate()
    return judge(rig, reads)


def set_options(changes: dict[str, int]) -> list[str]:
    return [f"--set={key}={value}" for key, value in changes.items()]


async def listen(served: list[dict[str, Any]], duration_s: float) -> list[Read]:
    """`served` are the devices as `hil emulate --json` prints them."""
    loop, now = asyncio.get_running_loop(), RealClock.reading().now_ns
    reads: list[Read] = []

    def note(device: int, receive: Callable[[], tuple[bytes, int]]) -> None:
        reads.append(Read(device, *receive(), now()))

    with ExitStack() as stack:
        for device, keys in enumerate(served):
            if keys["driver"] == "c37118":
                address = urlsplit(keys["address"])
                sock = stack.enter_context(socket.create_connection((address.hostname, address.port)))
                descriptor, receiver = sock.fileno(), StampedReceiver(sock, now)
                loop.add_reader(descriptor, note, device, lambda each=receiver: each.receive(_READ_BYTES)[:2])
                for command in (Command.SEND_CFG2, Command.START):
                    sock.sendall(encode_command(keys["idcode"], command, now()))
            else:
                descriptor = os.open(keys["address"], os.O_RDWR | os.O_NOCTTY)
                stack.callback(os.close, descriptor)
                tty.setraw(descriptor)
                loop.add_reader(descriptor, note, device, lambda each=descriptor: (os.read(each, _READ_BYTES), now()))
            stack.callback(loop.remove_reader, descriptor)
        gc.disable()
        stack.callback(gc.enable)
        await asyncio.sleep(duration_s + (2 * _SETTLING_NS) / 1e9)
    return reads


def judge(rig: Rig, reads: list[Read]) -> Outcome:
    """Afterwards, by the bench's own rules: a warm-up sets the delay, and an instant is served by what came in time."""
    decoders, cadence = [device.decoder() for device in rig.devices], rig.cadence
    warm_up = range(reads[0].noted_ns + _SETTLING_NS, reads[0].noted_ns + _SETTLING_NS + rig.settings.warm_up_ns)
    delays_ns: dict[int, list[int]] = defaultdict(list)
    by_instant: dict[int, list[Read]] = defaultdict(list)
    for read in reads:
        for reading in decoders[read.device].feed(read.data, read.arrival_ns):
            by_instant[cadence.nearest(reading.timestamp_ns)].append(read)
            if read.arrival_ns in warm_up:
                delays_ns[read.device].append(read.arrival_ns - reading.timestamp_ns)
    first, end = cadence.nearest(warm_up.stop), cadence.nearest(reads[-1].noted_ns - _SETTLING_NS)
    schedule = Schedule(cadence, first, end, assess(delays_ns, delays_ns).delay_ns, rig.wait_ns, rig.deadline_ns)
    latencies_ns, on_time = [], 0
    for index in range(first, end):
        if timely := [read for read in by_instant[index] if read.arrival_ns <= schedule.timeout_ns(index)]:
            finished_ns = max(read.noted_ns for read in timely)
            latencies_ns.append(finished_ns - max(read.arrival_ns for read in timely))
            on_time += finished_ns <= schedule.due_ns(index)
    return Outcome(latencies_ns, end - first, end - first - on_time)
