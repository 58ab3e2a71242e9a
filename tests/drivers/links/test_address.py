import pytest

from drivers.errors import AddressError
from drivers.links import make_link
from tests.firmware_sim.desk import now


@pytest.mark.parametrize(
    ("address", "place"),
    [
        ("tcp://127.0.0.1", ("127.0.0.1", 4712)),
        ("TCP://localhost:4722/", ("localhost", 4722)),
        ("tcp://[::1]:5", ("::1", 5)),
    ],
)
def test_a_tcp_address_gives_its_host_and_port(address, place):
    link = make_link(address, now)
    assert (link.host, link.port) == place


@pytest.mark.parametrize("name", ["/dev/ttyUSB0", "COM3", r"\\.\COM12"])
def test_a_ports_name_gives_a_serial_link(name):
    link = make_link(name, now, baud=9600)
    assert (link.name, link.baud) == (name, 9600)


@pytest.mark.parametrize(
    "address",
    ["", "127.0.0.1:4712", "ttyUSB0", "tpc://a", "tcp://", "tcp://:1", "tcp://a:0", "tcp://a:65536",
     "tcp://a:b", "tcp://[::1", "tcp://::1", "tcp://a/b", "tcp://a b", "tcp://a..b", "tcp://me@a"],
)  # fmt: skip
def test_a_malformed_address_is_refused_with_an_example(address):
    with pytest.raises(AddressError, match=r"tcp://.*(PORT|4712)"):
        make_link(address, now)


def test_a_baud_rate_of_zero_is_refused():
    with pytest.raises(AddressError, match="baud"):
        make_link("COM3", now, baud=0)
