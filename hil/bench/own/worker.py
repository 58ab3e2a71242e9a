"""The process that holds a lab's estimator. It is sent an `Order`, and then each instant's values and sigmas."""

import inspect
import sys
import time
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np

from drivers.links.own import describe_exception
from hil.bench.own.answer import Answer, AnswerReader
from hil.errors import InputError
from hil.grid.arrays import Complexes, Floats
from hil.grid.model import Grid
from hil.loop.deadline import Cause
from hil.rig.own_code import load_class

Trouble = tuple[Cause, str]


@dataclass(frozen=True, slots=True)
class Order:
    method: str
    folder: Path
    grid: Grid
    quantities: list[str]
    sigmas: Floats
    options: dict[str, Any]


def serve() -> None:
    """Its first reply is None, or why the class cannot be built. Each later one comes with the time that it took."""
    bench = Connection(int(sys.argv[1]))
    try:
        order: Order = bench.recv()
        reader = AnswerReader(order.grid, order.quantities)
        try:
            estimator = _build(order)
        except InputError as error:
            bench.send(str(error))
            return
        bench.send(None)
        count, takes_sigma = len(order.quantities), _takes_sigma(estimator)
        while True:
            numbers = np.frombuffer(bench.recv_bytes())
            extra = {"sigma": numbers[2 * count :].copy()} if takes_sigma else {}
            bench.send(_answer(estimator, reader, numbers[: 2 * count].view(np.complex128), extra))
    except (EOFError, OSError):
        pass  # the bench has gone


def _build(order: Order) -> Any:
    build = load_class(order.method, order.folder, f'the method "{order.method}"')
    try:
        estimator = build(order.grid, order.quantities, order.sigmas, **order.options)
    except (Exception, SystemExit) as error:
        call = f"{order.method.partition(':')[2]}(grid, quantities, sigmas, **options)"
        raise InputError(f"cannot build {call}: {describe_exception(error)}") from None
    if not callable(getattr(estimator, "estimate", None)):
        raise InputError(f'the method "{order.method}" must be a class with a "def estimate(self, values)"')
    return estimator


def _takes_sigma(estimator: Any) -> bool:
    try:
        return "sigma" in inspect.signature(estimator.estimate).parameters
    except ValueError:  # compiled code may have no signature
        return False


def _answer(
    estimator: Any, reader: AnswerReader, values: Complexes, extra: dict[str, Floats]
) -> tuple[Answer | Trouble, int]:
    theirs, began_ns = values.copy(), time.monotonic_ns()
    try:
        result = estimator.estimate(theirs, **extra)
    except (Exception, SystemExit) as error:
        return (Cause.ESTIMATOR_RAISED, describe_exception(error)), time.monotonic_ns() - began_ns
    took_ns = time.monotonic_ns() - began_ns
    try:
        return reader.read(result, values), took_ns
    except InputError as error:
        return (Cause.ESTIMATOR_NONSENSE, f"it returned {error}"), took_ns
