"""`hil rigs`, `hil new` and `hil schema`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from hil.cli.options import AsJson
from hil.errors import InputError, suggest
from hil.inputs.bundled import RIG_SCHEMA, RIGS, names_in

_FIRST_RIG = "six-bus-lcc"


def rigs(as_json: AsJson = False) -> None:
    """List the bundled rigs."""
    from hil.inputs.toml import read_toml

    described = {name: read_toml(RIGS / f"{name}.toml")["description"] for name in names_in(RIGS)}
    if as_json:
        print(json.dumps([{"name": name, "description": text} for name, text in described.items()]))
        return
    for name, text in described.items():
        print(f"{name:{max(map(len, described))}}  {text}")


def new(
    name: Annotated[str, typer.Argument(help="A bundled rig.")] = _FIRST_RIG,
    file: Annotated[Path | None, typer.Argument(help="Where to put the copy; NAME.toml by default.")] = None,
) -> None:
    """Copy a bundled rig out, to edit."""
    if name not in names_in(RIGS):
        raise InputError(
            f'there is no bundled rig "{name}"; {suggest(name, names_in(RIGS))}'
            f" (to name the copy: hil new {_FIRST_RIG} {Path(name).stem}.toml)"
        )
    file = file or Path(f"{name}.toml")
    try:
        with file.open("xb") as copy:
            copy.write((RIGS / f"{name}.toml").read_bytes())
    except FileExistsError:
        raise InputError(
            f"{file}: it exists already; name another file, as in: hil new {name} {file.stem}-2.toml"
        ) from None
    except OSError as error:
        raise InputError(f"{file}: cannot write it: {error.strerror}") from None
    print(f"Wrote {file}. Run it with: hil run {file}")


def schema() -> None:
    """Print the rig file's JSON Schema, for editors."""
    print(RIG_SCHEMA.read_text("utf-8"), end="")
