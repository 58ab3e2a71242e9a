"""The steps before a run that can refuse a rig, and contact no device. `hil check` takes them too."""

import asyncio
import math
import threading
import time
from contextlib import ExitStack
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from drivers.errors import DriverError
from hil.bench.descriptors import make_room_for_links
from hil.bench.own.estimator import OwnEstimator
from hil.bench.own.worker import Order
from hil.bench.progress import STOPPED_EARLY, Progress, Watch
from hil.bench.publishing import check_publishing
from hil.errors import BenchError, HilError, InputError, located
from hil.estimation.catalogue import METHODS
from hil.grid.arrays import Complexes
from hil.grid.model import Grid
from hil.grid.powerflow import solve_power_flow
from hil.grid.quantity import parse_quantity
from hil.grid.state import QuantityMap
from hil.inputs.tables import validate
from hil.loop.channels import Sigmas
from hil.loop.timekeepers import timekeepers
from hil.rig.devices.device import CAPTURE
from hil.rig.devices.registry import BUILT_IN
from hil.rig.rig import Rig
from hil.rig.schema import EstimatorTable

if TYPE_CHECKING:
    from hil.estimation import Estimator

_CACHED_COMPILE_S = 2.5


def check_addresses(rig: Rig, virtual: bool) -> None:
    for number, device in enumerate(rig.devices):
        if device.is_real:
            place = f"{rig.place(number)}.address"
            if device.driver in BUILT_IN and (rig.folder / device.address).is_file():
                raise InputError(f'{place}: {device.address} is a file; to play it, write "{CAPTURE}{device.address}"')
            try:
                with located(rig.place(number)):
                    device.link(device.address, int)
            except DriverError as error:
                raise InputError(f"{place}: {error}") from None
            if virtual and device.is_outside:
                raise InputError(f"{place}: an outside system keeps real time; run this rig without --virtual")
            if virtual:
                raise InputError(f"{place}: {device.address} is a real device, which cannot run in virtual time")
    if not virtual:
        check_publishing(rig)
        make_room_for_links(rig)
    if virtual and rig.settings.duration_ns is None and not any(device.is_recorded for device in rig.devices):
        raise InputError(f"{rig.source}: a virtual run needs an end; give the rig a duration, or use --duration")


def start_estimator(rig: Rig, virtual: bool, cleanup: ExitStack) -> "Estimator | OwnEstimator | None":
    if not rig.estimates:
        return None
    if not rig.has_own_method:
        return estimator_of(rig)
    assert rig.grid is not None
    quantities, options = _quantities(rig), rig.settings.estimator.options
    sigmas = Sigmas(rig.set_feeds).of(_usual_values(rig.grid, quantities))
    order = Order(str(rig.method), rig.folder.absolute(), rig.grid, quantities, sigmas, options)
    with located(f"{rig.source}: estimator"):
        estimator = OwnEstimator(order, None if virtual else rig.deadline_ns)
    cleanup.callback(estimator.close)
    return estimator


async def compile_estimator(
    rig: Rig, virtual: bool, stop: threading.Event, watch: Watch, cleanup: ExitStack
) -> "Estimator | OwnEstimator | None":
    """Compiling cannot be interrupted, and Ctrl-C should not have to wait for it."""
    outcome: list[Estimator | OwnEstimator | Exception | None] = []

    def work() -> None:
        try:
            outcome.append(start_estimator(rig, virtual, cleanup))
        except Exception as error:
            outcome.append(error)

    threading.Thread(target=work, daemon=True).start()
    slow_after_s = time.monotonic() + _CACHED_COMPILE_S
    while not outcome:
        if time.monotonic() > slow_after_s:
            slow_after_s = math.inf
            watch(Progress("preparing the estimator, which the first run must also compile"))
        if stop.is_set():
            raise BenchError(STOPPED_EARLY)
        await asyncio.sleep(0.005)
    if isinstance(outcome[0], Exception):
        raise outcome[0]
    return outcome[0]


def with_built_in_method(rig: Rig) -> Rig:
    """For the survey, which cannot look into a lab's own class."""
    if not rig.has_own_method:
        return rig
    return replace(rig, settings=rig.settings.model_copy(update={"estimator": EstimatorTable.model_validate({})}))


def estimator_of(rig: Rig) -> "Estimator":
    from hil.estimation import make_estimator  # numba is slow to import

    assert rig.grid is not None
    quantities = _quantities(rig)
    table, method = rig.settings.estimator, rig.method
    with located(f"{rig.source}: estimator"):
        for key in table.options.keys() & EstimatorTable.model_fields.keys():
            raise InputError(f'"{key}" is not an option of one method; write it as estimator.{key}')
        validate(METHODS[str(method)].options, table.options, f"options of the {method} method")
        return make_estimator(
            method,
            rig.grid,
            quantities,
            Sigmas(rig.set_feeds).of(np.ones(len(quantities), dtype=np.complex128)).tolist(),
            false_alarm_rate=table.false_alarm_rate,
            threshold=table.threshold,
            huber=table.huber,
            clocks=[keeper and keeper.name for keeper in timekeepers(rig.feeds)],
            clock_reference=table.clock_reference,
            **table.options,
        )


def _quantities(rig: Rig) -> list[str]:
    return [str(measurement.quantity) for feed in rig.set_feeds for measurement in feed.measurements]


def _usual_values(grid: Grid, quantities: list[str]) -> Complexes:
    """An accuracy is a share of the reading, so a class with fixed sigmas needs them at the operating point."""
    try:
        state = solve_power_flow(grid).state
    except HilError:
        return np.ones(len(quantities), dtype=np.complex128)
    return np.nan_to_num(QuantityMap(grid, [parse_quantity(name) for name in quantities]).evaluate(state), nan=1.0)
