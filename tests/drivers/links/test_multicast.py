import shutil
import subprocess
import sys
from pathlib import Path

import pytest

NETWORK = """set -e
ip link add near type veth peer name far
echo 1 > /proc/sys/net/ipv4/conf/far/accept_local
echo 0 > /proc/sys/net/ipv6/conf/near/accept_dad || true
ip address add 192.0.2.1/24 dev near
ip address add 192.0.2.2/24 dev far
for each in lo near far; do ip link set $each up; done
exec "$@"
"""


def in_a_namespace(*command):
    unshare = ["unshare", "--map-root-user", "--net", "sh", "-c", NETWORK, "sh"]
    return subprocess.run([*unshare, *command], cwd=Path(__file__).parents[3], capture_output=True, text=True)


def test_multicast_works_and_the_emulators_keep_it_to_this_computer():
    if not shutil.which("unshare"):
        pytest.skip("needs unshare, for a network namespace")
    if (refused := in_a_namespace("true")).returncode:
        pytest.skip(f"needs a network namespace of its own: {refused.stderr.strip()}")
    trial = in_a_namespace(sys.executable, "-m", "tests.drivers.links.multicast_trial")
    assert trial.returncode == 0, trial.stderr
