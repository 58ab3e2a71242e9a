"""Compile a kernel from its annotations, once, as its module is imported and never inside the loop."""

import logging
from collections.abc import Callable
from functools import cache
from pickle import UnpicklingError
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache

Floats = np.ndarray[tuple[int], np.dtype[np.float64]]
Complexes = np.ndarray[tuple[int], np.dtype[np.complex128]]
Indices = np.ndarray[tuple[int], np.dtype[np.int32]]
Flags = np.ndarray[tuple[int], np.dtype[np.bool_]]
Matrix = np.ndarray[tuple[int, int], np.dtype[np.float64]]
Table = np.ndarray[tuple[int, int], np.dtype[np.int32]]
Links = np.ndarray[tuple[int, int], np.dtype[np.uint32]]  # unsigned, so that an index needs no test of its sign

_NUMBA_TYPES: dict[Any, str] = {
    Floats: "float64[::1]",
    Complexes: "complex128[::1]",
    Indices: "int32[::1]",
    Flags: "boolean[::1]",
    Matrix: "float64[:, ::1]",
    Table: "int32[:, ::1]",
    Links: "uint32[:, ::1]",
    int: "int64",
    float: "float64",
}

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function, *, nogil: bool = False) -> Function:
    """A kernel calls only kernels of its own file, as numba's cache misses a change in any other."""
    arguments = [_NUMBA_TYPES[kind] for name, kind in function.__annotations__.items() if name != "return"]
    signature = f"({', '.join(arguments)},)"
    options: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}
    options["nogil"] = nogil
    try:
        try:
            return cast(Function, numba.njit(signature, cache=True, **options)(function))
        except (EOFError, UnpicklingError):  # a file of the cache was cut short, as by a power cut
            FunctionCache(function).flush()  # type: ignore[no-untyped-call]
            return cast(Function, numba.njit(signature, cache=True, **options)(function))
    except (RuntimeError, OSError):  # neither the install nor the user's cache folder can be written
        _warn_of_no_cache()
        return cast(Function, numba.njit(signature, **options)(function))


def long_kernel(function: Function) -> Function:
    """One that lets go of the interpreter, so that the loop goes on while the recorder's thread runs it."""
    return kernel(function, nogil=True)


@cache
def _warn_of_no_cache() -> None:
    logging.getLogger("hil").warning(
        "warning: the compiled estimator cannot be kept, so every start will be slow; "
        "set NUMBA_CACHE_DIR to a folder that you can write"
    )
