"""Set an estimator up for a grid and a list of measurements, and run it on one frame after another."""

import math
from collections.abc import Callable, Sequence
from importlib import import_module
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from hil.collector import seldom_collecting
from hil.errors import InputError
from hil.estimation.catalogue import METHODS, choose_method
from hil.estimation.estimate import Estimate
from hil.grid.model import Grid
from hil.grid.quantity import parse_quantity
from hil.grid.state import QuantityMap
from hil.inputs.tables import Table, validate

if TYPE_CHECKING:
    from hil.estimation.bad_data import Finding
    from hil.estimation.fit import Fitter
    from hil.estimation.held.steady import Steady
    from hil.estimation.residuals import Limits

MayRemove = Callable[[int], bool]
"""Asked before each removal, with the number of fits that would then be left to do."""


class Estimator:
    """Made by `make_estimator`. One thread at a time may call `estimate`."""

    method: str

    def __init__(
        self,
        method: str,
        measured: QuantityMap,
        sigma: Any,
        false_alarm_rate: float,
        threshold: float | None,
        options: Table,
        huber: float | None = None,
        clocks: tuple[Sequence[str | None], str | None, float | None] | None = None,
    ) -> None:
        from hil.estimation.bad_data import Screening
        from hil.estimation.clocks.keeper import ClockKeeper
        from hil.estimation.held.short_cuts import steady_after
        from hil.estimation.huber import Huber
        from hil.estimation.residuals import Limits
        from hil.estimation.topology import Topology

        self.method, self._measured, self._sigma = method, measured, sigma
        self._statuses = np.flatnonzero([quantity.side == "status" for quantity in measured.quantities])
        build = getattr(import_module(f"hil.estimation.{method}"), method.title())
        self._fitter: Fitter = build(measured, options).fitter()
        self._limits = Limits.of(len(sigma), false_alarm_rate, threshold)
        self._screening = Screening(self._fitter, self._limits)
        self._huber = None if huber is None else Huber(self._fitter, float(huber))
        self._topology = Topology(measured, self._fitter, self._limits)
        self._clocks = None if clocks is None else ClockKeeper(self._topology, self._fitter, self._limits, *clocks)
        self._steady: Steady | None = None
        self._steady_after = steady_after
        # Only the long way can weigh a gross error against a wrong clock.
        self._blame = self._topology.is_beyond_doubt if clocks is None else None
        self._fitter.warm_up(sigma)

    def estimate(
        self, values: ArrayLike, *, sigma: ArrayLike | None = None, max_removals: int | None = None
    ) -> Estimate:
        """Estimate from one value for each quantity, in per unit and radians.

        `sigma` replaces the estimator's for this call. A value is missing if it is NaN or beyond 1e30, or if
        its sigma is not positive and finite. At most `max_removals` measurements are removed as bad.
        """
        most = len(self._sigma) if max_removals is None else max_removals
        if not isinstance(most, (int, np.integer)) or most < 0:
            raise InputError(f"max_removals is {max_removals!r}; give a whole number from 0, or None")
        return self._estimate(values, sigma, most, None)

    def _estimate(
        self, values: ArrayLike, sigma: ArrayLike | None, most: int, may_remove: MayRemove | None
    ) -> Estimate:
        count = len(self._sigma)
        sigmas = self._sigma if sigma is None else _sigmas(sigma, count)
        numbers = _one_each("values", values, count, np.complex128)
        if len(self._statuses):
            if self._topology.hear(numbers):
                self._steady = None
            self._fitter.method.hear_statuses(numbers)
            numbers[self._statuses] = np.nan
        if self._steady and (repeated := self._steady.estimate(numbers, sigmas, most, self._blame)):
            return repeated
        return self._examine(numbers, sigmas, most, may_remove)

    def _examine(self, numbers: Any, sigmas: Any, most: int, may_remove: MayRemove | None) -> Estimate:
        self._steady = None
        self._screening.may_remove = may_remove if self._huber is None else self._huber.sparing_time(may_remove)

        def clean(frame: Any) -> "Finding":
            if not most:  # whoever wants nothing removed wants no status overruled either
                return self._screening.clean(self._fitter.read(frame, sigmas), 0)
            return self._topology.explain(frame, sigmas, lambda readings: self._screening.clean(readings, most))

        finding, clocks = self._clocks.explain(numbers, sigmas, most, clean) if self._clocks else (clean(numbers), None)
        if self._huber is not None:
            readings = self._fitter.read(numbers, sigmas)
            finding.fit = self._huber.refit(finding.readings or readings, finding.rejected) or finding.fit
        fit, failure = finding.fit, self._fitter.failure(finding.fit)
        passes = self._limits.passes(fit.objective, fit.view.degrees_of_freedom - (clocks.states if clocks else 0))
        consistent = passes and not failure and not finding.keeps_bad_data
        estimate = Estimate(self.method, self._topology, finding, failure, consistent, clocks)
        is_plain = self._huber is None and not (clocks and (clocks.states or clocks.tracks))
        if consistent and is_plain and most and not finding.ambiguous:
            report = self._clocks.report_of_clean if self._clocks else None
            self._steady = self._steady_after(estimate, self._topology.model.fitter, finding, self._limits, report)
        return estimate


@seldom_collecting()
def make_estimator(
    method: str | None,
    grid: Grid,
    quantities: Sequence[str],
    sigma: float | Sequence[float],
    *,
    false_alarm_rate: float = 1e-4,
    threshold: float | None = None,
    huber: float | None = None,
    clocks: Sequence[str | None] | None = None,
    clock_reference: str | None = None,
    frequency_hz: float | None = None,
    **options: Any,
) -> Estimator:
    """An estimator for measurements of `quantities`, with one `sigma` for all or one each.

    `false_alarm_rate` is the share of clean estimates that may reject a measurement or fail the chi-square
    test. A `threshold` puts a fixed limit on the normalised residuals instead, such as the usual 3.
    With `huber`, such as 1.5, a measurement that is kept loses weight once its normalised residual exceeds that.
    `clocks` names the clock of each quantity, or None for one that is trusted: a wrong one is found and corrected.
    The clocks in the island of `clock_reference` are tracked against it. `frequency_hz` replaces the grid's there.
    With a `method` of None, the first that can use them all is picked. `options` are the method's own.
    """
    if not isinstance(grid, Grid):
        raise InputError(f"the grid is a {type(grid).__name__}; get one from load_grid")
    if isinstance(quantities, str) or len(quantities) == 0:
        raise InputError('give the measured quantities as a list, such as ["V:1", "I:1:2"]')
    if not (isinstance(false_alarm_rate, Real) and 0 < false_alarm_rate < 1):
        raise InputError(f"false_alarm_rate is {false_alarm_rate!r}; give a number between 0 and 1")
    if threshold is not None and not (isinstance(threshold, Real) and threshold > 0):
        raise InputError(f"threshold is {threshold!r}; give a positive number, such as 3")
    if huber is not None and (isinstance(huber, bool) or not (isinstance(huber, Real) and 0 < huber < math.inf)):
        raise InputError(f"huber is {huber!r}; give a positive number, such as 1.5")
    if clocks is None and clock_reference is not None:
        raise InputError("clock_reference needs clocks: a name or None for each quantity")
    if frequency_hz is not None and not (isinstance(frequency_hz, Real) and 0 < frequency_hz < math.inf):
        raise InputError(f"frequency_hz is {frequency_hz!r}; give a positive number, such as 50")
    measured = QuantityMap(grid, [parse_quantity(name) for name in quantities])
    sigmas = _sigmas(sigma, len(quantities))
    for quantity, each in zip(measured.quantities, sigmas.tolist(), strict=True):
        if not 0 < each < math.inf:
            raise InputError(f'"{quantity}": sigma is {each:g}; it must be positive and finite')
    method = choose_method(method, grid, measured.quantities)
    checked = validate(METHODS[method].options, options, f"the {method} method")
    timing = None if clocks is None else (clocks, clock_reference, frequency_hz or grid.frequency_hz)
    return Estimator(method, measured, sigmas, false_alarm_rate, threshold, checked, huber, timing)


def machinery_of(estimator: Estimator) -> tuple[QuantityMap, "Fitter", "Limits"]:
    """For the survey. It is no method, as those of `Estimator` are public."""
    return estimator._measured, estimator._fitter, estimator._limits


def estimate_in_time(estimator: Estimator, values: Any, sigma: Any, may_remove: MayRemove) -> Estimate:
    """For the loop, which has a deadline to keep."""
    return estimator._estimate(values, sigma, len(estimator._sigma), may_remove)


def rehearse(estimator: Estimator, values: Any, sigma: Any) -> None:
    """Work out now what the first frames like this one would need, and remove nothing."""
    report = estimator.estimate(values, sigma=sigma, max_removals=0).clock_report
    if report is not None:
        _ = report.turns_rad


def _sigmas(sigma: Any, count: int) -> Any:
    if isinstance(sigma, np.ndarray):
        if sigma.dtype.kind == "c":
            raise InputError("sigma is complex; give a real number, which serves both parts of a phasor")
    elif isinstance(sigma, Real):
        sigma = np.full(count, sigma)
    return _one_each("sigma", sigma, count, np.float64)


def _one_each(name: str, numbers: Any, count: int, dtype: type[np.generic]) -> Any:
    """A copy, in the one form that the kernels are compiled for."""
    try:
        array = np.array(numbers, dtype)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be numbers: {error}") from None
    if array.shape != (count,):
        raise InputError(f"{name} has shape {array.shape}; give one number for each of {count} quantities")
    return array
