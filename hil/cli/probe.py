"""`hil probe`."""

import json
import sys
from typing import Annotated

import typer

from hil.cli.options import AsJson
from hil.cli.text import printable


def probe(
    address: Annotated[str, typer.Argument(help="Such as tcp://192.0.2.10:4712, /dev/ttyUSB0, or a file.")],
    driver: Annotated[str | None, typer.Option(help="Try only this driver.")] = None,
    idcode: Annotated[int | None, typer.Option(metavar="N", help="For a PMU that answers only to its own.")] = None,
    changes: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="A key of the device, such as baud=9600.")
    ] = None,
    duration: Annotated[str, typer.Option(metavar="T", help="How long to listen.")] = "2 s",
    timeout: Annotated[str, typer.Option(metavar="T", help="How long each attempt waits for a reading.")] = "3 s",
    as_json: AsJson = False,
) -> None:
    """Show a device's configuration, values and delay, and print its rig section."""
    import asyncio

    from hil.bench.probe import Probe
    from hil.cli.section import describe, section_text
    from hil.errors import located
    from hil.inputs.units import parse_duration_ns
    from hil.loop.host_clock import ask_host_clock
    from hil.rig.overrides import parse_override

    keys = dict(map(parse_override, changes or ())) | ({} if idcode is None else {"idcode": idcode})
    with located("--timeout"):
        timeout_ns = parse_duration_ns(timeout)
    with located("--duration"):
        duration_ns = parse_duration_ns(duration)

    def tell(attempt: str) -> None:
        print(printable(f"trying {attempt}"), file=sys.stderr)

    hearing = asyncio.run(Probe(address, driver, keys, timeout_ns, duration_ns).hear(tell))
    facts = describe(hearing, ask_host_clock())
    text = section_text(facts)
    print(json.dumps({**facts, "section": text}, indent=2) if as_json else text)
