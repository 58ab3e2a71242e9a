"""Notices when a lab's own package hides one of ours, since `drivers` is a common name."""

from importlib.util import find_spec
from pathlib import Path

from hil.errors import BenchError


def refuse_shadowed_packages() -> None:
    home = Path(__file__).resolve().parents[1]
    for name in ("drivers", "firmware_sim"):
        spec = find_spec(name)
        if spec is not None and spec.origin is not None and Path(spec.origin).resolve().parent != home / name:
            raise BenchError(
                f'{spec.origin} hides the "{name}" package of gridhil; rename it, or keep it off the import path'
            )
