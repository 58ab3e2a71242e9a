"""What the bench shares with others: ports, a broker, and a host on which a second run goes on."""

import json
import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from benchmarks.failures.trial import STEADY, Hil, finished, recorded, require, rows
from firmware_sim.spare_port import spare_port
from hil.rig.fields import LOOPBACK
from tests.peers.mosquitto import Mosquitto


def _port_in_use(place: Path, *words: str, kind: socket.SocketKind = socket.SOCK_STREAM) -> str:
    with socket.socket(type=kind) as holder:
        holder.bind((LOOPBACK, 0))
        if kind == socket.SOCK_STREAM:
            holder.listen()
        port = str(holder.getsockname()[1])
        command = finished(place, *(word.replace("PORT", port) for word in words), statuses=(3,), saying="in use")
    require(port in command.last_words, f"the port is not named: {command.last_words}")
    require(not (place / "runs").exists(), "its folder is left")
    return command.last_words


def port_in_use_for_the_live_view(place: Path) -> str:
    return _port_in_use(place, "run", *STEADY, "--dashboard-port", "PORT")


def port_in_use_for_publishing(place: Path) -> str:
    return _port_in_use(place, "run", *STEADY, "--set", "publish.c37118.port=PORT")


def port_in_use_for_tcp_listen(place: Path) -> str:
    return _port_in_use(place, "run", *STEADY, "--set", f"device.pmu1.address=tcp-listen://{LOOPBACK}:PORT")


def port_in_use_for_udp_listen(place: Path) -> str:
    address = f"device.pmu1.address=udp-listen://{LOOPBACK}:PORT"
    return _port_in_use(place, "run", *STEADY, "--set", address, kind=socket.SOCK_DGRAM)


def port_in_use_for_an_emulator(place: Path) -> str:
    return _port_in_use(place, "run", *STEADY, "--set", "device.dc3.emulator.port=PORT")


def port_in_use_for_hil_emulate(place: Path) -> str:
    return _port_in_use(place, "emulate", "mixed-lab", "--set", "device.sensor.emulator.port=PORT")


def broker_restarts(place: Path) -> str:
    broker, folder = Mosquitto(place), place / "run"
    address = f"mqtt://{LOOPBACK}:{broker.port}/lab"
    sensor = f'{{driver = "mqtt", address = "{address}/dc", estimate = false, channels.v = "Vdc:d2"}}'
    words = ("--set", f"device.dut={sensor}", "--set", f"publish.mqtt.address={address}/estimate")

    @contextmanager
    def serving() -> Iterator[None]:
        broker.start()
        sending = broker.publisher("lab/dc", "-m", '{"v": 221987.5}', "--repeat", "99999", "--repeat-delay", "0.02")
        with subprocess.Popen(sending, stderr=subprocess.DEVNULL) as publisher:
            try:
                yield
            finally:
                publisher.kill()
                broker.stop()

    def frames() -> int:
        return json.loads(rows(folder, "SELECT health FROM devices WHERE name = 'dut'")[0][0])["frames"]

    with Hil(place, "run", *STEADY, *words, "--duration", "10 min", "--out", folder) as bench:
        with serving():
            bench.wait_for_instants(folder, 50)
        bench.wait_for_instants(folder, recorded(folder) + 100)
        before = frames()
        with serving():
            bench.wait_for(lambda: frames() > before + 100, "the sensor to be heard again")
            bench.process.terminate()
            summary = bench.verdict(folder, "pass")
    require(summary["devices"]["dut"]["reconnects"] == 1, "the reconnect is not counted")
    require(("link-down", "dut") in [(each["kind"], each["device"]) for each in summary["alarms"]], "no alarm")
    unpublished = [note for note in summary["notes"] if "could not be published" in note]
    require(unpublished, "nothing says that estimates were not published")
    return f"an alarm and one reconnect. {unpublished[0]}"


@contextmanager
def _two_at_one_moment(place: Path, *words: str) -> Iterator[list[Hil]]:
    """Both are held just before they make their folder."""
    with ExitStack() as stack:
        run = ("run", *STEADY, "--duration", "2 s", "--json", *words)
        both = [stack.enter_context(Hil(place, *run, hooks={"TRIAL_PAUSE": "os.mkdir runs"})) for _ in range(2)]
        for bench in both:
            bench.wait_for_pause()
        for bench in both:
            bench.process.resume()
        yield both


def two_runs_of_one_rig(place: Path) -> str:
    for second in range(int(time.time()), int(time.time()) + 300):  # the folders of a third, whichever second it is
        taken = place / time.strftime("runs/six-bus-lcc-%Y%m%d-%H%M%S", time.gmtime(second))
        taken.mkdir(parents=True)
        (taken / "run.sqlite").touch()
    with _two_at_one_moment(place) as both:
        folders = {place / json.loads(bench.out)["folder"] for bench in both if bench.end(0) == 0}
        require(len(folders) == 2, "they share a folder")
        for bench, folder in zip(both, folders, strict=True):
            require(bench.verdict(folder, "pass")["instants"]["total"] == 100, "instants are lost")
    return "each passes, in a folder of its own"


def two_runs_with_one_out(place: Path) -> str:
    with _two_at_one_moment(place, "--out", "runs/one") as both:
        winner, loser = sorted(both, key=lambda bench: bench.end(0, 2))
        require(winner.verdict(place / "runs/one", "pass")["instants"]["total"] == 100, "instants are lost")
        loser.end(2, saying="never overwrites")
    return f"one passes; the other: {loser.last_words}"


def _two_on_one_address(place: Path, device: str, emulator: str) -> str:
    with Hil(
        place, "emulate", "six-bus-lcc", "--set", "fault=[]", "--only", device, "--set", emulator, "--json"
    ) as lab:
        lab.wait_for(lambda: lab.out.endswith("\n"), "its address")
        address = json.loads(lab.out)["devices"][device]["address"]
        words = ("run", *STEADY, "--set", f"device.{device}.address={address}", "--duration", "10 min")
        with Hil(place, *words, "--out", "first") as first:
            first.wait_for_instants(place / "first")
            second = finished(place, *words, "--out", "second", statuses=(3,), saying=f"device.{device}")
            first.process.terminate()
            health = first.verdict(place / "first", "pass")["devices"][device]
        require(not health["reconnects"] and not health["bad_frames"], f"the first was disturbed: {health}")
        lab.process.terminate()
        lab.end(0)
    return f"the first passes; the second: {second.last_words}"


def two_runs_on_one_udp_port(place: Path) -> str:
    emulator = f'{{transport = "udp-listen", port = {spare_port(LOOPBACK)}}}'
    return _two_on_one_address(place, "pmu1", f"device.pmu1.emulator={emulator}")


def two_runs_on_one_tcp_port(place: Path) -> str:
    emulator = f'{{transport = "tcp-listen", port = {spare_port(LOOPBACK)}}}'
    return _two_on_one_address(place, "pmu1", f"device.pmu1.emulator={emulator}")


def two_runs_on_one_serial_port(place: Path) -> str:
    return _two_on_one_address(place, "dc2", f"device.dc2.emulator.path={place / 'tty'}")
