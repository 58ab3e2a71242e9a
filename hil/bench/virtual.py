"""Drives a session on the virtual clock: the same bytes and decoders, no links, and no waiting."""

import asyncio
from functools import partial

from hil.bench.emulators import Emulation
from hil.bench.playback import Playback, emulated_chunks, scripted_chunks
from hil.bench.recordings import Recordings
from hil.bench.session import Parts, Session
from hil.bench.stated_start import connect_at_ns
from hil.loop.clock import VIRTUAL_EPOCH_NS, VirtualClock

_STEPS_A_TURN = 200


async def run_virtual(parts: Parts, emulation: Emulation, recordings: Recordings) -> None:
    begin_ns = recordings.begin_ns or connect_at_ns(parts.rig) or VIRTUAL_EPOCH_NS
    clock = VirtualClock(begin_ns)
    firmwares = emulation.firmwares()
    sources = recordings.sources(begin_ns)
    for n, firmware in firmwares.items():
        sources[n] = emulated_chunks(firmware, begin_ns, lambda: emulation.stage.start_ns is not None)
    for n, script in emulation.scripts(firmwares).items():
        sources[n] = scripted_chunks(partial(emulated_chunks, firmwares[n]), script, begin_ns)

    def announce(start_ns: int) -> None:
        emulation.stage.start_ns = start_ns

    session = Session(parts, clock, begin_ns, recordings.last_stamps_ns, announce)
    playback = Playback(sources, session.ports, clock)
    try:
        while not session.done:
            for _ in range(_STEPS_A_TURN):
                clock.wait_until(playback.next_ns(session.wake_ns))
                now_ns = clock.now_ns()
                playback.play(now_ns)
                if session.done:
                    break
                if session.wake_ns <= now_ns or parts.stop.is_set():
                    session.advance(now_ns)
                if parts.controls is not None:
                    await parts.controls.virtual_time_runs.wait()
            await asyncio.sleep(0)  # the caller's other tasks get a turn, and can cancel this one
    finally:
        playback.close()
        session.take_stock()
