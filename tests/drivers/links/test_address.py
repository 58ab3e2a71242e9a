from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.errors import AddressError
from drivers.links import make_link
from drivers.links.address import Transport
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


@pytest.mark.parametrize(
    ("address", "port"),
    [("tcp-listen://[::1]", 4712), ("udp://[::1]", 4713), ("udp-listen://[::]", 4713), ("multicast://[ff15::1]", 4713)],
)
def test_each_transport_has_its_usual_port(address, port):
    assert make_link(address, now).port == port


def test_tcp_with_udp_data_has_both_usual_ports():
    link = make_link("tcp+udp://192.0.2.10", now)
    assert (link.commands.port, link.data_port) == (4712, 4713)


@pytest.mark.parametrize(
    ("address", "advice"),
    [
        ("udp-listen://:4713", "needs this computer's address"),
        ("udp-listen://239.1.2.3", 'write "multicast://"'),
        ("multicast://192.0.2.10", "is not a multicast group"),
        ("multicast://239.1.2.3?if=eth0", "takes from=… and interface=…"),
        ("udp-listen://a?from=b&from=c", "out of place"),
        ("udp-listen://a?from=192.0.2.10:4713", "with no port"),
        ("tcp://a?from=b", "takes nothing"),
        ("tcp+udp://a?data_port=0", "from 1 to 65535"),
    ],
)
def test_a_mistake_in_a_transports_address_is_named(address, advice):
    with pytest.raises(AddressError, match=advice):
        make_link(address, now)


@given(
    st.sampled_from(list(Transport)),
    st.lists(st.sampled_from([*"[]:?&=%/.²", "::1", "a", "4713", "from=", "data_port=", "239.1.2.3", "\0", " "])),
)
def test_any_address_gives_a_link_or_an_address_error(transport, parts):
    with suppress(AddressError):
        make_link(f"{transport}://{''.join(parts)}", now)
