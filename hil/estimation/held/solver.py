"""A solver for linear rows that answers from held complex factors, and from QR where those would not be accurate."""

from dataclasses import dataclass

import numpy as np

from hil.estimation.compiled import Complexes, Flags, Floats, Indices, Matrix
from hil.estimation.fronts import Tree
from hil.estimation.held import kernels
from hil.estimation.held.pattern import MOST_LEFT_OUT, Pattern
from hil.estimation.rows import Rows
from hil.estimation.solver import Solver

_FACTORS_KEPT = 4  # a lasting error alternates between two
_WEAK = 1e3  # times the damping
_WORST_CONDITION = 1e8
_SLACK_STIFFNESS = 1e-3  # the heaviest measurement, beside a constraint that is to hold with no multiplier
_TOUCHY, _MARGIN = 1e-6, 30.0  # an error of a variance that is always redone; and the room left for a smaller one
_EXACT = 1e-6  # a J so small that rounding is the main error, and worth a second sweep
_WILD = 1e12  # a J whose rounding would drown the small residuals


@dataclass(slots=True, eq=False)
class Factor:
    """For one set of rows and weights. It never changes, but for its variances being worked out."""

    values: Floats
    scale: Floats
    damped: Flags
    damping: float
    terms: Complexes
    spread: Floats
    room: tuple[Complexes, Floats]  # the memory of those two, and beyond it that for a downdate
    is_accurate: bool = False
    variances: tuple[Matrix, Floats] | None = None  # by row; and by measurement how much of that may be rounding


class HeldSolver(Solver):
    """The `values` that it is given must never be written to. QR catches up only when something asks it."""

    held: Factor | None = None
    """That of the latest solve, if it served."""

    def __init__(self, rows: Rows, tree: Tree, pattern: Pattern) -> None:
        super().__init__(rows, tree)
        self.pattern = pattern
        self._factors: list[Factor] = []  # the latest comes first
        self._in_qr: Factor | None = None
        self._between = np.zeros(len(pattern.links), np.complex128)
        self._nodes = np.zeros(len(pattern.first_link) - 1, np.complex128)
        self._doubt: Floats = np.zeros(rows.measurements)
        self._touchy: Indices = np.zeros(0, np.int32)

    def hold(self, values: Floats, norms: Floats, scale: Floats, damped: Flags, damping: float, unseen: int) -> None:
        """As `factorise`, for rows of these `norms` whose rank falls short by `unseen`."""
        for place, each in enumerate(self._factors):
            if each.values is values and each.damped is damped and kernels.are_equal(each.scale, scale):
                self._factors.insert(0, self._factors.pop(place))
                return
        pattern, rows = self.pattern, self._rows
        room = np.empty(len(pattern.room), np.complex128), np.zeros(len(self._nodes) + MOST_LEFT_OUT)
        terms, spread = room[0][: len(pattern.links)], room[1][: len(self._nodes)]
        self._factors = [factor := Factor(values, scale, damped, damping, terms, spread, room), *self._factors]
        del self._factors[_FACTORS_KEPT:]
        self._catch_up()
        pinned, least = kernels.gather(
            pattern.links, pattern.sources, pattern.measured_links, pattern.states, values, self._pool, damped,
            _WEAK * damping, terms, spread,
        )  # fmt: skip
        weights = scale * norms
        heaviest, constraints = float(weights[: rows.measured].max()), weights[rows.measured :]
        stiffness = constraints.min(initial=np.inf, where=constraints > 0)
        factor.is_accurate = pinned == unseen and heaviest < min(_WORST_CONDITION * least, _SLACK_STIFFNESS * stiffness)

    def solve(self, z: Floats, offset: Floats, x: Floats, fitted: Floats) -> tuple[float, float]:
        """There must be no offset. It does not report how far x moves."""
        factor, start = self._factors[0], x.copy()
        if factor.is_accurate and (objective := self._sweep(factor, z, x, fitted)) < _WILD:
            if objective < _EXACT:
                step, gain = np.empty(len(x)), np.zeros(len(z))
                objective = self._sweep(factor, z - fitted, step, gain)
                x += step
                fitted += gain
            np.copyto(x, start, where=factor.damped)
            self.held = factor
            return objective, 0.0
        x[:], self.held = start, None
        self._catch_up()
        return super().solve(z, offset, x, fitted)

    def rough_variances(self, sharp: Indices | None = None) -> tuple[Matrix, Floats] | None:
        factor, pattern, rows = self.held, self.pattern, self._rows
        if factor is None:
            return None
        if factor.variances is None:
            factor.variances = np.zeros((rows.measured, 2)), self._doubt.copy()
            kernels.invert(
                pattern.links, pattern.corners, pattern.levels, factor.terms, factor.spread, rows.first_row,
                factor.scale, self._between, factor.spread.copy(), *factor.variances,
            )  # fmt: skip
            self.rough_variances(self._touchy)
        if sharp is not None:
            kernels.sharpen(
                pattern.links, pattern.by_node, pattern.first_link, factor.terms, factor.spread, rows.first_row,
                factor.scale, sharp, self._nodes, *factor.variances,
            )  # fmt: skip
        return factor.variances

    def calibrate(self) -> None:
        """Chains of zero injections magnify the rounding of a few variances. QR tells which, once."""
        if self.held and (rough := self.rough_variances()):
            first_row = self._rows.first_row[: self._rows.measurements]
            errors = np.abs(rough[0][first_row, 0] - rough[1] - self.residual_variances()[first_row, 0])
            self._doubt, self._touchy = _MARGIN * errors, np.flatnonzero(errors > _TOUCHY).astype(np.int32)
            self.held.variances = None

    def _sweep(self, factor: Factor, z: Floats, x: Floats, fitted: Floats) -> float:
        pattern, nodes = self.pattern, np.zeros(len(factor.spread), np.complex128)
        return kernels.solve(
            pattern.links, factor.terms, factor.spread, pattern.states, self._rows.first_row, factor.scale, z, nodes,
            x, fitted,
        )  # fmt: skip

    def _catch_up(self) -> None:
        if self._in_qr is not (factor := self._factors[0]):
            self.reweigh(factor.values, factor.scale, factor.damped, factor.damping)
            self._in_qr = factor
