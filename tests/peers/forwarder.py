"""An outside system that shares no code with the bench. It passes on a PMU's stream, late and with a gain error.

    python forwarder.py PMU_PORT OWN_PORT DELAY_S GAIN

It listens only once it has reached the PMU, which must have one polar float phasor, and marks its first frames invalid.
"""

import asyncio
import binascii
import struct
import sys

STAT, MAGNITUDE = 14, 16
INVALID_FRAMES = 10


async def main(pmu_port, own_port, delay_s, gain):
    while True:
        try:
            from_pmu, to_pmu = await asyncio.open_connection("127.0.0.1", pmu_port)
            break
        except OSError:
            await asyncio.sleep(0.05)
    clients = asyncio.Queue()
    await asyncio.start_server(lambda *client: clients.put_nowait(client), "127.0.0.1", own_port)
    from_client, to_client = await clients.get()

    async def pass_commands():
        while data := await from_client.read(1024):
            to_pmu.write(data)

    commands, count = asyncio.create_task(pass_commands()), 0
    while not commands.done():
        head = await from_pmu.readexactly(4)
        frame = bytearray(head + await from_pmu.readexactly(int.from_bytes(head[2:]) - 4))
        if frame[1] >> 4 == 0:
            count += 1
            frame[STAT] |= 0x80 * (count <= INVALID_FRAMES)
            struct.pack_into(">f", frame, MAGNITUDE, gain * struct.unpack_from(">f", frame, MAGNITUDE)[0])
            frame[-2:] = binascii.crc_hqx(frame[:-2], 0xFFFF).to_bytes(2)
        asyncio.get_running_loop().call_later(delay_s, to_client.write, frame)


if __name__ == "__main__":
    asyncio.run(main(int(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3]), float(sys.argv[4])))
