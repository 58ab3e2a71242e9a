"""Eclipse Mosquitto on loopback, as a broker and a publisher that we did not write."""

import getpass
import os
import shutil
import socket
import subprocess

import pytest

from tests.bench.runs import free_port, until


def program(name):
    path = shutil.which(name, path=os.environ.get("PATH", "") + os.pathsep + "/usr/sbin")
    return path or pytest.skip(f"needs {name}, from Debian's mosquitto and mosquitto-clients")


class Mosquitto:
    """The bench connects to `port`, which has the test's settings. Publishers use an open port of the same broker."""

    def __init__(self, folder):
        self._folder, self._process = folder, None
        self.port, self._open_port = free_port(), free_port()

    def start(self, *settings):
        lines = [f"user {getpass.getuser()}", "per_listener_settings true"]
        lines += [f"listener {self.port} 127.0.0.1", *(settings or ["allow_anonymous true"])]
        lines += [f"listener {self._open_port} 127.0.0.1", "allow_anonymous true"]
        (self._folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")
        words = [program("mosquitto"), "-c", self._folder / "mosquitto.conf"]
        self._process = subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        until(self._is_listening)

    def stop(self):
        if self._process is not None:
            self._process.kill()
            self._process.wait()

    def password_setting(self, username, password):
        subprocess.run(
            [program("mosquitto_passwd"), "-b", "-c", self._folder / "users", username, password], check=True
        )
        return f"password_file {self._folder / 'users'}"

    def publisher(self, topic, *options):
        return [program("mosquitto_pub"), "-h", "127.0.0.1", "-p", str(self._open_port), "-t", topic, *options]

    def publish(self, topic, payload, *options):
        subprocess.run(self.publisher(topic, "-q", "1", "-s", *options), input=payload.encode(), check=True)

    def _is_listening(self):
        assert self._process.poll() is None, "mosquitto refuses its settings"
        with socket.socket() as sock:
            return sock.connect_ex(("127.0.0.1", self._open_port)) == 0
