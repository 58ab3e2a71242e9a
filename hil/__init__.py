"""A hardware-in-the-loop test bench for state estimation of hybrid AC/HVDC grids.

The names in `__all__` are the public API. Each is imported at its first use, so that `import hil` is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hil.errors import BenchError, HilError, InputError, NoSolutionError

if TYPE_CHECKING:
    from hil.api import run, run_async, running
    from hil.bench.bookkeeping import RunResult
    from hil.bench.running import Running
    from hil.estimation import Estimate, Estimator, make_estimator
    from hil.grid.file import load_grid
    from hil.grid.model import Grid

__all__ = [
    "BenchError",
    "Estimate",
    "Estimator",
    "Grid",
    "HilError",
    "InputError",
    "NoSolutionError",
    "RunResult",
    "Running",
    "load_grid",
    "make_estimator",
    "run",
    "run_async",
    "running",
]

_HOMES = {
    "Estimate": "hil.estimation",
    "Estimator": "hil.estimation",
    "Grid": "hil.grid.model",
    "RunResult": "hil.bench.bookkeeping",
    "Running": "hil.bench.running",
    "load_grid": "hil.grid.file",
    "make_estimator": "hil.estimation",
    "run": "hil.api",
    "run_async": "hil.api",
    "running": "hil.api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hil' has no attribute {name!r}")
    import_module("hil.shadowing").refuse_shadowed_packages()
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
