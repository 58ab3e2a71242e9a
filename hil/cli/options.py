"""The arguments and options that several commands take."""

from typing import Annotated

import typer

RigArgument = Annotated[str, typer.Argument(help="A rig file, or a bundled rig (see `hil rigs`).")]
Seed = Annotated[int | None, typer.Option(metavar="N", help="For noise and faults.")]
Changes = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key of the rig, such as fault.1.offset=50us."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
