"""Kinds of value that several tables of a rig file hold."""

from fractions import Fraction
from ipaddress import ip_address
from typing import Annotated

from pydantic import Field, PlainValidator

from hil.errors import InputError
from hil.inputs.units import Ratio, parse_amount, parse_duration_ns

MOST_RATE_HZ = 10_000
LOOPBACK = "127.0.0.1"


def _rate(given: object) -> Fraction:
    """Reports a second, as a number, as "50 Hz", or as "every 2 s"."""
    if isinstance(given, str) and given.strip().lower().startswith("every"):
        period_ns = parse_duration_ns(given.strip()[len("every") :])
        rate_hz = 1e9 / period_ns if period_ns > 0 else 0.0
    elif isinstance(given, int | float) and not isinstance(given, bool):
        rate_hz = given
    else:
        text = str(given).strip()
        rate_hz = parse_amount(f"{text} Hz" if text[-1:].isdigit() else text, "Hz").value
    if not 1 / 3600 <= rate_hz <= MOST_RATE_HZ:
        raise InputError(f"a rate runs from one report an hour to {MOST_RATE_HZ} a second, so not {given}")
    return Fraction(rate_hz).limit_denominator(3600)


def _interface(given: object) -> str:
    try:
        address = ip_address(str(given).strip())
    except ValueError:
        address = None
    if address is None or address.is_unspecified or address.is_multicast:
        raise InputError(f'expected the IP address of one interface of this computer, as "192.0.2.1", not "{given}"')
    return str(address)


Interface = Annotated[str, PlainValidator(_interface)]
Rate = Annotated[Fraction, PlainValidator(_rate)]
Share = Annotated[Ratio, Field(ge=0)]
