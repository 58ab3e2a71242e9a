"""State estimation: one compiled solver, the methods on top of it, observability and bad data."""

from hil.estimation.estimate import Estimate
from hil.estimation.estimator import Estimator, make_estimator

__all__ = ["Estimate", "Estimator", "make_estimator"]
