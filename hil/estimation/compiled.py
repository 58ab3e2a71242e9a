"""Compile a kernel from its annotations, once, as its module is imported and never inside the loop."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

Floats = np.ndarray[tuple[int], np.dtype[np.float64]]
Complexes = np.ndarray[tuple[int], np.dtype[np.complex128]]
Indices = np.ndarray[tuple[int], np.dtype[np.int32]]
Flags = np.ndarray[tuple[int], np.dtype[np.bool_]]
Matrix = np.ndarray[tuple[int, int], np.dtype[np.float64]]
Table = np.ndarray[tuple[int, int], np.dtype[np.int32]]

_NUMBA_TYPES: dict[Any, str] = {
    Floats: "float64[::1]",
    Complexes: "complex128[::1]",
    Indices: "int32[::1]",
    Flags: "boolean[::1]",
    Matrix: "float64[:, ::1]",
    Table: "int32[:, ::1]",
    int: "int64",
    float: "float64",
}

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """A kernel calls only kernels of its own file, as numba's cache misses a change in any other."""
    arguments = [_NUMBA_TYPES[kind] for name, kind in function.__annotations__.items() if name != "return"]
    signature = f"({', '.join(arguments)},)"
    options: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}
    try:
        return cast(Function, numba.njit(signature, cache=True, **options)(function))
    except (RuntimeError, OSError):  # there is nowhere to keep the cache
        return cast(Function, numba.njit(signature, **options)(function))
