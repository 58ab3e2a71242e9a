"""The result of one estimation. Whatever costs time is worked out when it is first asked for."""

from __future__ import annotations

import cmath
import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from hil.estimation.derived import formula_of, slopes
from hil.grid.arrays import Complexes
from hil.grid.quantity import parse_quantity
from hil.grid.state import State, state_values

if TYPE_CHECKING:
    from hil.estimation.bad_data import Finding
    from hil.estimation.clocks.offsets import ClockOffset, ClockReport
    from hil.estimation.covariance import Covariance
    from hil.estimation.topology import Topology
    from hil.grid.model import Grid


class Estimate:
    """In per unit. Anything that the measurements leave open is NaN."""

    method: str
    failure: str | None
    """Why there is no estimate at all, or None."""
    warnings: tuple[str, ...]
    """What the method assumed without a check, or set aside, beyond the measurements."""
    iterations: int
    objective: float
    """J, the weighted sum of squared residuals of the measurements kept."""
    degrees_of_freedom: int
    consistent: bool
    """The measurements kept pass the chi-square test, and none of them is known to be wrong."""
    rejected_rows: tuple[int, ...]
    """The positions of the measurements removed as bad, in order of removal."""
    rejected_groups: tuple[tuple[int, ...], ...]
    """The same, one group a removal. The iterative method removes a P and its Q together."""
    ambiguous_rows: tuple[int, ...]
    """The positions of measurements that were kept, but could as well be the wrong ones."""
    rivals: dict[int, tuple[int, ...]]
    """For each rejected position, those of `ambiguous_rows` that could be wrong in its place."""
    grid: Grid
    """With its branches open or closed as this estimate has them."""
    contradicted: dict[str, str]
    """The statuses that the measurements overruled, such as `closed:2:5` or `iccm:rectifier`, and how."""

    def __init__(
        self, method: str, topology: Topology, finding: Finding, failure: str | None, consistent: bool,
        clock_report: ClockReport | None = None,
    ) -> None:  # fmt: skip
        self.clock_report = clock_report
        measured, fitter = topology.model.measured, topology.model.fitter
        self._measured, self._fitter, self._fit = measured, fitter, finding.fit
        self.method, self.failure, self.consistent = method, failure, consistent
        self.iterations = self._fit.iterations
        self.warnings = () if failure else fitter.warnings(self._fit)
        self.grid = measured.grid
        self.contradicted = {} if failure else topology.contradicted() | fitter.contradicted(self._fit)
        self.objective = math.nan if failure else self._fit.objective
        self.degrees_of_freedom = self._fit.view.degrees_of_freedom - (clock_report.states if clock_report else 0)
        positions = fitter.method.positions
        self.rejected_rows, self.ambiguous_rows = positions(finding.rejected), positions(finding.ambiguous)
        self.rejected_groups = tuple(positions([each]) for each in finding.rejected)
        self.rivals = {row: positions(rivals) for each, rivals in finding.rivals.items() for row in positions([each])}

    def __repr__(self) -> str:
        if self.failure:
            return f"<Estimate failed: {self.failure}>"
        return (
            f"<Estimate: J {self.objective:.4g} on {self.degrees_of_freedom} degrees of freedom, "
            f"{len(self.rejected_rows)} rejected, {len(self.unobservable)} unobservable>"
        )

    def __getitem__(self, name: str) -> complex | float:
        """Any quantity of the grid, or a converter's power: a phasor as a complex number, an angle in degrees."""
        quantity = parse_quantity(name)
        formula = formula_of(self._measured.grid, quantity)
        value = complex(formula.combine(formula.terms @ self.state.vector())[0])
        if quantity.is_phasor:
            return value
        return math.degrees(value.real) if quantity.unit == "rad" else value.real

    def sigma(self, name: str) -> float:
        """The standard deviation of `self[name]`. A phasor's is the rms over its real and its imaginary part."""
        if cmath.isnan(self[name]):
            return math.nan
        quantity, vector = parse_quantity(name), self.state.vector()
        formula = formula_of(self._measured.grid, quantity)
        if quantity.unit == "rad":
            cos = (formula.terms @ vector)[0].real
            return _angle_sigma_deg(cos, math.sqrt(self._covariance.of_change(formula.terms)))
        return math.sqrt(self._covariance.of_change(slopes(formula, vector)) / (1 + quantity.is_phasor))

    @cached_property
    def sigmas(self) -> dict[str, float]:
        """`sigma` of every AC voltage, DC voltage and converter angle, by name and in the grid's order."""
        grid, known = self._measured.grid, ~np.isnan(self.state.vector())
        variances = np.where(known, self._covariance.of_states() if known.any() else 0.0, np.nan)
        parts = State.from_vector(grid, variances)
        angles = map(_angle_sigma_deg, self.state.lcc_cos.tolist(), np.sqrt(parts.lcc_cos).tolist())
        sigmas = [*np.sqrt(parts.voltages / 2).tolist(), *np.sqrt(parts.dc_voltages).tolist(), *angles]
        return dict(zip(state_values(grid, self.state), sigmas, strict=True))

    @cached_property
    def biases(self) -> dict[str, float]:
        """How many degrees each phasor that has a bias state reads ahead of the truth."""
        biases_rad = self._fitter.method.biases_rad(self._fit.x)
        return {name: math.nan if self.failure else math.degrees(bias) for name, bias in biases_rad.items()}

    @cached_property
    def bias_sigmas(self) -> dict[str, float]:
        """The standard deviation of each of `biases`, in degrees."""
        states, known = self._fitter.method.biases, [name for name, bias in self.biases.items() if not math.isnan(bias)]
        sigmas = {name: math.degrees(math.sqrt(self._covariance.of_unknown(states[name]))) for name in known}
        return dict.fromkeys(self.biases, math.nan) | sigmas

    @cached_property
    def clock_offsets(self) -> dict[str, ClockOffset]:
        """Of each clock that has a phasor, by name. NaN where it cannot be told from the grid's own angle."""
        return self.clock_report.offsets() if self.clock_report else {}

    @property
    def converged(self) -> bool:
        """Every state was found. With some unobservable this is false, though the rest are estimated."""
        return self.failure is None and not self.unobservable

    @cached_property
    def state(self) -> State:
        x, view = self._fit.x, self._fit.view
        hidden = None if view.complete else view.hidden_states
        return self._fitter.method.state(x, np.ones(len(x), np.bool_) if self.failure else hidden)

    @property
    def voltages(self) -> Complexes:
        """The AC voltages, in the grid's order of buses."""
        return self.state.voltages

    @cached_property
    def fitted(self) -> Complexes:
        """What each measurement should have read, rejected and missing ones too. Angles in radians."""
        fitted = np.ravel(self._fitter.method.fitted(self._fit) * (np.nan if self.failure else 1.0))
        return self.clock_report.as_read(fitted) if self.clock_report else fitted

    @property
    def rejected(self) -> tuple[str, ...]:
        """The quantities removed as bad, in order of removal."""
        return tuple(str(self._measured.quantities[row]) for row in self.rejected_rows)

    @cached_property
    def unobservable(self) -> tuple[str, ...]:
        """The states that the measurements present do not determine."""
        view = self._fit.view
        return () if view.complete else self._fitter.method.names(view.hidden_states)

    @cached_property
    def unprotected(self) -> tuple[str, ...]:
        """The critical measurements: an error in one passes into the estimate."""
        critical = self._fitter.method.positions(self._fitter.observability.critical(self._fit.used).tolist())
        return tuple(str(self._measured.quantities[row]) for row in critical)

    @cached_property
    def _covariance(self) -> Covariance:
        from hil.estimation.covariance import Covariance

        return Covariance(self._fitter, self._fit)


def _angle_sigma_deg(cos: float, cos_sigma: float) -> float:
    """Near zero the arc cosine has no finite slope. There it is the angle whose cosine is one σ below 1."""
    sin = math.sqrt(max(1 - cos * cos, cos_sigma / 2))
    return math.degrees(cos_sigma / sin) if sin else 0.0
