"""Libraries that only some rigs need."""

from importlib.util import find_spec

from hil.errors import BenchError


def require(module: str, extra: str, purpose: str) -> None:
    """The advice names the library itself, which is right whether gridhil came from a clone, a wheel or a git URL."""
    if find_spec(module) is None:
        from importlib.metadata import requires  # slow

        needs = (line.partition(";") for line in requires("gridhil") or ())
        libraries = " ".join(f'"{library.strip()}"' for library, _, marker in needs if extra in marker)
        raise BenchError(f"{purpose} needs the extra gridhil[{extra}]; add it with: pip install {libraries}")
