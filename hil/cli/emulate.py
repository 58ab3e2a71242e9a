"""`hil emulate`."""

import json
import sys
from typing import Annotated

import typer

from hil.cli.options import AsJson, Changes, RigArgument, Seed
from hil.cli.surroundings import stop_requests
from hil.cli.text import printable


def emulate(
    rig: RigArgument,
    only: Annotated[list[str] | None, typer.Option(metavar="DEVICE", help="Serve only this; may be repeated.")] = None,
    host: Annotated[str, typer.Option(help="The interface to serve on, to reach other machines.")] = "127.0.0.1",
    first_port: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="The rig's first device gets this port, the next N + 1.")
    ] = None,
    duration: Annotated[str | None, typer.Option(metavar="T", help="Stop after this; else at Ctrl-C.")] = None,
    seed: Seed = None,
    changes: Changes = None,
    as_json: AsJson = False,
) -> None:
    """Serve the rig's emulated devices, faults included, to other software."""
    import asyncio

    from hil.api import load
    from hil.bench.serving import serve_to_others, with_numbered_ports
    from hil.results.misses import utc_text
    from hil.rig.overrides import parse_override

    loaded = load(rig, duration, seed, dict(map(parse_override, changes or ())))
    if first_port is not None:
        loaded = with_numbered_ports(loaded, first_port)

    def show(addresses: dict[int, str], start_ns: int) -> None:
        devices = {
            loaded.feeds[number].name: {
                **loaded.devices[number].model_dump(include={"driver", "idcode", "unit"}, exclude_none=True),
                "address": address,
            }
            for number, address in addresses.items()
        }
        width = max(map(len, devices))
        lines = [printable(f"{name:{width}}  {_shown(keys)}") for name, keys in devices.items()]
        print(
            json.dumps({"start": utc_text(start_ns), "devices": devices}) if as_json else "\n".join(lines), flush=True
        )
        print(f"Events and faults count from {utc_text(start_ns)}. Ctrl-C stops the devices.", file=sys.stderr)

    with stop_requests() as stop:
        duration_ns = loaded.settings.duration_ns if duration else None
        asyncio.run(serve_to_others(loaded, only or (), host, duration_ns, stop, show))


def _shown(keys: dict[str, object]) -> str:
    ids = "".join(f"  {key} {keys[key]}" for key in ("idcode", "unit") if key in keys)
    return f"{keys['driver']:6}  {keys['address']}{ids}"
