"""Libraries that only some rigs need."""

from importlib.util import find_spec

from hil.errors import BenchError


def require(module: str, extra: str, purpose: str) -> None:
    if find_spec(module) is None:
        raise BenchError(f"{purpose} needs {module}; in gridhil's folder, run: pip install '.[{extra}]'")
